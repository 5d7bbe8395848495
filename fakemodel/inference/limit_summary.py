"""Limits as results: by one method, by several, and for a signal grid."""

import math
from collections.abc import Callable, Collection, Sequence

from fakemodel.errors import Interrupted
from fakemodel.inference.calculators.protocol import Curve
from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.hypothesis_tests import (
    CLS_CURVES,
    EngineMaker,
    Limits,
    Tester,
    provenance,
    settings_for,
    tester_for,
)
from fakemodel.inference.results import ClsScan, Comparison, GridPoint, GridResult, LimitResult, UpperLimit
from fakemodel.inference.settings import Settings
from fakemodel.methods.experiment import Experiment
from fakemodel.support.records import Progress
from fakemodel.support.wording import listing, quote
from fakemodel.support.workers import Pool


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


def merged_warnings(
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
    return Comparison(
        results, tuple(merged_warnings(by_method, lambda names: f"Method {' and '.join(names)}"))
    )


def _limit_result(experiment: Experiment, method: str, tester: Tester, diagnosis: Diagnosis) -> LimitResult:
    limits = tester.limits()
    goodness, warnings = None, list[str]()
    if not tester.is_interrupted:
        goodness, warnings = (None, diagnosis.warnings(method)) if method == "A" else diagnosis.full
    rows = [tuple(limits.pvalues[curve].tolist()) for curve in CLS_CURVES]
    has_fakes = any(region.has_fakes for region in experiment.setup.regions)
    return LimitResult(
        cl=tester.settings.cl,
        fake_rate=experiment.fake_rate(method) if has_fakes else None,
        n_tight=experiment.n_tight,
        CLs=_upper_limit(limits, "CLs"),
        CLsb=_upper_limit(limits, "CLsb"),
        scan=ClsScan(tuple(limits.mus.tolist()), rows[0], tuple(rows[1:])),
        goodness_of_fit=goodness,
        by_region=experiment.fakes_by_region(method) if has_fakes else {},
        **provenance(experiment, method, tester, *warnings),
    )


def limit_experiment(
    experiment: Experiment,
    methods: Sequence[str],
    settings: Settings,
    diagnosis: Diagnosis,
    pool: Pool,
    progress: Progress | None,
    make_engine: EngineMaker | None = None,
) -> Comparison:
    """After Ctrl-C, raises ``Interrupted`` with the methods so far."""
    results: dict[str, LimitResult] = {}
    try:
        for name in methods:
            own_progress = _labelled(progress, f"Method {name}")
            tester = tester_for(
                experiment, name, settings_for(name, settings, methods), pool, own_progress, make_engine
            )
            results[name] = _limit_result(experiment, name, tester, diagnosis)
            if tester.is_interrupted:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        if not results:
            raise
        raise Interrupted(_comparison(results)) from None
    return _comparison(results)


def grid_result(grid: list[GridPoint]) -> GridResult:
    warnings = [f"point {quote(p.name)} failed: {p.error}" for p in grid if p.limit is None]
    by_point = [(quote(p.name), p.limit.warnings if p.limit else ()) for p in grid]
    warnings += merged_warnings(by_point, lambda names: f"point {listing(names)}")
    return GridResult(tuple(grid), tuple(warnings))
