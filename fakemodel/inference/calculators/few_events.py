"""How few events decide a test, and what that does to the asymptotic formulae."""

import math

import numpy as np
from scipy.special import gammainc, gammaincc, ndtr, ndtri, xlogy

from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.support.arrays import Array

ENOUGH_EVENTS = 10


def _as_one_count(weight: Array, variance: Array, third_moment: Array) -> float:
    """The mean of the Poisson count that is as skewed as the sum of all bins, each with its ``weight``."""
    return float((variance @ weight**2) ** 3 / max((third_moment @ weight**3) ** 2, 1e-300))


def deciding_events(statistic: Statistic, mu: float) -> float:
    """The background events that matter in a test of mu; for one bin, its mean. Fakes that rest on a few loose events
    with large weights count as few."""
    model = statistic.model
    points = np.array([statistic.conditional(0.0).x] * 2)
    points[1, statistic.poi] = max(mu, 1e-3 / model.signal_yield)
    values = model.values(points)
    background, both = np.maximum(model.bin_yields(values), 0)
    weight = np.abs(np.log((both + 1e-9) / (background + 1e-9)))
    mean = background + 0.02 * np.abs(both - background)
    tight_events = max(
        _as_one_count(weight, mean, mean), float(background @ weight / max(weight.sum(), 1e-300))
    )

    variance, third_moment = mean.copy(), mean.copy()
    for region in (region for region in model.declared.regions if region.by_weights):
        loose = model.setup.loose_part(region.name)
        events, unit = model.plain_rates.at(values[0])[loose.bins], np.array(loose.unit)
        variance[region.bins] += events * unit**2
        third_moment[region.bins] += events * unit**3
    if (third_moment <= variance).all():  # as it is with weights below 1
        return tight_events
    return min(tight_events, _as_one_count(weight * mean / (variance + 1e-300), variance, third_moment))


def _first_crossing(signals: Array, cls: Array) -> float:
    return float(signals[np.argmax(cls < 0.05)])


def limit_shortfall(events: float) -> float:
    """The share by which the asymptotic 95% limit lies below the exact one, for one count with this background. It is
    the worst for the counts from 1 sigma below the background up to it."""
    signals = np.geomspace(1, 5 + 4 * math.sqrt(events), 600)

    def rise(count: float, signal: Array | float) -> Array:
        return np.asarray(2 * (signal - xlogy(count, 1 + signal / (events + 1e-9))))

    shortfalls = []
    for count in range(max(math.floor(events - math.sqrt(events)), 0), math.floor(events) + 1):
        exact = gammaincc(count + 1, events + signals) / gammaincc(count + 1, events)
        root = np.sqrt(rise(events, signals))
        shift = (rise(count, signals) - root**2) / (2 * root)
        asymptotic = ndtr(-shift - root) / ndtr(-shift)
        shortfalls.append(1 - _first_crossing(signals, asymptotic) / _first_crossing(signals, exact))
    return max(shortfalls)


def significance_excess(events: float) -> float:
    """By how many sigma the asymptotic significance exceeds the exact one, for the first count beyond 3 sigma."""
    background, counts = max(events, 1e-3), np.arange(math.floor(events) + 1, 10 * events + 20)
    asymptotic = np.sqrt(2 * (counts * np.log(counts / background) - counts + background))
    first = int(np.argmax(asymptotic > 3))
    return float(asymptotic[first] + ndtri(gammainc(counts[first], background)))


def few_event_warnings(statistic: Statistic, mu: float) -> list[str]:
    events = deciding_events(statistic, mu)
    if events >= ENOUGH_EVENTS:
        return []
    return [
        f"counts are too low for the asymptotic formulae (about {events:.2g} background events matter; they need "
        f"{ENOUGH_EVENTS}). Going by one count of that size, a limit may be {limit_shortfall(events):.0%} too low, "
        f"and a significance {significance_excess(events):.1f} sigma too high; use toys"
    ]
