"""Lists of certified data: CMS's JSON, and ATLAS's XML."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from xml.etree import ElementTree

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selecting.identities import id_columns, whole_numbers
from fakemodel.support.arrays import Array
from fakemodel.support.files import read_text, source_name
from fakemodel.support.json_documents import parse_json
from fakemodel.support.wording import printable, quote

LAST_BLOCK = 2**32 - 1
Span = tuple[int, int, int]
"""A run, and its first and last good block."""


@dataclass(frozen=True)
class GoodRuns:
    spans: tuple[Span, ...]  # in order

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """Each span's start, and the furthest that it or an earlier one reaches, as run * 2^32 + block."""
        run, first, last = np.array(self.spans, np.uint64).T
        return run << np.uint64(32) | first, np.maximum.accumulate(run << np.uint64(32) | last)

    def contains(self, chunk: Chunk, layout: Layout) -> Array:
        columns = id_columns(chunk, layout, "run", "block")
        if not columns:
            raise InputError(
                f'{chunk.source}: a good-run list needs each event\'s run and block; name their columns as "ids" in '
                "the layout"
            )
        places = whole_numbers(chunk, columns["run"]) << np.uint64(32) | whole_numbers(
            chunk, columns["block"]
        )
        starts, reaches = self._ends
        span = np.searchsorted(starts, places, "right") - 1
        return np.asarray((span >= 0) & (places <= reaches[span]))


def _span(source: str, run: object, ends: object) -> Span:
    numbers = [run, *ends] if isinstance(ends, list) else []
    if len(numbers) == 3 and all(str(number).strip().isdecimal() for number in numbers):
        number, first, last = (int(str(number)) for number in numbers)
        if first <= last <= LAST_BLOCK and number <= LAST_BLOCK:
            return number, first, last
    raise InputError(f"{source}: run {quote(run)}: {quote(ends)} is not a first and a last block of a run")


def _from_json(text: str, source: str) -> Iterator[Span]:
    runs = parse_json(text, source)
    if not isinstance(runs, dict) or not all(isinstance(spans, list) for spans in runs.values()):
        raise InputError(
            f'{source}: a good-run list is written as {{"RUN": [[FIRST, LAST], ...]}}, or in XML'
        )
    for run, spans in runs.items():
        yield from (_span(source, run, ends) for ends in spans)


def _from_xml(text: str, source: str) -> Iterator[Span]:
    if "<!ENTITY" in text:
        raise InputError(f"{source}: a good-run list must not define entities")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: not valid XML: {printable(error)}") from None
    for collection in root.iter("LumiBlockCollection"):
        for blocks in collection.iter("LBRange"):
            yield _span(
                source, collection.findtext("Run"), [blocks.get("Start"), blocks.get("End", LAST_BLOCK)]
            )


def load_good_runs(paths: Sequence[str]) -> GoodRuns | None:
    """A block is good if any of the files has it."""
    spans: list[Span] = []
    for path in paths:
        text = read_text(path).strip()
        own = list((_from_xml if text.startswith("<") else _from_json)(text, source_name(path)))
        if not own:
            raise InputError(f"{source_name(path)}: it lists no good block")
        spans += own
    return GoodRuns(tuple(sorted(spans))) if spans else None
