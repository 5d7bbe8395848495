"""The counts of each file, kept on disk under a key that changes with the file and with how it is counted."""

import hashlib
import json
import os
from functools import cache
from pathlib import Path

import numpy as np

from fakemodel.analysis.counting.chunks import ChunkCounter
from fakemodel.analysis.counting.counts import Counted, Tally
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventFile
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, atomic, make_folder
from fakemodel.support.records import log

_CODE = Path(__file__).parent.parent.parent


@cache
def _code_digest() -> str:
    """Of all that decides a count, so that no other release's counts are used."""
    folders = ("objects", "efficiencies", "ntuples", "weighting", "analysis/counting", "support")
    files = sorted(path for folder in folders for path in (_CODE / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fakemodel", "counts")


def recipe(counter: ChunkCounter) -> str:
    files, era = counter.files, counter.files.era
    regions = [vars(region) | {"selection": region.selection.text} for region in counter.regions]
    maps = [(own.maps, own.mended) for own in (era.categories, era.flips if files.is_data else None) if own]
    how = (
        files.is_data,
        files.cut,
        files.weight,
        files.is_scaled,
        files.sum_of_weights,
        files.variations,
        files.yields_only,
        counter.drop_invalid,
    )
    return hashlib.sha256(
        repr((_code_digest(), counter.layout.spec, regions, maps, how)).encode()
    ).hexdigest()


def _arrays(tally: Tally) -> dict[str, Array]:
    arrays = {}
    for kind in ("events", "flips"):
        for name, counted in getattr(tally, kind).items():
            columns = (
                counted.cells.bin,
                counted.cells.objects,
                counted.events,
                counted.weights,
                counted.squares,
            )
            for i, values in enumerate((*columns, np.array([counted.leading, counted.softest]))):
                arrays[json.dumps([kind, name, i])] = values
    for kind in ("flip_yields", "varied", "function_sums"):
        arrays |= {json.dumps([kind, key, None]): values for key, values in getattr(tally, kind).items()}
    return arrays | {"rest": np.array(json.dumps([tally.sum_of_weights, tally.findings.to_json()]))}


def _tally(arrays: dict[str, Array]) -> Tally:
    total, findings = json.loads(str(arrays.pop("rest")))
    tally = Tally(sum_of_weights=total, findings=Findings.from_json(findings))
    for key, values in arrays.items():
        kind, name, part = json.loads(key)
        if part == 0:
            bins, objects, events, weights, squares, pts = (
                arrays[json.dumps([kind, name, i])] for i in range(6)
            )
            getattr(tally, kind)[name] = Counted(
                Cells(bins, objects), events, weights, squares, *pts.tolist()
            )
        elif part is None:
            getattr(tally, kind)[name] = values
    return tally


class Cache:
    def __init__(self, folder: PathLike | None) -> None:
        self.folder = None if folder is None else Path(folder)

    def place(self, recipe: str, given: object) -> Path | None:
        """None for events in memory or behind a URL, whose changes cannot be seen."""
        if self.folder is None or not isinstance(given, EventFile) or not os.path.isfile(given.path):
            return None
        status = os.stat(given.path)
        key = (
            recipe,
            os.path.realpath(given.path),
            given.tree,
            status.st_size,
            status.st_mtime_ns,
            status.st_ctime_ns,
        )
        return self.folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:40]}.npz"

    @staticmethod
    def load(path: Path | None) -> Tally | None:
        """A damaged file counts as a missing one."""
        if path is None or not path.exists():
            return None
        try:
            with np.load(path, allow_pickle=False) as stored:
                return _tally(dict(stored))
        except Exception:  # a cut archive fails in many ways
            return None

    def save(self, path: Path | None, tally: Tally) -> None:
        if path is None or self.folder is None:
            return
        try:
            make_folder(self.folder)
            with atomic(path) as scratch, open(scratch, "wb") as stream:
                np.savez(stream, **_arrays(tally))  # type: ignore[arg-type]
        except InputError as error:
            log.warning(f"{error}; going on without keeping the counts", extra={"notice": True})
            self.folder = None
