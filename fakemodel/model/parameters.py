"""The parameters of a model: what kind each is, where it comes from, and what it is called in a table."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fakemodel.support.arrays import Array


class Kind(enum.StrEnum):
    NORMFACTOR = "normfactor"
    SHAPEFACTOR = "shapefactor"
    THETA = "theta"  # a unit Gaussian. All modifiers of one name share it.
    LUMI = "lumi"
    STATERROR = "staterror"
    SHAPESYS = "shapesys"
    FORMULA = "formula"  # of a modifier alone, whose factor is a function of parameters of other kinds
    # Those of the shapes in the paper's likelihood:
    SHARES = "shares"
    PI = "pi"
    SHARE_ERRORS = "share errors"
    TILTS = "tilts"


FREE_KINDS = (Kind.NORMFACTOR, Kind.SHAPEFACTOR)
STATISTICAL_KINDS = (Kind.SHAPESYS, Kind.STATERROR)
PER_BIN_KINDS = (Kind.SHAPEFACTOR, *STATISTICAL_KINDS)


class Defaults(NamedTuple):
    initial: float
    lower: float
    upper: float
    constraint: str = ""
    settings: tuple[str, ...] = ("bounds",)  # what a measurement may set, beside the initial value


# These are pyhf's, but for the open upper end of free factors.
DEFAULTS = {
    Kind.NORMFACTOR: Defaults(1.0, 0.0, math.inf),
    Kind.SHAPEFACTOR: Defaults(1.0, 0.0, math.inf),
    Kind.THETA: Defaults(0.0, -5.0, 5.0, "gauss", ("bounds", "auxdata")),
    Kind.LUMI: Defaults(1.0, 0.0, math.inf, "gauss", ("bounds", "auxdata", "sigmas")),
    Kind.STATERROR: Defaults(1.0, 1e-10, 10.0, "gauss", ("bounds", "auxdata", "sigmas")),
    Kind.SHAPESYS: Defaults(1.0, 1e-10, 10.0, "poisson", ("bounds", "auxdata", "factors")),
    Kind.SHARES: Defaults(0.0, 0.0, math.inf, settings=()),
    Kind.PI: Defaults(0.0, 0.0, 1.0),
    Kind.SHARE_ERRORS: Defaults(0.0, -10.0, 10.0, "gauss", ("bounds", "auxdata")),
    Kind.TILTS: Defaults(0.0, -10.0, 10.0, "gauss", ("bounds", "auxdata")),
}


class Origin(enum.StrEnum):
    """It decides in which line of a table of uncertainties a parameter counts."""

    SYSTEMATIC = "systematic"  # in a line of its own, or in that of its group
    NORMALISATION = "normalisation"  # a free factor on simulations, such as the POI
    SIMULATION = "simulation statistics"
    EFFICIENCIES = "efficiency statistics"
    FAKES = "fakes"


@dataclass(frozen=True)
class Note:
    """What is known of a parameter beyond the likelihood."""

    origin: Origin | None = None
    label: str | None = None
    group: str | None = None
    part_of: str | None = None  # the systematic that it was split from
    source: str | None = None  # of the statistical error of a map: a digest that only the same maps have


@dataclass(eq=False)
class ParameterSet:
    """The parameters of one name. Every array has one entry per parameter."""

    name: str
    kind: Kind
    labels: list[str]  # as pyhf names them, such as stat[0]
    inits: Array
    lower: Array
    upper: Array
    fixed: Array
    constraint: str  # "gauss", "poisson" or ""
    auxdata: Array
    widths: Array  # sigma of a Gaussian, factor of a Poisson constraint; 0 where there is none
    first: dict[str, int] = field(default_factory=dict)  # staterror: each channel's first parameter
    blocks: list[Array] = field(default_factory=list)  # shares: the entries that float and sum to 1
    note: Note = field(default_factory=Note)

    @classmethod
    def new(cls, name: str, kind: Kind, entries: Sequence[object] | None = None) -> "ParameterSet":
        """One parameter, or one for each of the ``entries``, with the defaults of their kind."""
        labels = [name] if entries is None else [f"{name}[{entry}]" for entry in entries]
        initial, lower, upper, constraint, _ = DEFAULTS[kind]
        columns = np.repeat([initial, lower, upper, initial, float(bool(constraint))], len(labels))
        inits, lowers, uppers, auxdata, widths = columns.reshape(5, -1)
        fixed = np.zeros(len(labels), bool)
        return cls(name, kind, labels, inits, lowers, uppers, fixed, constraint, auxdata, widths)

    @property
    def titles(self) -> list[str]:
        """For people."""
        if not self.note.label:
            return self.labels
        if self.kind in PER_BIN_KINDS:
            return [f"{self.note.label} bin {b}" for b in range(len(self.labels))]
        return [self.note.label]

    def of_channel(self, channel: str, bins: int) -> slice:
        """The entries that act on its bins."""
        first = self.first.get(channel, 0)
        return slice(first, first + bins)
