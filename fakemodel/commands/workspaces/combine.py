"""The ``combine`` command."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from fakemodel.errors import InputError
from fakemodel.model.parameters import Note
from fakemodel.model.setup import Setup
from fakemodel.objects.shapes import SHAPE_TYPES
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.json_documents import Json
from fakemodel.support.records import log
from fakemodel.support.wording import listing, quote, unused_name
from fakemodel.workspace.annex import as_plain_pyhf, is_plain_pyhf
from fakemodel.workspace.document import Workspace, spec_of
from fakemodel.workspace.editing import edited
from fakemodel.workspace.loading import WorkspaceLike, open_workspace
from fakemodel.workspace.reading import read_setup
from fakemodel.workspace.repeats import without_repeats
from fakemodel.workspace.writing import measurement_json


def _merge(entries: Iterable[Json], what: str) -> list[Json]:
    merged: dict[str, Json] = {}
    for entry in entries:
        known = merged.setdefault(entry["name"], dict(entry))
        for key, value in entry.items():
            if known.setdefault(key, value) != value:
                raise InputError(
                    f"the workspaces give {what} {quote(entry['name'])} different {key}; "
                    "make them equal, or rename one"
                )
    return list(merged.values())


def _widen(modifier: Json, own: list[str], everyone: list[str]) -> Json:
    """A shape written for one workspace's categories, as it reads among those of all."""
    if modifier["type"] not in SHAPE_TYPES or own == everyone:
        return modifier

    def by_name(values: Any) -> Any:
        return dict(zip(own, values)) if isinstance(values, list) else values

    data = dict(modifier["data"])
    for key in data.keys() & {"beta", "beta_real", "beta_fake", "pi", "log_odds"}:
        data[key] = by_name(data[key])
    for key in data.keys() & {"stat", "tilts"}:
        data[key] = {name: by_name(values) for name, values in data[key].items()}
    if "syst" in data:
        data["syst"] = {
            name: {side: {key: by_name(values) for key, values in own.items()} for side, own in sides.items()}
            for name, sides in data["syst"].items()
        }
    if isinstance(data.get("pi"), dict):
        data["pi"] = dict.fromkeys(everyone, 0) | data["pi"]
    return modifier | {"data": data}


def _channels(section: Json, own: list[str], everyone: list[str]) -> list[Json]:
    def widened(sample: Json) -> Json:
        return sample | {"modifiers": [_widen(modifier, own, everyone) for modifier in sample["modifiers"]]}

    return [channel | {"samples": list(map(widened, channel["samples"]))} for channel in section["channels"]]


def _joined(sections: Sequence[Json], setups: Sequence[Setup], everyone: list[str]) -> Json:
    """The channels and observations of the workspaces themselves, or of their ``validation``."""
    parts = [(section, setup) for section, setup in zip(sections, setups) if section]
    return {
        "channels": [
            entry for section, setup in parts for entry in _channels(section, setup.categories, everyone)
        ],
        "observations": [entry for section, _ in parts for entry in section["observations"]],
    }


def _description(parts: Sequence[Json]) -> Json:
    """Of a sample or a parameter that several describe, the first holds. The whole has only what all agree on."""
    found = {key: value for key, value in parts[0].items() if all(part.get(key) == value for part in parts)}
    for key in ("regions", "samples", "parameters", "unfolded"):
        for part in parts:
            for name, entry in part.get(key, {}).items():
                found.setdefault(key, {}).setdefault(name, entry)
    return found


def _with_own_maps(documents: Sequence[Workspace], in_doubt: list[str]) -> list[Json]:
    """Their JSON, in which the statistical errors of different maps have different names. Categories of one name
    are shared, and so are their errors. ``in_doubt`` gets the shared names of which that cannot be told."""
    specs: list[Json] = []
    earlier: dict[str, tuple[str | None, set[str]]] = {}  # by parameter: its source, and its categories
    for number, document in enumerate(documents, 1):
        spec = without_repeats(spec_of(document), [])
        setup, renamed = (
            read_setup(spec | {"measurements": spec["measurements"][:1]}, with_validation=True),
            {},
        )
        users: dict[str, set[str]] = {}
        for category, pair in zip(setup.categories, setup.efficiencies):
            for name in (name for measured in pair for name in measured.shifts):
                users.setdefault(name, set()).add(category)
        for name, categories in users.items():
            source = setup.description.parameters.get(name, Note()).source
            first_source, first_categories = earlier.setdefault(name, (source, categories))
            if first_source == source is not None or first_categories & categories:
                continue
            if source and first_source:
                renamed[name] = unused_name(f"{name}_of_{number}", [*earlier, *setup.parameters])
            else:
                in_doubt.append(name)
        specs.append(edited(spec, {}, {}, renamed) if renamed else spec)
    return specs


@public
@keeps_inputs
def combine(
    *workspaces: WorkspaceLike, measurement: str | None = None, output: PathLike | None = None
) -> Workspace:
    """One workspace with the channels of all. Parameters and categories of one name are shared.

    Args:
        workspaces: Two or more.

    Example:
        >>> workspace = fm.example("simple")
        >>> fm.combine(workspace, fm.rename(workspace, channels={"SR": "other"}))
        <Workspace: 2 categories; channels SR, other>
    """
    if len(workspaces) < 2:
        raise InputError("combine needs at least two workspaces, each as an argument of its own")
    documents = list(map(open_workspace, workspaces))
    in_doubt: list[str] = []
    specs = _with_own_maps(documents, in_doubt)
    parts = [read_setup(spec, measurement) for spec in specs]
    names = [region.name for part in parts for region in part.regions]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"channel {quote(repeated[0])} is in more than one workspace; rename it in one")
    pois = list(dict.fromkeys(part.poi for part in parts if part.poi in part.parameters)) or [parts[0].poi]
    measured = list(dict.fromkeys(name for part in parts for name in part.measurement.pois))
    if len(pois) > 1 and not measured:
        raise InputError(
            f"the workspaces have different parameters of interest ({listing(pois)}); use one name"
        )
    categories = _merge((entry for part in specs for entry in part.get("categories", ())), "category")
    settings = _merge(
        (p for part in parts for p in measurement_json(part)["config"]["parameters"]), "parameter"
    )
    everyone = [category["name"] for category in categories]
    spec: Json = {"version": "1.0.0"}
    if any("fakemodel" in part for part in specs):
        spec |= {"fakemodel": 1} | ({"categories": categories} if categories else {})
    warnings = [text for part in specs for text in part.get("warnings", ())]
    if in_doubt:
        warnings.append(
            f"the efficiencies of different categories share {listing(map(quote, in_doubt))}, since the combined "
            "workspaces had those names in common; rename any that are the statistical errors of different maps"
        )
    if warnings:
        spec["warnings"] = list(dict.fromkeys(warnings))
    spec |= _joined(specs, parts, everyone)
    spec["measurements"] = [
        {"name": parts[0].measurement.name, "config": {"poi": pois[0], "parameters": settings}}
    ]
    config = spec["measurements"][0]["config"]
    if measured:
        config["pois"] = list(dict.fromkeys([*pois, *measured]))
    if constraints := dict.fromkeys(term for part in parts for term in part.constraints):
        config["constraints"] = [dataclasses.asdict(term) for term in constraints]
    if any("validation" in part for part in specs):
        spec["validation"] = _joined([part.get("validation", {}) for part in specs], parts, everyone)
    if description := _description([part.get("description", {}) for part in specs]):
        spec["description"] = description
    if all(map(is_plain_pyhf, documents)) and not any(part.has_objects for part in parts):
        spec = as_plain_pyhf(spec)
    result = Workspace(spec, "the combination")
    owners = [item for part in parts for item in part.parameters.values() if not item.constraint]
    free = [item.name for item in owners if item.name not in (*pois, *measured)]
    if shared := sorted({name for name in free if free.count(name) > 1}):
        log.warning(
            f"the workspaces now share the free parameters {listing(shared)}; rename any that should differ"
        )
    if output is not None:
        result.save(output)
    return result
