"""The ``run`` command."""

import dataclasses
import functools
import gc
import itertools
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

from fakemodel.analysis.compiling import with_any_signal
from fakemodel.analysis.file.document import AnalysisLike, open_analysis
from fakemodel.analysis.file.planning import plan_of
from fakemodel.analysis.review import odd_variations, pruned_variations, with_counted_variations
from fakemodel.commands.analyses.fitting import ResultSteps
from fakemodel.commands.analyses.labelling import labelled_region, with_parameter_labels, without_labels
from fakemodel.commands.analyses.limits import SignalGrid, grid_of_alternatives, grid_of_patches
from fakemodel.commands.analyses.outputs import (
    UNFINISHED,
    OutputFolder,
    write_figures,
    write_numbers,
    write_report,
)
from fakemodel.commands.analyses.reading import Built, Reader
from fakemodel.commands.inputs import is_workspace
from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError, InputError
from fakemodel.frameworks.formats import FORMATS
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHODS
from fakemodel.model.setup import Setup
from fakemodel.results.outline import Outline, RegionOutline, without_stale_signals
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.regions import nested
from fakemodel.results.run_result import RunResult
from fakemodel.results.saved.workspace import saved_workspace
from fakemodel.results.significance import any_signal_model, with_control_regions
from fakemodel.results.style import STYLES, Style
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs, source_name
from fakemodel.support.json_documents import dumps
from fakemodel.support.keeping.encoding import decode, encode
from fakemodel.support.keeping.store import Store
from fakemodel.support.records import Progress, announce, log
from fakemodel.support.wording import check_choice, listing
from fakemodel.support.workers import Pool
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import MeasurementChoice, Patched, PatchLike, WorkspaceLike, points
from fakemodel.workspace.writing import workspace_json

OBJECTS_PER_COLLECTION = 50_000


@contextmanager
def _kept_on_failure(folder: OutputFolder | None) -> Iterator[dict[str, Any]]:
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


def _fit_all(
    fitting: ResultSteps,
    grid: SignalGrid | None,
    any_signal: Callable[[RegionOutline], Setup],
    poi: str | None,
) -> None:
    """Without a ``grid``, it sets no limits. A measurement has one only for a lone signal strength, or for the ``poi``
    that the user names."""
    fitting.add_parameters()
    fitting.add_significance()
    setup = fitting.experiment.setup
    if grid and (not setup.is_measurement or poi or fitting.signal_strengths == setup.pois == [setup.poi]):
        fitting.add_limits(grid)
    if grid and not setup.is_measurement:
        fitting.add_discovery(any_signal)


def _of_workspace(
    found: Iterator[Patched], choice: MeasurementChoice, method: str, limits: bool, job: Job
) -> ResultSteps:
    """With a patch set, all but the limits are those of its first point."""
    first = next(found)
    setup = choice.setup_of(first.workspace, with_validation=True)
    predictor = Predictor(without_stale_signals(setup), method)
    fitting = ResultSteps(predictor, job)
    fitting.start(first.workspace, method)
    grid = (
        grid_of_patches(first, found, choice, fitting.outline)
        if first.count > 1
        else SignalGrid((), 0, {}, ())
    )
    _fit_all(fitting, grid if limits else None, partial(any_signal_model, fitting.outline), choice.poi)
    return fitting


def _fit_analysis(fitting: ResultSteps, built: Built, poi: str | None, limits: bool) -> None:
    outline = fitting.outline
    with_shapes = functools.cache(lambda: Outline(with_any_signal(built.plan, built.histograms)))

    def any_signal(region: RegionOutline) -> Setup:
        if built.plan.fits_shapes:
            held = outline.setup.measurement.held
            return with_control_regions(with_shapes(), region.name).with_measurement(held=held)
        return any_signal_model(outline, region)

    _fit_all(fitting, grid_of_alternatives(outline) if limits else None, any_signal, poi)


def _of_analysis(
    built: Built,
    choice: MeasurementChoice,
    method: str,
    limits: bool,
    job: Job,
    store: Store,
    known: dict[str, Any],
) -> ResultSteps:
    """The fits are kept under the model without its labels, and under the options."""
    outline, histograms = Outline(choice.applied_to(built.setup)), built.histograms
    known["workspace.json"] = workspace = saved_workspace(outline)
    bare = dataclasses.replace(outline.setup, description=without_labels(outline.description))
    fitting, name = ResultSteps(Predictor(bare, method), job), None
    if store.folder and not built.plan.fits_shapes:  # their limits on any signal need more than the model
        name = store.name(
            json.dumps(workspace_json(bare)), method, limits, choice, job.settings, job.gof_toys
        )
    kept = decode(store.load(name)) if name else None
    store.note("the fits", kept is not None)
    if kept:
        fitting.result, fitting.regions, fitting.failed_validations = kept
    else:
        fitting.start(workspace, method)
        _fit_analysis(fitting, built, choice.poi, limits)
        if name and not fitting.stop:
            result = dataclasses.replace(fitting.result, regions={}, workspace=cast(Workspace, None))
            store.save(name, encode((result, fitting.regions, fitting.failed_validations)))

    by_name = {region.plan.name: region for region in histograms.regions}
    regions = {
        name: with_counted_variations(labelled_region(region, name, outline), by_name[name])
        for name, region in fitting.regions.items()
    }
    fitting.outline, fitting.result = outline, with_parameter_labels(fitting.result, outline)
    fitting.add(
        regions=nested(outline, regions),
        workspace=saved_workspace(outline, fitting.failed_validations)
        if fitting.failed_validations
        else workspace,
        pruned=pruned_variations(histograms, built.plan.prune),
        odd_variations=odd_variations(histograms),
        cut_flow=built.cut_flows,
        measured_maps=built.measured_maps,
    )
    return fitting


@public
@keeps_inputs
@_fewer_collections()
def run(
    analysis: AnalysisLike | WorkspaceLike,
    output: PathLike | None = None,
    method: str = "B",
    *,
    limits: bool = True,
    style: str = "plain",
    export: Sequence[str] = (),
    hepdata: bool = False,
    variations: bool = False,
    figures: bool = True,
    cache: PathLike | bool = True,
    cl: float = 0.95,
    calculator: str | None = None,
    toys: int | None = None,
    precision: float = 0.02,
    seed: int = 0,
    gof_toys: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> RunResult:
    """Yields, intervals, impacts, significance and limits, with their tables, figures and a report.

    Args:
        analysis: An analysis, which starts from its ntuples; or any workspace.
        output: The folder for the results.
        limits: Whether to set limits, or to stop after the fit.
        export: Formats of ``reduce`` to write too.
        hepdata: Whether to write a submission to HEPData.
        variations: Whether to draw each systematic, for each sample and region.
        figures: Whether to draw any. ``draw`` can do that later.
        calculator: "toys" or "asymptotic". By default toys are made only where few events decide the result.

    Example:
        >>> result = fm.run(fm.example("simple"), calculator="asymptotic")
        >>> fakes = result.regions["SR"].samples["fakes"].postfit.sum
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
    job, choice = (
        Job(settings, Pool(workers, scheduler), gof_toys, progress),
        MeasurementChoice(measurement, poi, fixed),
    )
    has_events = not is_workspace(analysis)
    if has_events and (measurement or patch or patch_name):
        raise InputError("a measurement or a patch needs a workspace, and this is an analysis")
    if has_events:
        document = open_analysis(analysis)
        plan, reader = plan_of(document), Reader(document, cache, workers, scheduler, progress)
    else:
        found = points(cast(WorkspaceLike, analysis), patch, patch_name)
        found = itertools.chain([next(found)], found)  # its faults show before a folder is made
    folder = None if output is None else OutputFolder(Path(output))
    store = reader.store if has_events else Store(False)
    with job, _kept_on_failure(folder) as known:
        if has_events:
            fitting = _of_analysis(
                reader.model(plan, method, known), choice, method, limits, job, store, known
            )
        else:
            fitting = _of_workspace(found, choice, method, limits, job)
    fitting.add(style=Style.read(document.spec.get("figures", {})) if has_events else Style())
    if folder:
        write_numbers(folder, fitting, export, hepdata, with_workspace=has_events)
    announce(fitting.result)
    if folder:
        title = Path(analysis).name if isinstance(analysis, str | os.PathLike) else "from Python"
        title = Path(document.source).name or title if has_events else title
        images = write_figures(folder, fitting.result, style, variations, job, store) if figures else {}
        write_report(folder, fitting, title, images)
    if reused := store.summary():
        log.info(f"reused {reused}")
    if fitting.stop:
        raise fitting.stop
    return fitting.result
