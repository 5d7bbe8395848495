"""The ``run`` command."""

import dataclasses
import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fakemodel.analysis.file.document import AnalysisLike, open_analysis
from fakemodel.analysis.file.planning import plan_of, with_lines
from fakemodel.analysis.file.size import size_warnings
from fakemodel.analysis.gathering.regions import gather
from fakemodel.analysis.plan import Plan
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.analysis.results.reading import cut_flows
from fakemodel.analysis.results.run_result import RunResult
from fakemodel.analysis.results.tables import csv_text, cut_flow_rows
from fakemodel.commands.analyses.fitting import Fitting
from fakemodel.commands.analyses.outputs import (
    UNFINISHED,
    Folder,
    map_texts,
    write_exports,
    write_figures,
    write_numbers,
)
from fakemodel.commands.analyses.reading import Reader
from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError, InputError
from fakemodel.frameworks.formats import FORMATS
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHODS
from fakemodel.plots.analyses.styles import STYLES
from fakemodel.support.files import PathLike, keeps_inputs, source_name
from fakemodel.support.json_documents import dumps
from fakemodel.support.records import Progress, announce, log
from fakemodel.support.wording import check_choice, listing
from fakemodel.support.workers import Pool

OBJECTS_PER_COLLECTION = 50_000


@contextmanager
def _kept_on_failure(folder: Folder | None) -> Iterator[dict[str, Any]]:
    """For what is known so far: by the name of its file, a text or a JSON document. It goes into a folder of its own,
    so that it does not mix with the results of an earlier run."""
    known: dict[str, Any] = {}
    try:
        yield known
    except FakemodelError:
        if folder and known:
            texts = {name: own if isinstance(own, str) else dumps(own) + "\n" for name, own in known.items()}
            with suppress(InputError):
                folder.write({f"{UNFINISHED}/{name}": text for name, text in texts.items()})
                log.info(
                    f"{source_name(folder.path / UNFINISHED)} has what was done so far: {listing(known)}"
                )
        raise


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """A run holds millions of small lists, which Python's garbage collector would walk through again and again."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], OBJECTS_PER_COLLECTION) if before[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _without_unused_closures(plan: Plan) -> Plan:
    used = {entry.measured_in for entry in plan.systematics}
    samples = [sample for sample in plan.samples if sample.role != "closure" or sample.name in used]
    return dataclasses.replace(plan, samples=samples)


@keeps_inputs
@_fewer_collections()
def run(
    analysis: AnalysisLike,
    output: PathLike | None = None,
    method: str = "B",
    *,
    limits: bool = True,
    style: str = "plain",
    export: Sequence[str] = (),
    hepdata: bool = False,
    variations: bool = False,
    cache: PathLike | bool = True,
    cl: float = 0.95,
    calculator: str | None = None,
    toys: int | None = None,
    precision: float = 0.02,
    seed: int = 0,
    gof_toys: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> RunResult:
    """A whole analysis, from ntuples to yields and limits. Tables, figures and a report go to the folder ``output``.

    ``cache`` is the folder that keeps the counts of each file; by default one in the user's cache, and none if
    false. ``export`` lists formats of ``reduce``. ``hepdata`` adds a submission to HEPData, and ``variations`` a
    figure for each systematic, sample and region. The other options are those of ``limit``, except that by default
    toys are made only where few events decide the result.
    """
    check_choice("method", method, METHODS)
    check_choice("style", style, STYLES)
    export = [export] if isinstance(export, str) else list(export)
    for kind in export:
        check_choice("export", kind, FORMATS)
    for option, is_given in (("export", export), ("hepdata", hepdata), ("variations", variations)):
        if is_given and output is None:
            raise InputError(f"{option} needs an output folder")
    settings = Settings(calculator=calculator, toys=toys, seed=seed, cl=cl, precision=precision)
    job, document = Job(settings, Pool(workers, scheduler), gof_toys, progress), open_analysis(analysis)
    plan, reader = plan_of(document), Reader(document, cache, workers, scheduler, progress)
    for warning in size_warnings(plan):  # not for the result, as there is none if it comes true
        log.warning(warning)
    folder = None if output is None else Folder(Path(output))
    with job, _kept_on_failure(folder) as known:
        plan, measured = reader.with_measured_maps(plan)
        known |= map_texts(measured)
        plan = _without_unused_closures(plan)
        tallies = reader.count(plan)
        flows = cut_flows(tallies)
        known["cut_flow.csv"] = csv_text(cut_flow_rows(flows))
        with with_lines(document):
            predictions = Predictions(plan, gather(plan, tallies), method)
        known["workspace.json"] = predictions.saved_workspace()
        fitting = Fitting(document, predictions, method, job)
        fitting.add(cut_flow=flows, measured_maps=measured)
        fitting.add_parameters()
        fitting.add_significance()
        if limits:
            fitting.add_limits()
            fitting.add_discovery()
    if folder:
        fitting.add(*folder.strangers(export))
        write_exports(folder, export, fitting)
    announce(fitting.result)
    if folder:
        write_numbers(folder, fitting, document.spec.get("hepdata"), hepdata)
        write_figures(folder, fitting, Path(document.source).name or "from Python", style, variations)
    if fitting.stop:
        raise fitting.stop
    return fitting.result
