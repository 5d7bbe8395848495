"""What is wrong or odd in the events, counted over all chunks."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.wording import plural


class Findings:
    def __init__(self) -> None:
        self.read = self.used = self.invalid = 0
        self._counts = Counter[tuple[bool, str, str]]()  # by whether it is a fault, the unit, and the text
        self._examples: dict[tuple[bool, str, str], str] = {}

    def add(self, is_fault: bool, unit: str, text: str, flags: Array, example: Callable[[int], str]) -> None:
        if count := int(np.count_nonzero(flags)):
            self._counts[is_fault, unit, text] += count
            self._examples.setdefault((is_fault, unit, text), example(int(flags.argmax())))

    def merge(self, other: "Findings") -> None:
        self.read, self.used, self.invalid = (
            self.read + other.read,
            self.used + other.used,
            self.invalid + other.invalid,
        )
        self._counts += other._counts
        self._examples = other._examples | self._examples

    def _lines(self, faults: bool) -> list[str]:
        return [
            f"{plural(count, key[1])} {key[2]}; the first: {self._examples[key]}"
            for key, count in self._counts.items()
            if key[0] == faults
        ]

    def conclude(self, drop_invalid: bool) -> list[str]:
        """The warnings. Faults are an error, unless their events may be dropped."""
        faults, events = self._lines(True), f"{self.invalid:,} of {plural(self.read, 'event')}"
        if faults and not drop_invalid:
            advice = (
                f"Mend the events or the maps, cut these objects, or drop their {events} with --drop-invalid"
            )
            raise InputError("\n".join(faults) + f". {advice}")
        return [*faults, *([f"dropped {events} for these faults"] if faults else []), *self._lines(False)]
