"""The one pass over events: each file is cut into chunks, and a command's function gets each chunk."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.formats.object_rows import ends_of
from fakemodel.ntuples.inputs import chunks_of
from fakemodel.ntuples.layout import Layout
from fakemodel.support.files import source_name
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool, local_cores

Result = TypeVar("Result")
Work = Callable[[Chunk], tuple[Result, Findings]]
MOST_WORKERS = 8  # by default, as each holds a chunk in memory


def reading_workers(given: int | None) -> int:
    return min(local_cores(), MOST_WORKERS) if given is None else given


def _with_ends(work: Work[Result], chunk: Chunk) -> tuple[Result, Findings]:
    result, findings = work(chunk)
    findings.ends, findings.beyond_edges = ends_of(chunk), chunk.beyond_edges
    return result, findings


def read_events(
    work: Work[Result],
    inputs: Sequence[Any],
    layout: Layout,
    findings: Findings,
    workers: int | None,
    progress: Progress | None = None,
    title: str = "data",
) -> Iterator[Result]:
    """The result of the ``work`` on each chunk, in order. What it finds is added to ``findings``."""

    def chunks() -> Iterator[Chunk]:
        for i, given in enumerate(inputs):
            if progress:
                progress(f"files of {title}", i, len(inputs))
            events = 0
            for chunk in chunks_of(given, layout):
                chunk.file, events = i, events + chunk.size
                yield chunk
                if chunk.weight != 1 and not chunk.first:
                    findings.note_file(
                        "whose tree has a weight (TTree::SetWeight), which is applied", chunk.source
                    )
            if not events:
                findings.note_file("without events", source_name(getattr(given, "path", "arrays")))

    with Pool(reading_workers(workers)) as pool:
        for result, found in pool.map(_with_ends, work, chunks()):
            findings.merge(found)
            yield result
