"""The shape that ``build`` gives the fakes. Its nominal values are rough estimates from the data."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from fakemodel.analysis.counting.counts import Counted
from fakemodel.analysis.shapes.grouping import ONE_GROUP, Grouping, Pattern, flavours, groups_by, groups_for
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.methods.estimate import makeup_label
from fakemodel.methods.inversion import blocks_by_charges, event_weights, states
from fakemodel.objects.selection import Selection
from fakemodel.support.arrays import Array
from fakemodel.workspace.building.shape_components import (
    AnyShape,
    Composition,
    Free,
    Grouped,
    Pooled,
    Tree,
    fake_terms,
)

SHAPES = ("auto", "pooled", "composition", "grouped", "tree", "free")

# How the log odds of being real change per standard deviation of an object's property, before the data speak.
# Real objects tend to be the harder ones. Wider tilts raise the bias on events that are all fake.
MOMENTUM_SLOPE, MOMENTUM_TILT = 1.0, 0.6
FLAVOUR_TILT, OTHER_TILT = 0.7, 0.25


def matrix_weights(
    data: Counted,
    categories: Sequence[MapCategory],
    counted: Callable[[Array, int], Array],
    selection: Selection | None = None,
) -> Array:
    """The weight of each cell. ``counted`` takes the numbers of fake objects and of all objects."""
    efficiency = np.array([(item.real.value, item.fake_efficiency) for item in categories])
    weights = np.zeros(len(data.cells))
    for rows, cells, passes in blocks_by_charges(data.cells, selection):
        table = passes & counted(states(cells.positions)[1].sum(axis=1), cells.positions)
        real_efficiency, fake_efficiency = efficiency.T[:, cells.category]
        weights[rows], _ = event_weights(
            table, real_efficiency, fake_efficiency, cells.is_loose, slopes=False
        )
    return weights


def _normal_scores(values: Sequence[float], objects: Array) -> Array:
    """Each category's rank among the objects, on the scale of a unit Gaussian."""
    inverse = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(inverse, objects) / objects.sum()
    return np.asarray(np.clip(ndtri(np.cumsum(shares) - shares / 2), -2, 2).round(2)[inverse])


def _properties(categories: Sequence[MapCategory], objects: Array) -> dict[str, Array]:
    """The ways in which real objects may differ from fake ones: in flavour, and along each axis of the maps.

    A tilt along each adds a chance to take up an upward fluctuation of the tight objects, so they are few and smooth.
    """
    found = {}
    for variable in dict.fromkeys(name for category in categories for name in category.ranges):
        has_it = np.array([variable in category.ranges for category in categories])
        ranges = [category.ranges[variable] for category in categories if variable in category.ranges]
        order = {span: rank for rank, span in enumerate(sorted(set(ranges)))}
        scores = np.zeros(len(categories))
        scores[has_it] = _normal_scores([order[span] for span in ranges], objects[has_it])
        if len(order) > 1:
            found[variable] = scores
    own = np.array(flavours(categories))
    for flavour in np.unique(own)[1:]:
        found[str(flavour)] = np.where(own == flavour, 1.0, -1.0)
    return found


def _shares(values: dict[str, float]) -> dict[str, float]:
    return {key: value / sum(values.values()) for key, value in values.items()}


class FakeShapes:
    """``samples`` start with the data. The fakes may have every pattern of groups that one of them has."""

    def __init__(
        self, categories: Sequence[MapCategory], side: Sequence[str], samples: Sequence[Counted], fewest: int
    ) -> None:
        """``fewest`` is the number of objects to allow if no sample has an event."""
        self.categories, self.side, self.samples = categories, side, samples
        self.sizes = sorted({m for sample in samples for m in sample.cells.multiplicity.tolist()}) or [fewest]

    def shape(self, kind: str, data: Counted, name: str) -> AnyShape:
        """For the part ``data`` of the data, such as one bin."""
        objects = data.by_category(len(self.categories)) + 0.5
        beta = self._by_name(objects / objects.sum())
        if kind == "free":
            return Free(self.sizes, name=name)
        if kind == "tree":
            return Tree(self.sizes, list(beta.values()), floating=["alpha", "beta"], name=name)
        if kind in ("auto", "pooled"):
            return self._pooled(data, objects, name)
        # Without real objects in the data, each category's real share would take up its upward fluctuations.
        floating = ["weights", *(["beta_real"] if self._shows_real_objects(data) else []), "beta_fake"]
        grouping = Grouping(self.categories)
        if kind == "grouped":
            grouping = groups_by(self.categories, flavours(self.categories), self.side)
        if len(grouping.names) > 1:
            weights = self._term_weights(data, grouping)
            return Grouped(grouping.members, weights, beta, beta, floating=floating, name=name)
        return Composition(_shares(self._makeup_events(data)), beta, beta, floating=floating, name=name)

    def _by_name(self, values: Array) -> dict[str, float]:
        return {category.name: value for category, value in zip(self.categories, values.tolist())}

    def _patterns(self, grouping: Grouping) -> list[Pattern]:
        if len(grouping.names) == 1:
            return [(ONE_GROUP,) * m for m in self.sizes]
        every = itertools.combinations_with_replacement(grouping.names, self.sizes[0])
        return grouping.patterns(self.samples) or list(every)

    def _with_fakes(self, data: Counted, grouping: Grouping, fakes: int) -> dict[Pattern, float]:
        """The matrix method's events with so many fake objects."""
        weights = matrix_weights(data, self.categories, lambda fake, m: fake == fakes)
        return grouping.sums(data, data.events * weights)

    def _shows_real_objects(self, data: Counted) -> bool:
        """Whether the matrix method finds events with both real and fake objects, at 3 sigma."""
        weights = matrix_weights(data, self.categories, lambda fake, m: (fake > 0) & (fake < m))
        return bool(data.events @ weights > 3 * math.sqrt(data.events @ weights**2))

    def _makeup_events(self, data: Counted) -> dict[str, float]:
        """The matrix method's events of each make-up, kept above 0."""
        found = {}
        for fakes in range(1, self.sizes[-1] + 1):
            events = self._with_fakes(data, Grouping(self.categories), fakes)
            for m in self.sizes:
                if m >= fakes:
                    found[makeup_label(m, fakes)] = max(events.get((ONE_GROUP,) * m, 0), 0.1)
        return found

    def _term_weights(self, data: Counted, grouping: Grouping) -> dict[str, float]:
        """The matrix method's events by pattern and number of fakes, kept above 0, and shared among the terms."""
        weights: dict[str, float] = {}
        for fakes in range(1, self.sizes[-1] + 1):
            events = self._with_fakes(data, grouping, fakes)
            for pattern in self._patterns(grouping):
                terms = [term for term in fake_terms(pattern) if term.count(":F") == fakes]
                weights |= {term: max(events.get(pattern, 0), 0.1) / len(terms) for term in terms}
        return _shares(weights)

    def _pooled(self, data: Counted, objects: Array, name: str) -> Pooled:
        grouping = groups_for(self.categories, self.side, data)
        events = grouping.sums(data, data.events)
        patterns = {" ".join(pattern): events.get(pattern, 0) + 0.1 for pattern in self._patterns(grouping)}
        by_makeup = self._makeup_events(data)
        makeup: dict[str, float] = {}
        for m in self.sizes:
            makeup |= _shares({label: n for label, n in by_makeup.items() if len(label) == m})
        # A lone object is fake, so there is nothing to tilt.
        properties = _properties(self.categories, objects) if self.sizes[-1] > 1 else {}
        widths = dict.fromkeys(flavours(self.categories), FLAVOUR_TILT) | {"pt": MOMENTUM_TILT}
        tilts = {
            key: self._by_name(widths.get(key, OTHER_TILT) * scores) for key, scores in properties.items()
        }
        return Pooled(
            grouping.members,
            _shares(patterns),
            makeup,
            self._by_name(objects / objects.sum()),
            self._by_name(MOMENTUM_SLOPE * properties["pt"]) if "pt" in properties else None,
            tilts,
            floating=["patterns", "makeup", "beta"],
            name=name,
        )
