"""From what a user passes (a path, a dict or a ``Workspace``, and patches) to a ``Setup``."""

import hashlib
import json
import os
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fakemodel.errors import InputError
from fakemodel.model.by_weights.histogram_form import HistogramForm
from fakemodel.model.parameters import FREE_KINDS
from fakemodel.model.setup import Setup
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.json_documents import Json, normalise, read_json
from fakemodel.support.wording import listing, quote, suggest
from fakemodel.workspace.document import Workspace, spec_of
from fakemodel.workspace.reading import read_setup

WorkspaceLike = Workspace | Mapping[str, Any] | PathLike
PatchLike = PathLike | Mapping[str, Any] | Sequence[Any] | None
"""A JSON patch or a pyhf patch set, as a path or as data; or a list of these, applied in order."""


@dataclass(frozen=True)
class Patched:
    """A patched workspace: one point of a signal grid."""

    workspace: Workspace
    name: str | None = None  # None without a patch set
    values: dict[str, Any] = field(default_factory=dict)
    count: int = 1  # the number of points in the grid


def _read(given: Any, default_name: str) -> tuple[Any, str]:
    if isinstance(given, str | os.PathLike):
        return read_json(given), source_name(given)
    if hasattr(given, "patches"):  # a pyhf.PatchSet
        given = {
            "metadata": given.metadata,
            "patches": [{"metadata": p.metadata, "patch": p.patch} for p in given],
        }
    given = getattr(given, "patch", given)  # one of its patches
    return normalise(given, default_name), default_name


def _split(patch: Any) -> list[Any]:
    if patch is None:
        return []
    if isinstance(patch, list | tuple) and not any(isinstance(p, Mapping) and "op" in p for p in patch):
        return list(patch)
    return [patch]


def _apply(document: Any, operations: Any, source: str) -> Any:
    import jsonpatch

    if not isinstance(operations, list) or not all(isinstance(step, dict) for step in operations):
        raise InputError(f"{source}: neither a JSON patch (a list of operations) nor a pyhf patch set")
    document = json.loads(json.dumps(document))
    for i, step in enumerate(operations):
        try:
            document = jsonpatch.apply_patch(document, [json.loads(json.dumps(step))], in_place=True)
        except (
            jsonpatch.JsonPatchException,
            jsonpatch.JsonPointerException,
            TypeError,
            LookupError,
        ) as error:
            cause = str(error).split(" in {")[0]
            raise InputError(
                f"{source}: operation {i} at {quote(step.get('path'))} fails: {quote(cause)}"
            ) from None
    return document


def _grid(patch_set: Json, document: Any, source: str) -> dict[str, tuple[Json, Any]]:
    """The values and the patch of each point, after checking that the set was made for this workspace."""
    try:
        metadata = patch_set["metadata"]
        digests = {
            key: metadata["digests"][key].lower() for key in ("sha256", "md5") if key in metadata["digests"]
        }
        points = {
            str(p["metadata"]["name"]): (
                dict(zip(map(str, metadata["labels"]), p["metadata"]["values"])),
                p["patch"],
            )
            for p in patch_set["patches"]
        }
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{source}: not a complete pyhf patch set (at {error})") from None
    if not points or len(points) != len(patch_set["patches"]):
        raise InputError(f"{source}: a patch set needs at least one patch, and a different name for each")
    text = json.dumps(document, sort_keys=True, ensure_ascii=False).encode(errors="replace")
    for algorithm, digest in digests.items():
        if hashlib.new(algorithm, text).hexdigest() != digest:
            raise InputError(f"{source}: made for another workspace (its {algorithm} digest does not match)")
    return points


def points(
    workspace: WorkspaceLike, patch: PatchLike = None, patch_name: str | None = None
) -> Iterator[Patched]:
    """The patched workspace; with a patch set, one for each of its points or for the one named."""
    patches = [_read(item, "patch") for item in _split(patch)]
    sets = [i for i, (content, _) in enumerate(patches) if isinstance(content, dict) and "patches" in content]
    if len(sets) > 1:
        raise InputError("give at most one patch set")
    if patch_name is not None and not sets:
        raise InputError(f"patch name {quote(patch_name)} needs a patch set")
    if isinstance(workspace, Workspace) and not patches:
        yield Patched(workspace)
        return
    if isinstance(workspace, Mapping) and not patches:
        yield Patched(Workspace(workspace))
        return
    base, source = _read(workspace, "")
    grid: dict[Any, tuple[Json, Any]] = {None: ({}, None)}
    if sets:
        grid = _grid(patches[sets[0]][0], base, patches[sets[0]][1])
        if patch_name is not None:
            if patch_name not in grid:
                raise InputError(
                    f"{patches[sets[0]][1]}: no patch {quote(patch_name)}{suggest(patch_name, grid)}"
                )
            grid = {patch_name: grid[patch_name]}
    for name, (values, chosen) in grid.items():
        document, names = base, [source] if source else []
        for i, (content, origin) in enumerate(patches):
            names.append(f"{origin} {quote(name)}" if i in sets else origin)
            document = _apply(document, chosen if i in sets else content, names[-1])
        yield Patched(Workspace(document, " + ".join(names)), name, values, len(grid))


def open_workspace(
    workspace: WorkspaceLike, patch: PatchLike = None, patch_name: str | None = None
) -> Workspace:
    point = next(points(workspace, patch, patch_name))
    if point.count > 1:
        raise InputError(
            f"the patch set has {point.count} points ({listing([point.name])}, ...); choose one with --patch-name"
        )
    return point.workspace


@dataclass(frozen=True)
class MeasurementChoice:
    """What a command's options say of the measurement."""

    measurement: str | None = None
    poi: str | None = None
    fixed: Mapping[str, float] | None = None

    def applied_to(self, setup: Setup) -> Setup:
        if self.poi is not None:
            factors = [name for name, item in setup.parameters.items() if item.kind in FREE_KINDS]
            if self.poi not in factors:
                raise InputError(
                    f"poi: {quote(self.poi)} is no free factor of the workspace{suggest(self.poi, factors)}"
                )
            setup = setup.with_poi(self.poi)
        if self.fixed:
            held = {name: float(value) for name, value in self.fixed.items()}
            known = [
                label for item in HistogramForm(setup).setup.parameters.values() for label in item.labels
            ]
            known += [label for item in setup.parameters.values() for label in (item.name, *item.labels)]
            for name in held.keys() - set(known):
                raise InputError(
                    f"fixed: unknown parameter {quote(name)}{suggest(name, dict.fromkeys(known))}"
                )
            setup = setup.with_measurement(held=held)
        return setup

    def setup_of(self, workspace: Workspace, with_validation: bool = False) -> Setup:
        return self.applied_to(read_setup(spec_of(workspace), self.measurement, with_validation))


def open_setup(
    workspace: WorkspaceLike,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Setup:
    return MeasurementChoice(measurement).setup_of(open_workspace(workspace, patch, patch_name))


_last: list[tuple[weakref.ref[Workspace], MeasurementChoice, Setup]] = []


def last_setup(workspace: Workspace, choice: MeasurementChoice) -> Setup:
    """Commands in a row on one ``Workspace`` share their setup, and so its compiled likelihood."""
    for source, chosen, setup in _last[:]:
        if source() is workspace and chosen == choice:
            return setup
    setup = choice.setup_of(workspace)
    _last[:] = [] if choice.fixed else [(weakref.ref(workspace, lambda gone: _last.clear()), choice, setup)]
    return setup
