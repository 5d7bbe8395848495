"""The ``limit`` command."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

from fakemodel.errors import FakemodelError, Interrupted
from fakemodel.inference.fitting import Diagnosis, diagnosis_of
from fakemodel.inference.pvalues import Curve
from fakemodel.inference.results import ClsScan, Comparison, GridPoint, GridResult, LimitResult, UpperLimit
from fakemodel.inference.settings import Settings, check_count
from fakemodel.inference.tester import CLS_CURVES, Limits, Tester
from fakemodel.inference.testing import provenance, settings_for, tester_for
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.parallel import Pool
from fakemodel.records import Progress, announce
from fakemodel.text import check_choice, listing, quote
from fakemodel.workspace.analysis import Analysis
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, points, spec_of


def _upper_limit(limits: Limits, kind: str) -> UpperLimit:
    observed, bands = Curve(kind, None), [Curve(kind, band) for band in range(5)]
    errors, expected = limits.errors, [limits.values[band] for band in bands]
    if not any(map(math.isnan, expected)):
        expected.sort()  # bands that coincide differ by rounding
    return UpperLimit(
        limits.values[observed],
        tuple(expected),
        errors[observed] if errors else None,
        tuple(errors[band] for band in bands) if errors else None,
    )


def _labelled(progress: Progress | None, prefix: str) -> Progress | None:
    return progress and (lambda label, done, total: progress(f"{prefix}: {label}", done, total))


def _merged(
    warnings: Collection[tuple[str, Sequence[str]]], describe: Callable[[list[str]], str]
) -> list[str]:
    """Each warning of several named results once. One that not all of them have says whose it is."""
    owners: dict[str, list[str]] = {}
    for name, texts in warnings:
        for text in texts:
            owners.setdefault(text, []).append(name)
    return [
        text if len(names) == len(warnings) else f"{describe(names)}: {text}"
        for text, names in owners.items()
    ]


def _comparison(results: dict[str, LimitResult]) -> Comparison:
    by_method = [(name, result.warnings) for name, result in results.items()]
    return Comparison(results, tuple(_merged(by_method, lambda names: f"Method {' and '.join(names)}")))


def _limit_result(experiment: Experiment, method: str, tester: Tester, diagnosis: Diagnosis) -> LimitResult:
    limits = tester.limits()
    goodness, warnings = (None, []) if method == "A" or tester.is_interrupted else diagnosis()
    rows = [tuple(limits.pvalues[curve].tolist()) for curve in CLS_CURVES]
    has_fakes = any(region.has_fakes for region in experiment.analysis.regions)
    return LimitResult(
        cl=tester.settings.cl,
        fake_rate=experiment.fake_rate(method) if has_fakes else None,
        n_tight=experiment.n_tight,
        CLs=_upper_limit(limits, "CLs"),
        CLsb=_upper_limit(limits, "CLsb"),
        scan=ClsScan(tuple(limits.mus.tolist()), rows[0], tuple(rows[1:])),
        goodness_of_fit=goodness,
        **provenance(experiment, method, tester, *warnings),
    )


def limit_experiment(
    experiment: Experiment,
    methods: Sequence[str],
    settings: Settings,
    diagnosis: Diagnosis,
    pool: Pool,
    progress: Progress | None,
) -> Comparison:
    """After Ctrl-C, raises ``Interrupted`` with the methods so far."""
    results: dict[str, LimitResult] = {}
    try:
        for name in methods:
            own_progress = _labelled(progress, f"Method {name}")
            tester = tester_for(experiment, name, settings_for(name, settings, methods), pool, own_progress)
            results[name] = _limit_result(experiment, name, tester, diagnosis)
            if tester.is_interrupted:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        if not results:
            raise
        raise Interrupted(_comparison(results)) from None
    return _comparison(results)


def _grid_result(grid: list[GridPoint]) -> GridResult:
    warnings = [f"point {quote(p.name)} failed: {p.error}" for p in grid if p.limit is None]
    by_point = [(quote(p.name), p.limit.warnings if p.limit else ()) for p in grid]
    warnings += _merged(by_point, lambda names: f"point {listing(names)}")
    return GridResult(tuple(grid), tuple(warnings))


def limit(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    cl: float = 0.95,
    calculator: str | None = None,
    toys: int | None = None,
    precision: float = 0.01,
    seed: int = 0,
    statistic: str = "qtilde",
    negative_background: bool = False,
    engine: str = "native",
    minimizer: str = "newton",
    gof_toys: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> Any:
    """Observed and expected CLs and CLs+b upper limits on the parameter of interest.

    Returns a ``LimitResult``; a ``Comparison`` for ``method="all"``; and a ``GridResult`` of either when
    ``patch`` is a patch set and no ``patch_name`` picks one of its points.

    ``calculator`` is "toys", "exact" or "asymptotic"; by default exact where possible, else toys.
    ``toys`` is the number per hypothesis; by default they are added until the Monte Carlo error of every CLs
    limit is below ``precision``. One ``seed`` gives one result, on any ``workers`` or Dask ``scheduler``.
    """
    check_choice("method", method, (*METHODS, "all"))
    check_count("gof_toys", gof_toys, 0)
    settings = Settings(
        calculator, toys, seed, cl, precision, engine, minimizer, statistic, negative_background
    )
    grid: list[GridPoint] = []

    def run(experiment: Experiment, progress: Progress | None) -> LimitResult | Comparison:
        diagnosis = diagnosis_of(experiment, seed, gof_toys, pool)
        try:
            found = limit_experiment(
                experiment, METHODS if method == "all" else [method], settings, diagnosis, pool, progress
            )
        except Interrupted as stop:
            raise Interrupted(stop.result if method == "all" else stop.result[method]) from None
        return found if method == "all" else found[method]

    try:
        with Pool(workers, scheduler) as pool:
            for point in points(workspace, patch, patch_name):
                experiment = Experiment(Analysis(spec_of(point.workspace), measurement), minimizer)
                if point.name is None or patch_name is not None:
                    return announce(run(experiment, progress))
                if progress:
                    progress("signal grid", len(grid), point.count)
                try:
                    grid.append(GridPoint(point.name, point.values, run(experiment, None), None))
                except FakemodelError as error:
                    grid.append(GridPoint(point.name, point.values, None, str(error)))
    except KeyboardInterrupt as stop:
        if grid:
            raise Interrupted(announce(_grid_result(grid))) from None
        announce(getattr(stop, "result", None))
        raise
    return announce(_grid_result(grid))
