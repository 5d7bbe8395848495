"""Counting all the files of a plan: from the cache, on local threads, or on a Dask cluster."""

import dataclasses
import hashlib
import itertools
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fakemodel.analysis.counting.cache import Cache, Place, recipe
from fakemodel.analysis.counting.chunks import ChunkCounter
from fakemodel.analysis.counting.counts import FileCounts, total_of
from fakemodel.analysis.counting.normalisation import stored_sum, sum_key
from fakemodel.analysis.counting.variations import members_of
from fakemodel.analysis.plan import EntryError, Files, Plan
from fakemodel.errors import InputError, ValidationError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventFile, chunks_of
from fakemodel.ntuples.reader import read_events
from fakemodel.ntuples.selecting.identities import Repeats, counting_once, stop_at_repeats
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool

SAMPLED_EVENTS = 100  # that show the members of a set before the long read


@dataclasses.dataclass(frozen=True)
class _Work:
    """What a worker gets."""

    given: EventFile
    counter: ChunkCounter
    adds_sums: bool  # false for a further tree of a file, whose sums of weights count once


class _Task(NamedTuple):
    files: Files
    work: _Work
    place: Place | None  # in the cache


def _count_file(workers: int, work: _Work) -> FileCounts:
    files, findings = work.counter.files, Findings()
    tally = total_of(read_events(work.counter, [work.given], files.era.layout, findings, workers))
    tally.findings = findings
    for where in files.stored_sums if work.adds_sums else ():
        tally.sums_of_weights[sum_key(where)] = stored_sum(work.given, where)
    if files.is_data and any(region.blind for region in work.counter.regions):
        tally.findings.read, tally.findings.ends = 0, None
    return tally


def _counter(plan: Plan, files: Files) -> ChunkCounter:
    """A worker needs neither the list of all files nor their alternatives. In the pass that measures maps, the data
    need all regions, so that the blind ones hide their events."""
    regions, of_other_pass = plan.regions, plan.measurements
    if plan.is_measuring:
        of_other_pass = [region for region in plan.regions if not region.measurement]
        regions = plan.regions if files.is_data else plan.measurements
    bare = dataclasses.replace(files, inputs=(), others={})
    varies_fakes = files.is_data and bool(plan.varying_fakes)
    return ChunkCounter(regions, bare, plan.drop_invalid, plan.has_fakes, varies_fakes, of_other_pass)


def _check_sets(files: Files, chunk: Chunk) -> None:
    """Only where none of the first events will do, as the cuts may remove the others."""
    for variation in files.variations.values():
        if variation.set_factors and chunk.has(variation.set_factors):
            factors = chunk.read_start(chunk.fold(variation.set_factors), False, SAMPLED_EVENTS)
            longest = np.zeros(0, int) if factors.counts is None else np.argsort(factors.counts)[-1:]
            members_of(variation, factors, longest, chunk.source)


def check_names(plan: Plan, files: Files, with_events: bool = False) -> None:
    """Try every expression on the first chunk of events, or on none; and see that every friend fits its file."""
    try:
        _check_files(plan, files, with_events)
    except (EntryError, ValidationError):
        raise
    except InputError as error:
        raise EntryError(str(error), "samples", files.part_of or files.sample) from None


def _check_files(plan: Plan, files: Files, with_events: bool) -> None:
    layout = files.era.layout
    chunks = (chunk for given in files.inputs for chunk in chunks_of(given, layout))
    for chunk in itertools.islice(chunks, 1):
        _check_sets(files, chunk)
        _counter(plan, files)(chunk if with_events else chunk.without_events())
    for given in files.inputs[1:]:
        if given.friends:
            next(chunks_of(given, layout), None)
    for where in files.stored_sums:
        stored_sum(files.inputs[0], where)


def _tasks(plan: Plan, cache: Cache, repeats: Repeats) -> list[_Task]:
    """``repeats`` are by the place of a task."""
    tasks: list[_Task] = []
    for files in (files for files in plan.all_files if files.inputs):
        counter, opened = _counter(plan, files), set[object]()
        common = recipe(counter) if cache.store.folder else None
        for given in files.inputs:
            work, key = _Work(given, counter, given.identity not in opened), ""
            opened.add(given.identity)
            if (entries := repeats.get(len(tasks))) is not None:
                work = dataclasses.replace(work, counter=dataclasses.replace(counter, repeats={0: entries}))
                key = hashlib.sha256(entries.tobytes()).hexdigest()
            tasks.append(_Task(files, work, common and cache.place(common, given, key, work.adds_sums)))
    return tasks


def _tallies(
    plan: Plan, tasks: list[_Task], pool: Pool, cache: Cache, progress: Progress | None, check_first: bool
) -> Iterator[FileCounts]:
    """One for each task. Each file is read once, and its counts are kept as soon as it is done."""
    is_kept = [cache.may_have(task.place) for task in tasks]
    todo = [task for task, kept in zip(tasks, is_kept) if not kept]
    for files in dict.fromkeys(task.files for task in todo) if check_first else ():
        check_names(plan, files)
    # Many files are shared out whole, and a few chunk by chunk. The sums come out the same.
    by_file = pool.scheduler is not None or len(todo) >= 2 * pool.workers
    work = [task.work for task in todo]
    if pool.scheduler:
        work = [dataclasses.replace(own, given=_as_absolute(own.given)) for own in work]
    fresh = (pool if by_file else Pool(1)).map(_count_file, 1 if by_file else pool.workers, work)
    for done, (task, kept) in enumerate(zip(tasks, is_kept)):
        if progress:
            progress(f"files of {task.files.sample}", done, len(tasks))
        tally = cache.load(task.place) if kept else None
        cache.store.note("the counts of files", tally is not None)
        if tally is None:
            tally = _count_file(pool.workers, task.work) if kept else next(fresh)
            cache.save(task.place, tally)
        tally.findings.seen = [part._replace(file=done) for part in tally.findings.seen]
        yield tally


def count_all(
    plan: Plan, pool: Pool, cache: Cache, progress: Progress | None, check_first: bool = False
) -> dict[Files, FileCounts]:
    def count(repeats: Repeats) -> dict[Files, FileCounts]:
        tallies = _tallies(plan, _tasks(plan, cache, repeats), pool, cache, progress, check_first)
        data = [files for files in plan.all_files if files.is_data]
        found, of_data = {}, Findings()
        for files in plan.all_files:
            found[files] = total_of(itertools.islice(tallies, len(files.inputs)))
            for name, given in (files.given or {}).items():
                found[files].varied[name], found[files].given[name] = given
            of_data.seen, found[files].findings.seen = of_data.seen + found[files].findings.seen, []
            if data and files is data[-1]:
                stop_at_repeats(of_data)
        return found

    return counting_once(count)


def _as_absolute(given: EventFile) -> EventFile:
    """A cluster's workers have another working directory."""
    if given.in_memory or "://" in given.path:
        return given
    return given._replace(path=os.path.abspath(given.path), friends=tuple(map(_as_absolute, given.friends)))
