"""The one pass over events that ``build``, ``weights`` and ``measure`` share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.formats.object_rows import ends_of
from fakemodel.ntuples.inputs import EventsLike, chunks_of, inputs_of
from fakemodel.ntuples.selected_events import Request, Selected
from fakemodel.support.files import source_name
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool, local_cores

Result = TypeVar("Result")
MOST_WORKERS = 8  # by default, as each holds a chunk in memory


def reading_workers(given: int | None) -> int:
    return min(local_cores(), MOST_WORKERS) if given is None else given


@dataclass(frozen=True)
class Reader:
    request: Request
    workers: int | None
    progress: Progress | None

    def _run(
        self, function: Callable[[Selected], Result], scale: float | None, chunk: Chunk
    ) -> tuple[Result, Findings]:
        selected = Selected(self.request, chunk, scale)
        selected.findings.ends = ends_of(chunk)
        return function(selected), selected.close()

    def map(
        self,
        function: Callable[[Selected], Result],
        events: EventsLike,
        findings: Findings,
        sample: str | None = None,
    ) -> Iterator[Result]:
        """``function`` of each chunk, in order. ``sample`` names a simulation."""
        inputs = inputs_of(events)

        def chunks() -> Iterator[Any]:
            for i, given in enumerate(inputs):
                if self.progress:
                    self.progress(f"files of {sample or 'data'}", i, len(inputs))
                events = 0
                for chunk in chunks_of(given, self.request.layout):
                    chunk.file, events = i, events + chunk.size
                    yield chunk
                if not events:
                    findings.note_file("without events", source_name(getattr(given, "path", "arrays")))

        scale = None if sample is None else self.request.layout.scale(sample)
        with Pool(reading_workers(self.workers)) as pool:
            for result, found in pool.map(partial(self._run, function), scale, chunks()):
                findings.merge(found)
                yield result
        findings.ends = None
