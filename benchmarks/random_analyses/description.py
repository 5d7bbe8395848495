"""An analysis and its events, as plain records."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

FLAVOURS = ("el", "mu")
LOOSE_PT = 10
LOOSE_ETA = 2.4
MAP_EDGES = (LOOSE_PT, 30, math.inf)
GOOD_BLOCKS = (2, 8)  # the first and the last certified block of every run
MEASUREMENT_MET = 50  # the measurement region lies below this, and all others above
SET_SIZE = 7


@dataclass(frozen=True)
class Lepton:
    flavour: str
    pt: float
    eta: float
    charge: int
    tight: bool


@dataclass(frozen=True)
class Event:
    run: int
    block: int
    number: int
    leptons: tuple[Lepton, ...]
    jet_pts: tuple[float, ...]
    met: float  # NaN in a faulty event
    met_up: float
    ht: float
    ht_up: float
    triggered: bool
    matched: bool
    generator_weight: float
    pileup: float
    pileup_up: float  # NaN in a faulty event
    pileup_down: float
    theory_factors: tuple[float, ...]


def eft_terms(event):
    """The coefficients of 1, c and c squared in its weight."""
    amplitude = event.number % 7 / 4 - 0.5
    return [1.0, 2 * amplitude, amplitude**2 + 0.1]


@dataclass(frozen=True)
class Expression:
    """What the analysis file says, and the same in Python as a function of an event and its loose leptons."""

    text: str
    evaluate: Callable = field(repr=False)
    feature: str | None = None


@dataclass(frozen=True)
class Selection:
    """``accepts`` takes the loose leptons, falling in pT."""

    text: str
    accepts: Callable = field(repr=False)
    fewest_leptons: int
    feature: str | None = None

    @property
    def is_same_sign(self):
        return self.text.endswith("SS")


@dataclass(frozen=True)
class Side:
    """What the analysis file says, and the event that a simulated event turns into."""

    entry: float | dict
    vary: Callable = field(repr=False)


@dataclass(frozen=True)
class Map:
    """One value for each bin of ``MAP_EDGES``. A measured map has none."""

    source: str  # "number", "table" or "measured"
    values: tuple[float, ...] = ()


Maps = dict[tuple[str, str], Map]  # by kind ("real", "fake" or "factor") and flavour


@dataclass(frozen=True)
class Era:
    name: str
    luminosity: float
    maps: Maps | None  # in place of those of the analysis
    flip_rate: float | None


@dataclass(frozen=True)
class Sample:
    name: str
    role: str
    events: dict[str, list[Event]] = field(repr=False)  # by era
    file_format: str
    has_friends: bool = False
    only_matched: bool = False
    cross_section: float | None = None
    sum_of_weights: dict[str, float] | None = None  # by era
    has_runs_tree: bool = False
    scale: float = 1.0  # a factor in its weight
    coupling: float | None = None  # the value of its one EFT coupling
    truth_edges: tuple[int, ...] = ()  # of the event number, into which it is unfolded

    @property
    def is_measured(self):
        return self.coupling is not None or bool(self.truth_edges)


@dataclass(frozen=True)
class Region:
    name: str
    role: str
    selection: Selection
    met_range: tuple[float, float]
    cut: Expression | None
    variable: Expression | None
    edges: tuple[float, ...]
    objects: int | None
    blind: bool
    maps: Maps

    @property
    def reads_tight(self):
        return any(part and "[tight]" in part.text for part in (self.cut, self.variable))

    @property
    def passes_only_if_all_tight(self):
        """Whether no event can be tight with a lepton that is not. Events have at most three leptons."""
        if "!T" in self.selection.text:
            return False
        has_two = self.cut is not None and self.cut.text == "count() == 2"
        return self.selection.text in ("TT", "3T") or self.objects is not None or has_two

    @property
    def bin_count(self):
        return len(self.edges) - 1 if self.variable else 1


@dataclass(frozen=True)
class WeightSet:
    combine: str
    members: tuple[int, ...] | None
    central: int | None = None
    alpha_s: tuple[int, int] | None = None


@dataclass(frozen=True)
class Systematic:
    name: str
    feature: str
    up: Side | None = None
    down: Side | None = None
    weight_set: WeightSet | None = None
    samples: tuple[str, ...] | None = None
    regions: tuple[str, ...] | None = None
    eras: tuple[str, ...] | None = None
    smooth: bool = False
    symmetrise: bool = False
    shape_only: bool = False


@dataclass(frozen=True)
class Analysis:
    eras: tuple[Era, ...]  # a single one is written without the key ``eras``
    maps: Maps
    flips: Map | None  # for electrons; muons keep their charge
    samples: tuple[Sample, ...]
    regions: tuple[Region, ...]
    systematics: tuple[Systematic, ...]
    nonclosure: float | None
    probe: Expression | None  # a function of one lepton
    needs_trigger: bool
    has_good_runs: bool
    drop_invalid: bool

    @property
    def simulations(self):
        return [sample for sample in self.samples if sample.role != "data"]

    @property
    def backgrounds(self):
        return [sample for sample in self.samples if sample.role == "background"]

    @property
    def uses_fake_factors(self):
        return bool(self.maps) and ("real", "el") not in self.maps

    def maps_in(self, era):
        return era.maps or self.maps

    def measures_in(self, era):
        return any(entry.source == "measured" for entry in self.maps_in(era).values())

    @property
    def measures_maps(self):
        return any(self.measures_in(era) for era in self.eras)
