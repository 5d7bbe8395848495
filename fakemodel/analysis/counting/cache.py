"""The counts of each file, kept on disk under a key that changes with the file and with how it is counted."""

import io
import json
import os
from collections.abc import Iterator
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fakemodel.analysis.counting.chunks import ChunkCounter
from fakemodel.analysis.counting.counts import COUNTED_FIELDS, SUMMED_FIELDS, Counted, FileCounts
from fakemodel.analysis.histograms.rebinning import Adaptation, CountedRegion
from fakemodel.ntuples.findings import Findings, Seen
from fakemodel.ntuples.inputs import EventFile
from fakemodel.objects.cells import Cells, SharedEvents
from fakemodel.support.arrays import Array
from fakemodel.support.keeping.store import Store, digest


class Recipe(NamedTuple):
    """All that decides the counts of a file, but for the file itself. Counts whose ``common`` part is the same may
    serve for other names, wider bins and fewer variations."""

    common: str
    regions: list[CountedRegion]
    variations: list[str]


def recipe(counter: ChunkCounter) -> Recipe:
    files, era = counter.files, counter.files.era
    places, regions = {own.name: i for i, own in enumerate(counter.regions)}, []
    for own in counter.regions:
        axes = [(axis.variable, axis.edges) for axis in own.axes]
        left_out = dict.fromkeys(("name", "edges", "label", "axis_label", "merge"))
        rest = (
            vars(own)
            | left_out
            | {
                "selection": own.selection.text,
                "axes": axes,
                "parent": own.parent and places.get(own.parent, -1),
            }
        )
        regions.append(
            CountedRegion(
                own.name,
                list(own.edges),
                digest(rest, getattr(era.maps.get(own.declared_name), "name", None)),
            )
        )
    categories = [view.maps.categories for view in counter.views if view.maps]
    if files.is_data and era.flips:
        categories.append(era.flips)
    maps = [(own.maps, own.mended, own.fake_factor, own.binning) for own in categories]
    reading = era.layout.spec, era.layout.corrections, files.good_runs, files.stored_sums
    weighing = files.is_data, files.cut, files.weight, files.is_scaled, files.factor, files.truth
    options = files.yields_only, counter.drop_invalid, counter.has_fakes, counter.varies_fakes
    common = digest([own.rest for own in regions], maps, reading, weighing, options)
    return Recipe(common, regions, list(map(repr, files.variations.values())))


def _arrays(tally: FileCounts) -> dict[str, Array]:
    arrays = {"findings": np.array(json.dumps(tally.findings.to_json()))}
    for kind in COUNTED_FIELDS:
        for name, own in getattr(tally, kind).items():
            columns = own.cells.bin, own.cells.objects, own.events, own.weights, own.squares
            for i, values in enumerate((*columns, np.array([own.leading, own.softest]))):
                arrays[json.dumps([kind, name, i])] = values
    for name, matrix in tally.migrations.items():
        entries = matrix.tocoo()
        table = np.array([[*matrix.shape, 0], *np.column_stack([entries.row, entries.col, entries.data])])
        arrays[json.dumps(["migrations", name, None])] = table
    for kind in set(SUMMED_FIELDS) - {"migrations"}:
        arrays |= {json.dumps([kind, key, None]): values for key, values in getattr(tally, kind).items()}
    for pair, (first, second, events) in tally.shared.items():
        for i, values in enumerate((first.bin, first.objects, second.bin, second.objects, events)):
            arrays[json.dumps(["shared", pair, i])] = values
    if seen := tally.findings.seen:
        arrays["keys"] = np.concatenate([part.keys for part in seen])
        arrays["entries"] = np.concatenate([part.entries for part in seen])
    return arrays


def _tally(arrays: dict[str, Array]) -> FileCounts:
    tally = FileCounts(findings=Findings.from_json(json.loads(str(arrays.pop("findings")))))
    if "keys" in arrays:
        tally.findings.seen = [Seen(0, arrays.pop("keys"), arrays.pop("entries"))]
    for key, values in arrays.items():
        kind, name, part = json.loads(key)
        if part == 0 and kind == "shared":
            *cells, events = (arrays[json.dumps([kind, name, i])] for i in range(5))
            tally.shared[tuple(name)] = SharedEvents(Cells(*cells[:2]), Cells(*cells[2:]), events)
        elif part == 0:
            bins, objects, events, weights, squares, pts = (
                arrays[json.dumps([kind, name, i])] for i in range(6)
            )
            getattr(tally, kind)[name] = Counted(
                Cells(bins, objects), events, weights, squares, *pts.tolist()
            )
        elif kind == "migrations":
            places = values[:, :2].astype(int)
            tally.migrations[name] = csr_array((values[1:, 2], tuple(places[1:].T)), tuple(places[0]))
        elif part is None:
            getattr(tally, kind)[name] = values
    return tally


def _state(file: EventFile) -> tuple[object, ...]:
    status = os.stat(file.path)
    return os.path.realpath(file.path), file.tree, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Place(NamedTuple):
    """That of one file's counts. Those of one ``family`` have the same file and the same common recipe."""

    family: str
    recipe: Recipe

    @property
    def name(self) -> str:
        return f"{self.family}-{digest(self.recipe)[:16]}"


class Cache:
    def __init__(self, store: Store) -> None:
        self.store = store

    def place(self, recipe: Recipe, given: EventFile, *more: object) -> Place | None:
        """None for events in memory or behind a URL, whose changes cannot be seen."""
        files = given, *given.friends
        if given.in_memory or not all(os.path.isfile(file.path) for file in files):
            return None
        return Place(
            self.store.name(recipe.common, given.beside, [_state(file) for file in files], *more), recipe
        )

    @cached_property
    def _families(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for path in self.store.paths("*.npz"):
            found.setdefault(path.stem.partition("-")[0], []).append(path.stem)
        return found

    def _candidates(self, place: Place) -> Iterator[tuple[str, Adaptation]]:
        """The kept counts that can serve, by the recipes beside them. Those made in just this way come first."""
        for name in sorted(self._families.get(place.family, ()), key=lambda name: name != place.name):
            if content := self.store.load(f"{name}.json"):
                regions, variations = json.loads(content)
                pairs = zip(starmap(CountedRegion, regions), place.recipe.regions)
                if adaptation := Adaptation.between(pairs, variations, place.recipe.variations):
                    yield name, adaptation

    def may_have(self, place: Place | None) -> bool:
        return place is not None and any(self._candidates(place))

    def load(self, place: Place | None) -> FileCounts | None:
        for name, adaptation in self._candidates(place) if place else ():
            if content := self.store.load(f"{name}.npz"):
                kept = _tally(dict(np.load(io.BytesIO(content), allow_pickle=False)))
                if counts := adaptation.applied(kept):
                    return counts
        return None

    def save(self, place: Place | None, tally: FileCounts) -> None:
        if place is None:
            return
        stream = io.BytesIO()
        np.savez(stream, **_arrays(tally))  # type: ignore[arg-type]
        self.store.save(
            f"{place.name}.json", json.dumps([place.recipe.regions, place.recipe.variations]).encode()
        )
        self.store.save(f"{place.name}.npz", stream.getvalue())
        self._families.setdefault(place.family, []).append(place.name)
