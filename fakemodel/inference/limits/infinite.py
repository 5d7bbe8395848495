"""Limits that do not exist, because no signal strength is excluded, and why."""

import math

import numpy as np

from fakemodel.inference.calculators.protocol import SIGMAS, Curve
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.methods.experiment import Experiment
from fakemodel.support.wording import listing, quote

CEILING = 100  # a signal of so many times all tight events can only hide if something takes it away


def highest_mu(experiment: Experiment) -> float:
    """Where the search for a limit ends."""
    model = experiment.model
    background = model.inits.copy()
    background[model.poi] = 0
    events = experiment.tight.sum() + np.abs(model.bin_yields(model.values(background))).sum()
    return float(CEILING * (events + 10) / model.signal_yield)


def _cause(statistic: Statistic, mu: float) -> str:
    """Names the parameter whose return to its initial value would bring back most of the hidden events."""
    model, x = statistic.model, statistic.conditional(mu).x
    others = np.flatnonzero((x != model.inits) & (np.arange(model.size) != statistic.poi))
    if not len(others):
        return "the likelihood does not rise with it"
    points = np.tile(x, (len(others), 1))
    points[np.arange(len(others)), others] = model.inits[others]
    culprit = others[model.bin_yields(model.values(points)).sum(axis=1).argmax()]
    without = x.copy()
    without[statistic.poi] = 0
    signal = model.bin_yields(model.values(np.array([x, without]))).sum(axis=1) @ [1, -1]
    effect = (
        "the signal all but vanishes"
        if signal < 0.5 * mu * model.signal_yield
        else "a negative background hides it"
    )
    return f"with {quote(model.labels[culprit])} at {x[culprit]:.3g}, {effect}"


def _title(curve: Curve) -> str:
    return (
        "observed"
        if curve.band is None
        else f"{SIGMAS[curve.band]:+d} sigma"
        if SIGMAS[curve.band]
        else "median"
    )


def open_limit_warnings(limits: dict[Curve, float], statistic: Statistic, ceiling: float) -> list[str]:
    titles = dict.fromkeys(_title(curve) for curve, mu in limits.items() if mu == math.inf)
    if not titles:
        return []
    return [
        f"some limits are infinite ({listing(titles)}), as no mu up to {ceiling:.3g} is excluded: "
        f"{_cause(statistic, ceiling)}. If that is not meant, write the uncertainty as a normsys, or bound it"
    ]
