"""What is wrong or odd in the events, counted over all chunks."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import BeyondEdges
from fakemodel.support.arrays import Array
from fakemodel.support.wording import plural, quote

NOTE, FAULT, BAD_BIN = "note", "fault", "bad bin"  # a fault lies in an event, and a bad bin in a map
NEARLY_ALL = 0.9


class Seen(NamedTuple):
    """The data events of one file that were used."""

    file: int
    keys: Array  # one number for each event's run, block and number
    entries: Array


class Findings:
    def __init__(self) -> None:
        self.read = self.used = self.invalid = 0
        self.ends: list[str] | None = None  # as ``ends_of`` gives them
        self._counts = Counter[tuple[str, str, str]]()  # by the level, the unit, and the text
        self.remarks: list[str] = []  # warnings that count nothing
        self.seen: list[Seen] = []
        self.ids: set[tuple[str, ...]] = (
            set()
        )  # each choice of run, block and event that told data events apart
        self.beyond_edges: BeyondEdges = {}
        self._examples: dict[tuple[str, str, str], str] = {}

    def add(self, level: str, unit: str, text: str, flags: Array, example: Callable[[int], str]) -> None:
        if count := int(np.count_nonzero(flags)):
            self._counts[level, unit, text] += count
            self._examples.setdefault((level, unit, text), example(int(flags.argmax())))

    def note_file(self, text: str, source: str) -> None:
        self.add(NOTE, "file", text, np.ones(1, bool), lambda _: source)

    def merge(self, other: "Findings") -> None:
        """A table that was cut into files by rows can have an event's objects in two of them."""
        if self.ends and other.ends and self.ends[2] == other.ends[1]:
            raise InputError(
                f"{other.ends[0]}, {other.ends[1]} also ends {self.ends[0]}. An event must lie within one file; "
                "cut the table between events"
            )
        self.ends = other.ends and [other.ends[0], (self.ends or other.ends)[1], other.ends[2]]
        self.read, self.used, self.invalid = (
            self.read + other.read,
            self.used + other.used,
            self.invalid + other.invalid,
        )
        self.remarks = list(dict.fromkeys([*self.remarks, *other.remarks]))
        self.seen += other.seen
        self.ids |= other.ids
        for call, counts in other.beyond_edges.items():
            self.beyond_edges[call] = np.add(self.beyond_edges.get(call, 0), counts).tolist()
        self._counts += other._counts
        self._examples = other._examples | self._examples

    def overlay(self, other: "Findings") -> None:
        """Add those of another selection of the same events. What both find counts once."""
        self.read, self.used = max(self.read, other.read), max(self.used, other.used)
        self.invalid = max(self.invalid, other.invalid)
        self.remarks = list(dict.fromkeys([*self.remarks, *other.remarks]))
        self._counts |= other._counts
        self._examples = other._examples | self._examples

    def faults(self) -> "Findings":
        """Without the notes and the numbers of events, for events that are looked at a second time."""
        found = Findings.from_json(self.to_json())
        found._counts = Counter({key: n for key, n in self._counts.items() if key[0] != NOTE})
        found.read, found.used, found.remarks = 0, 0, []
        return found

    def to_json(self) -> list[Any]:
        return [
            self.read,
            self.used,
            self.invalid,
            self.ends,
            self.remarks,
            sorted(self.ids),
            self.beyond_edges,
            [[*key, n, self._examples[key]] for key, n in self._counts.items()],
        ]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Findings":
        found = cls()
        found.read, found.used, found.invalid, found.ends, found.remarks, ids, found.beyond_edges, entries = (
            stored
        )
        found.ids = set(map(tuple, ids))
        for level, unit, text, count, example in entries:
            found._counts[level, unit, text], found._examples[level, unit, text] = count, example
        return found

    def _lines(self, level: str) -> list[str]:
        return [
            f"{plural(count, key[1])} {key[2]}; the first: {self._examples[key]}"
            for key, count in self._counts.items()
            if key[0] == level
        ]

    def conclude(self, drop_invalid: bool, in_analysis: bool = False) -> list[str]:
        """The warnings. Faults are an error, unless their events may be dropped.

        The advice names keys ``in_analysis`` files, and else options of the command.
        """
        if bad := self._lines(BAD_BIN):
            option = '"bad_bins: nearest" in the analysis' if in_analysis else "--bad-bins nearest"
            advice = f"Mend the maps, or give such bins the values of the nearest good one with {option}"
            raise InputError("\n".join([*self._lines(FAULT), *bad]) + f". {advice}")
        faults, events = self._lines(FAULT), plural(self.invalid, "event")
        events = f"{self.invalid:,} of {plural(self.read, 'event')}" if self.read else events
        if faults and not drop_invalid:
            option = '"drop_invalid: true" in the analysis' if in_analysis else "--drop-invalid"
            advice = f"Mend the events or the maps, cut these objects, or drop their {events} with {option}"
            raise InputError("\n".join(faults) + f". {advice}")
        if faults:
            faults.append(f"dropped {events} for these faults")
        beyond = [
            f"nearly all entries of {quote(call)} lie beyond the edges of its histogram, and take its nearest bin; "
            "check the order of its arguments, and MeV against GeV"
            for call, (outside, entries) in self.beyond_edges.items()
            if outside > NEARLY_ALL * entries
        ]
        return [*faults, *self.remarks, *beyond, *self._lines(NOTE)]
