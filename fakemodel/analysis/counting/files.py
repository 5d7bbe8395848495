"""Counting all the files of a plan: from the cache, on local threads, or on a Dask cluster."""

import dataclasses
import itertools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from fakemodel.analysis.counting.cache import Cache, recipe
from fakemodel.analysis.counting.chunks import ChunkCounter
from fakemodel.analysis.counting.counts import Tally, total_of
from fakemodel.analysis.plan import Files, Plan
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventFile, chunks_of
from fakemodel.ntuples.reader import read_events
from fakemodel.support.files import first_bytes, source_name
from fakemodel.support.json_documents import Json
from fakemodel.support.records import Progress
from fakemodel.support.root_files import open_root, reading
from fakemodel.support.wording import quote, suggest
from fakemodel.support.workers import Pool


def _sum_of_weights(file: EventFile, where: Json) -> float:
    if "://" not in file.path and first_bytes(file.path) != b"root":
        raise InputError(
            f"{source_name(file.path)}: only a ROOT file can hold its sum_of_weights; give the number"
        )
    with open_root(file.path) as opened, reading(file.path):
        name = where.get("histogram") or where["tree"]
        if name not in opened:
            raise InputError(
                f"{source_name(file.path)}: no {quote(name)}{suggest(name, opened.keys(cycle=False))}"
            )
        if hasattr(opened[name], "arrays") != ("tree" in where):
            kind = "tree" if "tree" in where else "histogram"
            raise InputError(f"{source_name(file.path)}: {quote(name)} is not a {kind}")
        if "tree" in where:
            branches = opened[name].keys()
            if where["branch"] not in branches:
                raise InputError(
                    f"{source_name(file.path)}: {quote(name)} has no branch "
                    f"{quote(where['branch'])}{suggest(where['branch'], branches)}"
                )
            return float(np.sum(np.asarray(opened[name][where["branch"]].array(), float)))
        values = opened[name].values()
        if values.ndim != 1 or where["bin"] > len(values):
            raise InputError(f"{source_name(file.path)}: {quote(name)} has no bin {where['bin']}")
        return float(values[where["bin"] - 1])


def _count_file(workers: int, task: tuple[Any, ChunkCounter]) -> Tally:
    given, counter = task  # in this order, since Dask would call the first entry of a tuple if it could
    findings = Findings()
    tally = total_of(read_events(counter, [given], counter.layout, findings, workers))
    tally.findings = findings
    if counter.files.sum_of_weights:
        tally.sum_of_weights = _sum_of_weights(given, counter.files.sum_of_weights)
    if counter.files.is_data and any(region.blind for region in counter.regions):
        tally.findings.read, tally.findings.ends = 0, None
    return tally


def check_names(plan: Plan, files: Files, with_events: bool = False) -> None:
    """Try every expression on the first file: on its first chunk of events, or on none."""
    counter = ChunkCounter(plan.layout, plan.regions, files, plan.drop_invalid)
    for chunk in itertools.islice(chunks_of(files.inputs[0], plan.layout), 1):
        counter(chunk if with_events else chunk.without_events())
    if files.sum_of_weights:
        _sum_of_weights(files.inputs[0], files.sum_of_weights)


def count_all(
    plan: Plan, pool: Pool, cache: Cache, progress: Progress | None, check_first: bool = False
) -> dict[Files, Tally]:
    """Each file is read once, and its counts are kept as soon as it is done."""
    tasks = []
    for files in plan.all_files:
        # A worker needs neither the list of all files nor their alternatives.
        bare = dataclasses.replace(files, inputs=(), others={})
        counter = ChunkCounter(plan.layout, plan.regions, bare, plan.drop_invalid)
        key = recipe(counter) if cache.folder else ""
        tasks += [(files, counter, given, cache.place(key, given)) for given in files.inputs]
    is_kept = [cache.load(place) is not None for *_, place in tasks]
    todo = [task for task, kept in zip(tasks, is_kept) if not kept]
    for files in dict.fromkeys(task[0] for task in todo) if check_first else ():
        check_names(plan, files)
    # Many files are shared out whole, and a few chunk by chunk. The sums come out the same.
    by_file = pool.scheduler is not None or len(todo) >= 2 * pool.workers
    work = [(_as_absolute(given) if pool.scheduler else given, counter) for _, counter, given, _ in todo]
    fresh = (pool if by_file else Pool(1)).map(_count_file, 1 if by_file else pool.workers, work)

    def tallies(files: Files) -> Iterator[Tally]:
        for done, ((own, counter, given, place), kept) in enumerate(zip(tasks, is_kept)):
            if own is files:
                if progress:
                    progress(f"files of {files.sample}", done, len(tasks))
                tally = (cache.load(place) or _count_file(1, (given, counter))) if kept else next(fresh)
                if not kept:
                    cache.save(place, tally)
                yield tally

    return {files: total_of(tallies(files)) for files in plan.all_files}


def _as_absolute(given: Any) -> Any:
    """A cluster's workers have another working directory."""
    is_local = isinstance(given, EventFile) and "://" not in given.path
    return given._replace(path=os.path.abspath(given.path)) if is_local else given
