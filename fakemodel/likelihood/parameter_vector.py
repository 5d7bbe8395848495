"""The parameters of a setup as one vector, with their bounds and constraints."""

import math
from functools import cached_property

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model.parameters import FREE_KINDS, Kind, Origin
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array, offsets

MAX_PARAMETERS = 6000


class ParameterVector:
    """Each array has one entry for each parameter. ``gauss`` and ``poisson`` list the constrained ones, and
    ``blocks`` those that are shares of one whole."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._has_kind: dict[tuple[Kind, ...], Array] = {}
        sets = list(self.setup.parameters.values())
        starts = offsets([len(item.labels) for item in sets]).tolist()
        if starts[-1] > MAX_PARAMETERS:
            raise InputError(f"the model has {starts[-1]:,} parameters; the limit is {MAX_PARAMETERS:,}")
        self.first = {item.name: start for item, start in zip(sets, starts)}
        self.labels = [label for item in sets for label in item.labels]
        self.size = max(1, len(self.labels))  # a model without parameters gets one that is fixed

        def joined(field: str) -> Array:
            return np.concatenate([getattr(item, field) for item in sets] or [[0.0]]).astype(float)

        self.inits, self.widths, self.auxdata = joined("inits"), joined("widths"), joined("auxdata")
        fixed = joined("fixed") > 0
        self.lower = np.where(fixed, self.inits, joined("lower"))
        self.upper = np.where(fixed, self.inits, joined("upper"))
        self.kinds = np.array([item.kind for item in sets for _ in item.labels] or [Kind.NORMFACTOR])
        self.origins = [item.note.origin for item in sets for _ in item.labels] or [None]
        self.is_normalisation = np.array([origin is Origin.NORMALISATION for origin in self.origins])
        constraint = np.array([item.constraint for item in sets for _ in item.labels] or [""])
        self.gauss = np.flatnonzero((constraint == "gauss") & (self.widths > 0))
        self.poisson = np.flatnonzero((constraint == "poisson") & (self.widths > 0))
        blocks = [self.first[item.name] + block for item in sets for block in item.blocks]
        self.blocks = [block for block in blocks if not fixed[block].any()]
        poi = self.setup.parameters.get(self.setup.poi)
        self.poi = self.first[poi.name] if poi and len(poi.labels) == 1 else None

    @cached_property
    def is_poi(self) -> Array:
        places = [self.first[name] for name in self.setup.measurement.pois if name in self.first]
        return np.isin(np.arange(self.size), [*places, -1 if self.poi is None else self.poi])

    @cached_property
    def curved(self) -> Array:
        """The free parameters that act through formulas, and so may give the likelihood several minima."""
        places = np.array(sorted(self.first[name] for name in self.setup.in_formulas), int)
        return places[(self.lower[places] < self.upper[places]) & (self.kinds[places] == Kind.NORMFACTOR)]

    @cached_property
    def is_rate(self) -> Array:
        """The free factors that scale a yield, and cannot be negative."""
        found = self.has_kind(*FREE_KINDS) & ((self.lower >= 0) | (self.lower == -math.inf))
        found[self.curved] = False
        return np.asarray(found)

    def has_kind(self, *kinds: Kind) -> Array:
        """For each parameter."""
        if kinds not in self._has_kind:
            self._has_kind[kinds] = np.isin(self.kinds, kinds)
        return self._has_kind[kinds]

    def by_name(self, vector: Array) -> dict[str, Array]:
        sets = self.setup.parameters
        return {name: vector[first : first + len(sets[name].labels)] for name, first in self.first.items()}
