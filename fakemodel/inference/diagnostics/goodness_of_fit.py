"""Goodness of fit, calibrated by toys.

Each family of margins gives a Poisson deviance, and the pulls of the constraints give one more. The
statistic is the largest of them, each on the scale of its own distribution in toys that are drawn at the
best fit and fitted again. Toys stop once enough are worse than the data (Besag and Clifford, 1991).
"""

import math

import numpy as np
from scipy.special import chdtrc, kl_div

from fakemodel.inference.calculators.toys import chunk_size, failure_warnings, fit_work, generator
from fakemodel.inference.diagnostics.margins import Family, margins
from fakemodel.inference.diagnostics.self_check import SelfCheck
from fakemodel.inference.results import GoodnessOfFit, Margin
from fakemodel.likelihood.graph.bends import is_rugged
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.minimisers.toy_fitter import ToyFitter
from fakemodel.likelihood.model import CompiledModel
from fakemodel.likelihood.sampling import Batch
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.model.parameters import Kind
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import printable, quote
from fakemodel.support.workers import Pool

BAD_FIT = 0.05
CLEARLY_GOOD = 0.2
FEWEST_TOYS, FIRST_TOYS, MOST_TOYS = 39, 99, 999
ENOUGH_WORSE = 20
BUDGET = 3e6  # of work, see fit_work
STREAM = 1000


def _deviance(family: Family) -> Array:
    return np.asarray(2 * kl_div(family.observed, np.maximum(family.expected, 1e-9)))


def _pulls(model: CompiledModel, batch: Batch, points: Parameters) -> Array:
    """A tilt's Gaussian is no measurement that the data could contradict, so it is left out."""
    free = ((model.lower < model.upper) & (model.kinds != Kind.TILTS))[model.gauss]
    return np.asarray(
        free * (points[:, model.gauss] - batch.data.aux[:, : len(model.gauss)]) / model.widths[model.gauss]
    )


def _deviances(model: CompiledModel, batch: Batch, points: Parameters, families: list[Family]) -> Array:
    columns = [_deviance(family).sum(axis=1) for family in families]
    return np.stack([*columns, (_pulls(model, batch, points) ** 2).sum(axis=1)], axis=1)


def _scores(deviances: Array) -> Array:
    """The cube root makes a chi-square nearly Gaussian (Wilson and Hilferty); below 0.001 is fit noise."""
    roots = np.cbrt(np.maximum(deviances, 1e-3))
    spread = roots.std(axis=0)
    return np.where(spread > 1e-9, ratio(roots - roots.mean(axis=0), spread), -math.inf)


def _worst(fit: LikelihoodFit, families: list[Family], index: int) -> str:
    if index == len(families):
        pulls = _pulls(fit.model, fit.fitter.batch, fit.best.x[None])[0]
        i = np.abs(pulls).argmax()
        return f"{quote(fit.model.labels[fit.model.gauss[i]])} is pulled by {pulls[i]:+.1f} sigma"
    family = families[index]
    i = _deviance(family)[0].argmax()
    where = f"channel {quote(family.channel)}, " if family.channel else ""
    return (
        f"{where}{family.kind} {printable(family.labels[i])}: "
        f"{family.observed[0, i]:.6g} observed, {family.expected[0, i]:.4g} fitted"
    )


def _fit_toys(job: tuple[ToyFitter, SelfCheck], chunk: tuple[int, int, int]) -> tuple[Array, Array]:
    """The deviances and the fake yields, with a row for each toy whose fit converged."""
    (source, check), (seed, first, toys) = job, chunk
    batch = source.sampler.draw(generator(seed, STREAM, first), toys)
    points, nlls = source.fit(batch)
    good = np.isfinite(nlls[:, 0])
    points[~good] = source.truth
    deviances = _deviances(source.model, batch, points, margins(source.model, batch, points))
    return deviances[good], check.rates(batch, points)[good]


def chi_square_p(fit: LikelihoodFit) -> float:
    """Of a model of ordinary bins. Twice its NLL is the deviance, which is near a chi-square."""
    model, x = fit.model, fit.best.x
    expected = model.plain_rates.at(fit.values)[: model.setup.bins]
    is_free = (model.widths == 0) & (model.lower < x) & (x < model.upper)
    freedom = max(int((expected > 1).sum() - is_free.sum()), 1)
    return float(chdtrc(freedom, max(2 * fit.best.nll, 0)))


def _largest_pull(fit: LikelihoodFit) -> float:
    return float(np.abs(_pulls(fit.model, fit.fitter.batch, fit.best.x[None])).max(initial=0))


def is_clearly_good(fit: LikelihoodFit) -> bool:
    """Whether it needs no toys."""
    return not fit.model.sources and chi_square_p(fit) > CLEARLY_GOOD and _largest_pull(fit) < 2.5


def has_slow_toys(fit: LikelihoodFit) -> bool:
    """Whether even the fewest would take many times as long as an asymptotic limit."""
    is_slow = is_rugged(fit.model.bends) or FEWEST_TOYS * fit_work(fit.fitter, "newton") > BUDGET
    return is_slow and not fit.model.sources


def warnings_without_toys(fit: LikelihoodFit) -> list[str]:
    p_value, pull = chi_square_p(fit), _largest_pull(fit)
    if p_value > BAD_FIT and pull < 3:
        return []
    return [
        f"the model may fit the data badly (p = {p_value:.2g} by a chi-square, and a pull of {pull:.1f} sigma). "
        f"Toys are slow for this model; to test it with them, give --gof-toys {FIRST_TOYS}"
    ]


def goodness_of_fit(
    fit: LikelihoodFit, seed: int, toys: int | None, pool: Pool
) -> tuple[GoodnessOfFit, list[str]]:
    """The test and its warnings. With ``toys`` given, exactly so many are made."""
    model, batch, x = fit.model, fit.fitter.batch, fit.best.x
    families = margins(model, batch, x[None])
    rows = [_deviances(model, batch, x[None], families)]
    source, check, toy_rates = ToyFitter(model, x, fit.fitter.bounds), SelfCheck(fit), []
    work = fit_work(fit.fitter, "newton")
    most = toys or int(np.clip(BUDGET / work, FEWEST_TOYS, MOST_TOYS))
    size = min(chunk_size(work, source), max(1, 2_000_000 // (4 * len(model.setup.categories) ** 2 + 1)), 250)
    made, target = 0, toys or min(FIRST_TOYS, most)
    while True:
        chunks = ((seed, first, min(size, target - first)) for first in range(made, target, size))
        for deviances, rates in pool.map(_fit_toys, (source, check), chunks):
            rows.append(deviances)
            toy_rates.append(rates)
        made = target
        scores = _scores(np.concatenate(rows))
        statistic = scores.max(axis=1)
        worse = int((statistic[1:] >= statistic[0] - 1e-3).sum())
        if worse >= ENOUGH_WORSE or target >= most:
            break
        target = min(4 * target + 3, most)
    warnings = failure_warnings(made + 1 - len(scores), made)
    p_value = (worse + 1) / len(scores)
    worst = _worst(fit, families, int(scores[0].argmax()))
    if p_value <= BAD_FIT:
        advice = "try a shape with fewer assumptions" if model.sources else "check the backgrounds"
        warnings.append(
            f"the model fits the data badly (p {'<=' if worse == 0 else '='} {p_value:.2g}); worst: {worst}. "
            f"The result depends on the model, so {advice}"
        )
    shown = [
        Margin(
            f.kind, f.channel, tuple(f.labels), tuple(f.observed[0].tolist()), tuple(f.expected[0].tolist())
        )
        for f in families
    ]
    verdict = check.verdict(np.concatenate(toy_rates))
    goodness = GoodnessOfFit(p_value, made, seed, worst, tuple(shown), verdict.bias, verdict.matrix_deviation)
    return goodness, [*warnings, *verdict.warnings]
