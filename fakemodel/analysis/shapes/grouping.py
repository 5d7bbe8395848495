"""Putting categories in groups, so that objects are independent within each pattern of groups.

A threshold on the leading object ties the objects of an event together, and so does a cut on their flavours.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from fakemodel.analysis.counting.counts import Counted
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.objects.cells import ABSENT
from fakemodel.support.arrays import Array, unique_rows

DEPENDENT = 0.001  # the p-value below which objects or bins count as not independent
ONE_GROUP = "all"

Pattern = tuple[str, ...]
"""The group of each object of an event, in alphabetical order."""


class Grouping:
    """Groups for the categories: one for each combination of the labels in ``ways``, such as flavour and side."""

    def __init__(self, categories: Sequence[MapCategory], *ways: Sequence[str]) -> None:
        labels = ["_".join(words) for words in zip(*ways)] or [ONE_GROUP] * len(categories)
        self.names = sorted(set(labels))
        self.index = np.array([self.names.index(label) for label in labels])  # by category
        self.members: dict[str, list[str]] = {name: [] for name in self.names}
        for category, label in zip(categories, labels):
            self.members[label].append(category.name)

    def sums(self, sample: Counted, values: Array) -> dict[Pattern, float]:
        """The sum of ``values``, one for each cell, in each pattern that the sample has."""
        groups = np.where(sample.cells.is_present, self.index[sample.cells.category], ABSENT)
        rows, inverse = unique_rows(np.sort(groups, axis=1))
        patterns = [tuple(self.names[g] for g in row if g != ABSENT) for row in rows]
        return dict(zip(patterns, np.bincount(inverse, values).tolist()))

    def patterns(self, samples: Sequence[Counted]) -> list[Pattern]:
        """Those that any of the samples has."""
        found = {pattern for sample in samples for pattern in self.sums(sample, sample.events)}
        return sorted(found, key=lambda pattern: (len(pattern), pattern))


def are_dependent(categories: Sequence[MapCategory], labels: Sequence[str], sample: Counted) -> bool:
    """Whether a G-test rejects that each object picks its label independently."""
    grouping = Grouping(categories, labels)
    events = grouping.sums(sample, sample.events)
    if not events:
        return False
    n = np.array(list(events.values()))
    filled = np.array([[pattern.count(name) for name in grouping.names] for pattern in events])
    filled = filled[:, filled.any(axis=0)]
    sizes, shares = filled.sum(axis=1), n @ filled / (n @ filled).sum()
    log_multinomial = gammaln(sizes + 1) - gammaln(filled + 1).sum(axis=1) + xlogy(filled, shares).sum(axis=1)
    log_observed = np.log(n / np.bincount(sizes, n)[sizes])
    statistic = 2 * n @ (log_observed - log_multinomial)
    freedom = sum(math.comb(len(shares) + m - 1, m) - 1 for m in set(sizes.tolist())) - (len(shares) - 1)
    return freedom > 0 and bool(chdtrc(freedom, max(statistic, 0)) < DEPENDENT)


def _depends_on_bin(bins: Array, kinds: Array, events: Array) -> bool:
    """A G-test on the table of bins against kinds."""
    bins, kinds = (np.unique(values, return_inverse=True)[1] for values in (bins, kinds))
    table = np.zeros((bins.max() + 1, kinds.max() + 1))
    np.add.at(table, (bins, kinds), events)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    statistic, freedom = 2 * xlogy(table, table / expected).sum(), bins.max() * kinds.max()
    return freedom > 0 and bool(chdtrc(freedom, max(statistic, 0)) < DEPENDENT)


def bins_differ(sample: Counted) -> bool:
    """Whether the categories or the multiplicities depend on the bin."""
    cells = sample.cells
    if not len(cells):
        return False
    row, position = cells.each_object()
    if _depends_on_bin(cells.bin[row], cells.category[row, position], sample.events[row]):
        return True
    return _depends_on_bin(cells.bin, cells.multiplicity, sample.events)


def flavours(categories: Sequence[MapCategory]) -> list[str]:
    return [category.flavour for category in categories]


def sides(categories: Sequence[MapCategory], samples: Sequence[Counted]) -> list[str]:
    """Where each category lies against the threshold on the leading pT that the events show."""
    threshold = min(sample.leading for sample in samples)
    if threshold < 1.3 * min(sample.softest for sample in samples):  # all objects share one cut
        threshold = math.inf
    found = []
    for category in categories:
        low, high = category.ranges.get("pt", (-math.inf, math.inf))
        found.append("soft" if high <= threshold else "hard" if low >= threshold / 1.03 else "middle")
    return found


def groups_by(categories: Sequence[MapCategory], *ways: Sequence[str]) -> Grouping:
    """By those of the ``ways`` that tell some categories apart."""
    return Grouping(categories, *(labels for labels in ways if len(set(labels)) > 1))


def groups_for(categories: Sequence[MapCategory], side: Sequence[str], sample: Counted) -> Grouping:
    """By the side of the threshold, and by flavour too if the sample's flavours depend on each other."""
    if are_dependent(categories, flavours(categories), sample):
        return groups_by(categories, flavours(categories), side)
    return groups_by(categories, side)
