"""The statistical errors of a channel with ``autoMCStats``."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.frameworks.cards.card import BinStatistics
from fakemodel.model import made_up
from fakemodel.model.modifier import Modifier
from fakemodel.model.modifiers.automcstats import AutoMCStats
from fakemodel.model.modifiers.shapesys import ShapeSys
from fakemodel.support.arrays import Array, ratio


def _effective_events(yields: Array, errors: Array) -> Array:
    return np.floor(0.5 + ratio(yields**2, errors**2))


class Simulated(NamedTuple):
    process: str
    yields: Array
    errors: Array
    factor: float  # of its rateParams, at their initial values
    is_signal: bool


def bin_statistics(
    channel: str, rule: BinStatistics, processes: Sequence[Simulated]
) -> Iterator[tuple[str, Modifier]]:
    """Each with its process. A bin with more simulated events than the threshold has one Gaussian for all processes.
    In any other, each process has its own parameter, which is a Poisson count if its events are that few too."""
    judged = [own for own in processes if rule.with_signal or not own.is_signal]
    nothing = np.zeros(len(processes[0].yields))
    total = sum((own.factor * own.yields for own in judged), nothing)
    error = np.sqrt(sum(((own.factor * own.errors) ** 2 for own in judged), nothing))
    is_shared = (error > 0) & (_effective_events(total, error) > rule.threshold)
    for name, yields, errors, *_ in processes:
        events, is_apart = _effective_events(yields, errors), (error > 0) & ~is_shared & (yields > 0)
        is_poisson = is_apart & (yields >= 0.999 * errors) & (events <= rule.threshold)
        for modifier in (
            AutoMCStats(made_up.SHARED_STATISTICS.name(channel, name), errors * is_shared),
            AutoMCStats(made_up.STATISTICS.name(channel, name), errors * (is_apart & ~is_poisson)),
            ShapeSys(f"{name}_{channel}_count", ratio(yields, np.sqrt(events)) * is_poisson),
        ):
            if modifier.errors.any():
                yield name, modifier
