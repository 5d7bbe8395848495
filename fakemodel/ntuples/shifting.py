"""The columns that a systematic replaces: by other columns, or by expressions in the nominal ones."""

import re
from collections.abc import Mapping

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.expressions import CALL, STORED, call_correction, evaluate
from fakemodel.ntuples.layout import Layout
from fakemodel.support.wording import listing, quote, suggest


def is_tag(old: str) -> bool:
    """Whether it stands for a part of many names, as ``_NOSYS`` does, and not for one column."""
    return old.startswith("_")


class Shift:
    """``chunk`` has the events with their new columns. A tagged column that has no twin stays as it is."""

    def __init__(self, nominal: Chunk, layout: Layout, columns: Mapping[str, str], systematic: str) -> None:
        self._nominal, self._layout, self._systematic = nominal, layout, systematic
        self._tags = {nominal.fold(old): nominal.fold(new) for old, new in columns.items() if is_tag(old)}
        self._columns = {nominal.fold(old): new for old, new in columns.items() if not is_tag(old)}
        self.is_used = not columns
        self._lacking: list[str] = []  # the twins of columns that were read
        for name in [*self._columns, *filter(str.isidentifier, self._columns.values())]:
            if not nominal.has(name):
                raise self._no_column(name)
        self.chunk = nominal.reading(self._read)

    def _fault(self, message: str) -> InputError:
        return InputError(f"{self._nominal.source}: the systematic {quote(self._systematic)}: {message}")

    def _no_column(self, name: str) -> InputError:
        return self._fault(f"there is no column {quote(name)}{suggest(name, self._nominal.names)}")

    def _lookup(self, name: str, text: bool) -> Column:
        if name.startswith(CALL):
            return call_correction(name, self._lookup, self._layout.corrections, self._nominal.beyond_edges)
        return self._nominal.column(name.removeprefix(STORED), text)

    def _computed(self, name: str, expression: str, text: bool) -> Column:
        if self._nominal.has(expression):
            return self._nominal.column(expression, text)
        counts = self._nominal.column(name, text).counts
        try:
            new = evaluate(expression, self._lookup, text).for_bins()
            if counts is None:
                return Column(new.per_event(self._nominal.size))
            return Column(new.spread(counts), counts)
        except InputError as error:
            raise self._fault(f"{quote(expression)}: {error}") from None

    def _read(self, name: str, text: bool) -> Column:
        if name in self._columns:
            self.is_used = True
            return self._computed(name, self._columns[name], text)
        for old, new in self._tags.items():
            if tag := re.search(rf"{re.escape(old)}(?=_|$)", name):
                twin = name[: tag.start()] + new + name[tag.end() :]
                if twin in self._nominal.names:
                    self.is_used = True
                    return self._nominal.column(twin, text)
                self._lacking.append(twin)
        return self._nominal.column(name, text)

    def release(self) -> None:
        """Free the memory of the columns that were read."""
        self.chunk = self._nominal.reading(self._read)

    def check_used(self) -> None:
        replaced = [*self._columns, *self._tags]
        if self.is_used:
            return
        if self._lacking:
            raise self._no_column(self._lacking[0])
        raise self._fault(f"no cut, bin or weight reads a column that {listing(replaced)} replaces")
