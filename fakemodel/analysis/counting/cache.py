"""The counts of each file, kept on disk under a key that changes with the file and with how it is counted."""

import hashlib
import json
import os
from functools import cache
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from fakemodel.analysis.counting.chunks import ChunkCounter
from fakemodel.analysis.counting.counts import COUNTED_FIELDS, SUMMED_FIELDS, Counted, FileCounts
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings, Seen
from fakemodel.ntuples.inputs import EventFile
from fakemodel.objects.cells import Cells, SharedEvents
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, atomic, make_folder
from fakemodel.support.records import log

_CODE = Path(__file__).parent.parent.parent


@cache
def _code_digest() -> str:
    """Of all that decides a count, so that no other release's counts are used."""
    folders = (
        "objects",
        "efficiencies",
        "ntuples",
        "weighting",
        "analysis/counting",
        "analysis/measurements",
        "support",
    )
    files = sorted(path for folder in folders for path in (_CODE / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fakemodel", "counts")


def recipe(counter: ChunkCounter) -> str:
    """All that decides the counts of a file, but for the file itself."""
    files, era = counter.files, counter.files.era
    regions = [
        vars(own) | {"selection": own.selection.text, "label": "", "axis_label": ""}
        for own in counter.regions
    ]
    categories = [view.maps.categories for view in counter.views if view.maps]
    if files.is_data and era.flips:
        categories.append(era.flips)
    maps = [(own.maps, own.mended, own.fake_factor, own.binning) for own in categories]
    names = {region: own.name for region, own in era.maps.items()}
    reading = era.layout.spec, era.layout.corrections, files.good_runs, files.stored_sums
    weighing = files.is_data, files.cut, files.weight, files.is_scaled, list(files.variations.values())
    options = (
        files.factor,
        files.truth,
        files.yields_only,
        counter.drop_invalid,
        counter.has_fakes,
        counter.varies_fakes,
    )
    text = repr((_code_digest(), regions, maps, names, reading, weighing, options))
    return hashlib.sha256(text.encode()).hexdigest()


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


class Cache:
    def __init__(self, folder: PathLike | None) -> None:
        self.folder = None if folder is None else Path(folder)

    def place(self, recipe: str, given: EventFile) -> Path | None:
        """None for events in memory or behind a URL, whose changes cannot be seen."""
        if self.folder is None or given.in_memory:
            return None
        files = given, *given.friends
        if not all(os.path.isfile(file.path) for file in files):
            return None
        key = repr((recipe, given.beside, [_state(file) for file in files]))
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.npz"

    @staticmethod
    def load(path: Path | None) -> FileCounts | None:
        """A damaged file counts as a missing one."""
        if path is None:
            return None
        try:
            with np.load(path, allow_pickle=False) as stored:
                return _tally(dict(stored))
        except Exception:  # it may be missing, and a cut archive fails in many ways
            return None

    def save(self, path: Path | None, tally: FileCounts) -> None:
        if path is None or self.folder is None:
            return
        try:
            make_folder(self.folder)
            with atomic(path) as scratch, open(scratch, "wb") as stream:
                np.savez(stream, **_arrays(tally))  # type: ignore[arg-type]
        except InputError as error:
            log.warning(f"{error}; going on without keeping the counts", extra={"notice": True})
            self.folder = None
