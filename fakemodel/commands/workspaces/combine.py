"""The ``combine`` command."""

from collections.abc import Iterable
from typing import Any

from fakemodel.errors import InputError
from fakemodel.objects.shapes import SHAPE_TYPES
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.json_documents import Json
from fakemodel.support.records import log
from fakemodel.support.wording import listing, quote
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import WorkspaceLike, open_setup
from fakemodel.workspace.setup import Setup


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


def _channels(part: Setup, everyone: list[str]) -> list[Json]:
    return [
        channel
        | {
            "samples": [
                sample | {"modifiers": [_widen(m, part.categories, everyone) for m in sample["modifiers"]]}
                for sample in channel["samples"]
            ]
        }
        for channel in part.spec["channels"]
    ]


@keeps_inputs
def combine(
    *workspaces: WorkspaceLike, measurement: str | None = None, output: PathLike | None = None
) -> Workspace:
    """One workspace with the channels of all. Parameters and categories of one name are shared."""
    if len(workspaces) < 2:
        raise InputError("combine needs at least two workspaces, each as an argument of its own")
    parts = [open_setup(workspace, measurement) for workspace in workspaces]
    names = [region.name for part in parts for region in part.regions]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"channel {quote(repeated[0])} is in more than one workspace; rename it in one")
    pois = list(dict.fromkeys(part.poi for part in parts if part.poi in part.parameters)) or [parts[0].poi]
    if len(pois) > 1:
        raise InputError(
            f"the workspaces have different parameters of interest ({listing(pois)}); use one name"
        )
    categories = _merge((c for part in parts for c in part.spec.get("categories", ())), "category")
    settings = _merge((p for part in parts for p in part.measurement["config"]["parameters"]), "parameter")
    spec: Json = {"version": "1.0.0"}
    if any("fakemodel" in part.spec for part in parts):
        spec |= {"fakemodel": 1} | ({"categories": categories} if categories else {})
    if warnings := [text for part in parts for text in part.spec.get("warnings", ())]:
        spec["warnings"] = list(dict.fromkeys(warnings))
    everyone = [category["name"] for category in categories]
    spec["channels"] = [channel for part in parts for channel in _channels(part, everyone)]
    spec["observations"] = [entry for part in parts for entry in part.spec["observations"]]
    spec["measurements"] = [
        {"name": parts[0].measurement["name"], "config": {"poi": pois[0], "parameters": settings}}
    ]
    result = Workspace(spec, "the combination")
    owners = [item for part in parts for item in part.parameters.values() if not item.constraint]
    free = [item.name for item in owners if item.name != pois[0]]
    if shared := sorted({name for name in free if free.count(name) > 1}):
        log.warning(
            f"the workspaces now share the free parameters {listing(shared)}; rename any that should differ"
        )
    if output is not None:
        result.save(output)
    return result
