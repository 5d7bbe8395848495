"""Choosing shapes that suit the counted events.

A composition draws each object's category independently. Where the events show that flavours, or the two sides
of a leading-object threshold, are not independent, the categories are put in groups.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from fakemodel.arrays import Array, unique_rows
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.events.counting import Counted
from fakemodel.methods.inversion import event_weights, states
from fakemodel.workspace.cells import multiplicity
from fakemodel.workspace.components import AnyShape, Composition, Free, Grouped, Tree, fake_terms

SHAPES = ("auto", "composition", "grouped", "tree", "free")
DEPENDENT = 0.001  # the p-value below which objects or bins count as not independent


def _patterns(cells: Array, group: Array) -> Array:
    """Each cell's groups, rising after the -1 that pads them."""
    return np.sort(np.where(cells[:, 1:] >= 0, group[cells[:, 1:] // 2], -1), axis=1)


def _independence(counted: Counted, group: Array) -> float:
    """The p-value of a G-test that each object picks its group independently."""
    patterns, inverse = unique_rows(_patterns(counted.cells, group))
    n = np.bincount(inverse, counted.events)
    filled = (patterns[:, :, None] == np.unique(patterns[patterns >= 0])).sum(axis=1)
    sizes, shares = filled.sum(axis=1), n @ filled / (n @ filled).sum()
    logs = gammaln(sizes + 1) - gammaln(filled + 1).sum(axis=1) + xlogy(filled, shares).sum(axis=1)
    statistic = 2 * (n * (np.log(n / np.bincount(sizes, n)[sizes]) - logs)).sum()
    freedom = sum(math.comb(len(shares) + m - 1, m) - 1 for m in set(sizes.tolist())) - (len(shares) - 1)
    return float(chdtrc(freedom, max(statistic, 0))) if freedom > 0 else 1.0


def bins_differ(counted: Counted) -> bool:
    """Whether the categories or the multiplicities depend on the bin, by G-tests."""
    row, position = np.nonzero(counted.cells[:, 1:] >= 0)
    tables = [
        (row, counted.cells[row, 1 + position] // 2),
        (np.arange(len(counted.cells)), multiplicity(counted.cells)),
    ]
    for rows, kinds in tables if len(row) else ():
        bins, kinds = (
            np.unique(values, return_inverse=True)[1] for values in (counted.cells[rows, 0], kinds)
        )
        table = np.zeros((bins.max() + 1, kinds.max() + 1))
        np.add.at(table, (bins, kinds), counted.events[rows])
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        freedom = bins.max() * kinds.max()
        if freedom and chdtrc(freedom, max(2 * xlogy(table, table / expected).sum(), 0)) < DEPENDENT:
            return True
    return False


def matrix_weights(
    data: Counted, categories: Sequence[MapCategory], counted: Callable[[Array, Array, int], Array]
) -> Array:
    """The weight of each cell. ``counted`` takes the numbers of tight and of fake objects, and their total."""
    efficiency = np.array([(item.real.value, item.fake_efficiency) for item in categories])
    sizes, weights = multiplicity(data.cells), np.zeros(len(data.cells))
    for m in np.unique(sizes).tolist():
        objects = data.cells[sizes == m, 1 : 1 + m]
        own, (loose, fake) = efficiency[objects // 2], (state.sum(axis=1) for state in states(m))
        table = counted(m - loose, fake, m)
        weights[sizes == m] = event_weights(table, own[..., 0], own[..., 1], objects % 2 == 1, slopes=False)[
            0
        ]
    return weights


def _side(category: MapCategory, threshold: float) -> str:
    low, high = category.ranges.get("pt", (-math.inf, math.inf))
    return "soft" if high <= threshold else "hard" if low >= threshold / 1.03 else "middle"


def choose_groups(
    categories: Sequence[MapCategory], samples: Sequence[Counted], always: bool
) -> list[str] | None:
    """The group of each category, or None if one group will do. ``samples`` start with the data."""
    samples = [sample for sample in samples if len(sample.cells)]
    threshold = min((sample.leading for sample in samples), default=math.inf)
    if threshold < 1.3 * min((sample.softest for sample in samples), default=0):  # all objects share one cut
        threshold = math.inf
    ways = []
    for names in ([item.flavour for item in categories], [_side(item, threshold) for item in categories]):
        group = np.unique(names, return_inverse=True)[1]
        if group.any() and (always or any(_independence(sample, group) < DEPENDENT for sample in samples)):
            ways.append(names)
    return ["_".join(words) for words in zip(*ways)] if ways else None


class Shaper:
    """Shapes over the given categories, for every pattern of groups that some sample has."""

    def __init__(
        self,
        categories: Sequence[MapCategory],
        groups: Sequence[str] | None,
        cells: Array,
        sizes: Sequence[int],
    ) -> None:
        """``sizes`` are the multiplicities to allow if there are no ``cells``."""
        self.categories = categories
        self.names = names = [item.name for item in categories]
        self._labels, self._group = np.unique(groups or [""] * len(names), return_inverse=True)
        self.groups = groups and {
            str(g): [n for n, own in zip(names, groups) if own == g] for g in self._labels
        }
        self.patterns = self._keys(np.unique(_patterns(cells, self._group), axis=0)) or [
            [""] * m for m in sizes
        ]
        self.sizes = sorted({len(pattern) for pattern in self.patterns})

    def _keys(self, patterns: Array) -> list[list[str]]:
        return [[str(self._labels[g]) for g in row if g >= 0] for row in patterns]

    def _shape(
        self, weights: dict[str, float], betas: list[Array | None], floating: list[str], name: str
    ) -> AnyShape:
        shares = {key: value / sum(weights.values()) for key, value in weights.items()}
        listed = [None if b is None else dict(zip(self.names, (b / b.sum()).tolist())) for b in betas]
        if self.groups:
            return Grouped(self.groups, shares, *listed, floating=floating, name=name)
        plain = {
            "".join(sorted(key.replace(":", "").replace(" ", ""), reverse=True)): v
            for key, v in shares.items()
        }
        return Composition(plain, *listed, floating=floating, name=name)

    def _shows_real_objects(self, data: Counted) -> bool:
        """Whether the matrix method finds events with both real and fake objects, at 3 sigma."""
        weights = matrix_weights(data, self.categories, lambda tight, fake, m: (fake > 0) & (fake < m))
        return bool(data.events @ weights > 3 * math.sqrt(data.events @ weights**2))

    def _fake_weights(self, data: Counted) -> dict[str, float]:
        """The matrix method's events by pattern and number of fakes, kept above 0, and shared among the terms."""
        patterns, inverse = unique_rows(_patterns(data.cells, self._group))
        found: dict[tuple[str | int, ...], float] = {}
        for k in range(1, self.sizes[-1] + 1):
            weights = matrix_weights(data, self.categories, lambda tight, fake, m, k=k: fake == k)  # type: ignore[misc]
            sums = np.bincount(inverse, data.events * weights).tolist()
            found |= {(*key, k): total for key, total in zip(self._keys(patterns), sums)}
        result = {}
        for pattern in self.patterns:
            fakes = {term: sum(word.endswith(":F") for word in term.split()) for term in fake_terms(pattern)}
            for term, k in fakes.items():
                result[term] = max(found.get((*pattern, k), 0), 0.1) / list(fakes.values()).count(k)
        return result

    def fakes(self, kind: str, data: Counted, name: str) -> AnyShape:
        """Its nominal values are rough estimates from the data.

        ``beta_real`` floats only if the data show real objects. Otherwise each category's real share would
        take up upward fluctuations of the tight objects, and no downward ones.
        """
        beta = data.by_category(len(self.names)) + 0.5
        if kind == "free":
            return Free(self.sizes, name=name)
        if kind == "tree":
            return Tree(self.sizes, (beta / beta.sum()).tolist(), floating=["alpha", "beta"], name=name)
        floating = [
            "weights",
            *(["beta_real"] if self._shows_real_objects(data) else []),
            "beta_fake",
        ]
        return self._shape(self._fake_weights(data), [beta, beta], floating, name)

    def any_signal(self, name: str) -> AnyShape:
        """Real objects in categories that float, so that the limit holds for any signal."""
        weights = {" ".join(f"{group}:R" for group in pattern): 1.0 for pattern in self.patterns}
        return self._shape(weights, [None, None], ["weights", "beta_real"], name)

    def simulated(self, sample: Counted, name: str) -> AnyShape | None:
        """Real objects as simulated, or None without events. A negative sum of weights counts as 0."""
        patterns, inverse = unique_rows(_patterns(sample.cells, self._group))
        beta = np.maximum(sample.by_category(len(self.names)), 0)
        filled = np.append(np.bincount(self._group, beta) > 0, True)
        weights = {
            " ".join(f"{group}:R" for group in key): total
            for key, row, total in zip(
                self._keys(patterns), patterns, np.bincount(inverse, sample.weights).tolist()
            )
            if total > 0 and filled[row].all()
        }
        return self._shape(weights, [beta, None], [], name) if weights else None
