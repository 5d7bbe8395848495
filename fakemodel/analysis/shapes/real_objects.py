"""The shapes that ``build`` gives the samples of real objects: simulations, and a signal without one."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fakemodel.analysis.counting.counts import Counted
from fakemodel.analysis.shapes.grouping import ONE_GROUP, Grouping, Pattern, groups_for
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.workspace.building.shape_components import Composition, Grouped

# With so many simulated events for each one in the data, a shape's error adds under 2.5% to that of the counts.
AMPLE_SIMULATION = 20
MOST_CHANGE = 3.0  # of the logarithm of a share, at 1 sigma of a systematic


def with_floor(sums: Array, squares: Array, unit: float) -> tuple[Array, Array]:
    """Sums of weights that are all above 0, and the errors of their logarithms. ``unit`` is a typical weight.

    Weights that cancel count as half their error. An empty entry may well hold events, so it gets half an event, or
    less if that would make more than two in all. Either triples at +1 sigma. With wider errors, many such entries
    would let the sample fit the data's fluctuations, and take events from the fakes.
    """
    is_empty, errors = squares <= 0, np.sqrt(squares)
    floor = unit * min(0.5, 2 / max(1, int(is_empty.sum())))
    errors = np.where(is_empty, 2 * floor, errors)
    values = np.maximum(sums, errors / 2)
    return values, np.log1p(errors / values)


def _label(pattern: Pattern) -> str:
    return "R" * len(pattern) if pattern[0] == ONE_GROUP else " ".join(f"{group}:R" for group in pattern)


class RealShapes:
    """Every shape allows each pattern of groups that one of the ``samples``, which start with the data, has."""

    def __init__(
        self, categories: Sequence[MapCategory], side: Sequence[str], samples: Sequence[Counted], fewest: int
    ) -> None:
        """``fewest`` is the number of objects to allow if no sample has an event."""
        self.categories, self.side, self.samples, self.fewest = categories, side, samples, fewest

    def simulated(
        self, sample: Counted, varied: Mapping[str, tuple[Counted, Counted]], events: float, name: str
    ) -> Composition | Grouped:
        """Real objects as simulated, and as ``varied`` by each systematic. The data may hold so many ``events``."""
        if not sample.weights.any():
            return self._shape(sample, 1.0, False, name)
        unit = sample.squares.sum() / np.abs(sample.weights).sum()
        effective_events = sample.weights.sum() ** 2 / sample.squares.sum()
        shape = self._shape(sample, unit, effective_events < AMPLE_SIMULATION * events, name)
        syst = {}
        for key, sides in varied.items():
            hi, lo = (self._log_changes(sample, side, unit) for side in sides)
            if hi or lo:
                syst[key] = {"hi": hi, "lo": lo}
        return dataclasses.replace(shape, syst=syst)

    def _log_changes(self, nominal: Counted, varied: Counted, unit: float) -> Json:
        """Of the shares that a variation moves. Half an event of each keeps the sparse ones from jumping."""
        grouping, patterns = self._patterns(nominal)
        both = nominal, varied
        by_pattern = [grouping.sums(own, own.weights) for own in both]
        entries: dict[str, tuple[Iterable[str], list[Any]]] = {
            "weights": (map(_label, patterns), [[sums.get(p, 0.0) for p in patterns] for sums in by_pattern]),
            "beta_real": (
                (item.name for item in self.categories),
                [own.by_category(len(self.categories)) for own in both],
            ),
        }
        found = {}
        for key, (labels, sums) in entries.items():
            before, after = np.maximum(sums, 0)
            if before.any() and after.any():
                after *= before.sum() / after.sum()
                changes = np.clip(np.log((after + unit / 2) / (before + unit / 2)), -MOST_CHANGE, MOST_CHANGE)
                if np.abs(changes).max() > 1e-9:
                    found[key] = dict(zip(labels, changes.tolist()))
        return found

    def _patterns(self, sample: Counted) -> tuple[Grouping, list[Pattern]]:
        grouping = groups_for(self.categories, self.side, sample)
        if patterns := grouping.patterns(self.samples):
            return grouping, patterns
        return Grouping(self.categories), [(ONE_GROUP,) * self.fewest]

    def any_signal(self, tight: Counted, name: str) -> Composition | Grouped:
        """Real objects like those of the data's events in which all objects are ``tight``.

        Those events are merged, so this shape only says how many events with a loose object go with them.
        """
        real = np.array([category.real.value for category in self.categories] + [1.0])
        all_tight = real[tight.cells.category].prod(axis=1)
        weights = tight.events / np.maximum(all_tight, 0.1)
        return self._shape(tight._replace(weights=weights, squares=weights), 1.0, False, name)

    def _shape(self, sample: Counted, unit: float, is_uncertain: bool, name: str) -> Composition | Grouped:
        grouping, patterns = self._patterns(sample)
        sums, squares = (grouping.sums(sample, values) for values in (sample.weights, sample.squares))
        weights, weight_errors = with_floor(
            np.array([sums.get(pattern, 0.0) for pattern in patterns]),
            np.array([squares.get(pattern, 0.0) for pattern in patterns]),
            unit,
        )
        size = len(self.categories)
        beta, beta_errors = with_floor(
            sample.by_category(size), sample._replace(weights=sample.squares).by_category(size), unit
        )
        labels, names = [_label(pattern) for pattern in patterns], [item.name for item in self.categories]
        stat = {}
        if is_uncertain and len(labels) > 1:
            stat["weights"] = dict(zip(labels, weight_errors.tolist()))
        if is_uncertain and len(names) > len(grouping.names):
            stat["beta_real"] = dict(zip(names, beta_errors.tolist()))
        shares = dict(zip(labels, (weights / weights.sum()).tolist()))
        beta_real = dict(zip(names, (beta / beta.sum()).tolist()))
        if len(grouping.names) == 1:
            return Composition(shares, beta_real, floating=[], name=name, stat=stat)
        return Grouped(grouping.members, shares, beta_real, floating=[], name=name, stat=stat)
