"""The run, block and number of data events, by which an event that comes twice counts once."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings, Seen
from fakemodel.ntuples.layout import USUAL_IDS, Layout
from fakemodel.ntuples.variables import located
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

Result = TypeVar("Result")
Repeats = Mapping[int, Array]
"""By the number of a file, its entries whose event came before."""


def id_columns(chunk: Chunk, layout: Layout, *wanted: str) -> dict[str, str]:
    """By "run", "block" and "event", the columns that the chunk has; none unless the ``wanted`` are among them."""
    if "ids" in layout.spec:
        given = layout.spec["ids"] or {}
        usual = {key: name for names in reversed(USUAL_IDS) for key, name in names.items() if chunk.has(name)}
        found = usual | given if given else {}
    else:
        wanted = ("run", *wanted)
        choices = ({key: name for key, name in names.items() if chunk.has(name)} for names in USUAL_IDS)
        found = next((names for names in choices if set(wanted) <= set(names)), {})
    return found if set(wanted) <= set(found) else {}


def whole_numbers(chunk: Chunk, name: str) -> Array:
    with located(chunk, f"the ids' {quote(name)}"):
        values, counts, _ = chunk.column(name)
        if counts is not None:  # in a table of objects
            values = values[np.cumsum(counts) - counts]
        if values.dtype.kind == "f":
            is_exact = (values % 1 == 0) & (np.abs(values) <= 2.0 ** (np.finfo(values.dtype).nmant + 1))
            if not is_exact.all():
                raise InputError(
                    'it is missing or rounded in some events; write "ids": null in the layout to do without'
                )
        elif values.dtype.kind not in "iu":
            raise InputError("it must be a whole number")
    return values.astype(np.int64).view(np.uint64)


def _mixed(keys: Array) -> Array:
    """The last step of SplitMix64. Among 10 million events, two get one key with a chance of 3 in a million."""
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(keys ^ keys >> np.uint64(31))


def note_seen(findings: Findings, chunk: Chunk, layout: Layout, used: Array) -> None:
    columns = id_columns(chunk, layout, "event")
    findings.ids = {tuple(sorted(columns))}
    if not columns:
        return
    events = np.flatnonzero(used)
    keys = np.zeros(len(events), np.uint64)
    for _, name in sorted(columns.items()):
        keys = _mixed(keys + whole_numbers(chunk, name)[events])
    findings.seen = [Seen(chunk.file, keys, (chunk.first + events).astype(np.uint32))]


def repeats_among(seen: Sequence[Seen]) -> Repeats:
    """The first of each event stays."""
    ordered = np.concatenate([np.zeros(0, np.uint64), *(part.keys for part in seen)])
    ordered.sort()
    twice = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    is_met = np.zeros(len(twice), bool)
    repeats: dict[int, list[Array]] = {}
    for part in seen if len(twice) else ():
        place = np.minimum(np.searchsorted(twice, part.keys), len(twice) - 1)
        rows = np.flatnonzero(twice[place] == part.keys)
        is_first = np.zeros(len(rows), bool)
        is_first[np.unique(place[rows], return_index=True)[1]] = True
        if len(again := rows[is_met[place[rows]] | ~is_first]):
            repeats.setdefault(part.file, []).append(part.entries[again])
        is_met[place[rows]] = True
    return {file: np.concatenate(entries) for file, entries in repeats.items()}


class _Repeated(Exception):
    def __init__(self, repeats: Repeats) -> None:
        self.repeats = repeats


def stop_at_repeats(findings: Findings) -> None:
    """Within ``counting_once``, after the data are read."""
    if repeats := repeats_among(findings.seen):
        raise _Repeated(repeats)
    findings.seen.clear()


def counting_once(read: Callable[[Repeats], Result]) -> Result:
    """Only a whole pass shows which events come twice. If some do, a second one leaves them out."""
    try:
        return read({})
    except _Repeated as found:
        return read(found.repeats)
