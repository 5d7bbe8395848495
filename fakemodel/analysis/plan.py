"""What is to be counted, and how it is to enter the workspace. An analysis file makes a plan, and so does ``build``."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, NamedTuple

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.maps import Efficiencies
from fakemodel.errors import InputError
from fakemodel.model.description import Description
from fakemodel.model.measurement import Measurement
from fakemodel.model.modifier import Scaling
from fakemodel.ntuples.inputs import EventFile
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selecting.good_runs import GoodRuns
from fakemodel.ntuples.selecting.regions import EventRegion
from fakemodel.objects.axes import Axis
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json

SIGNAL = "signal"  # the name of a signal that the user has not named
POI = "mu"
UP, DOWN, SET = "up", "down", "set"

Side = tuple[int, str]
"""A place in ``Plan.systematics``, and UP, DOWN or SET."""

OWN: Side = (-1, UP)
EFT: Side = (-2, SET)  # the terms of a weight that is quadratic in some couplings

SumOfWeights = float | Json | None
"""A number, or where the files hold it."""


class EntryError(InputError):
    """The fault of the entry with this ``name`` among the ``entries``, which are "regions" or "samples"."""

    def __init__(self, message: str, entries: str, name: str) -> None:
        super().__init__(message)
        self.entries, self.name = entries, name

    def __reduce__(self) -> tuple[type, tuple[str, str, str]]:
        return type(self), (str(self), self.entries, self.name)


@dataclass(frozen=True)
class MapMeasurement:
    """A map that is measured in a region: in the data, or else in the simulated ``samples``."""

    kind: str
    flavour: str
    axes: Mapping[str, Sequence[float]]
    probe: str | None
    samples: Sequence[str]
    eras: Sequence[str] = ("",)  # that use it


@dataclass(frozen=True)
class Merging:
    """From the right, a bin ends once it has its share of the ``signal`` and the ``background``, and a statistical
    ``error`` of the background below that fraction."""

    signal: float = 0.0
    background: float = 0.0
    error: float = math.inf


@dataclass(frozen=True)
class RegionPlan(EventRegion):
    """A region, and how it enters the likelihood. Each of its distributions, and each map that is measured in it, is
    counted as a further region, which names it as its ``parent``."""

    role: str = "signal"
    categories: str = "loose"  # or "all", for the paper's likelihood
    shapes: str = "auto"  # in that one, whether its bins share them
    objects: int | None = None
    parent: str | None = None
    measurement: MapMeasurement | None = None
    merge: Merging | None = None  # until its bins are merged
    may_overlap: bool = False  # with the others that may
    label: str | None = field(default=None, repr=False)
    axis_label: str | None = field(default=None, repr=False)

    @classmethod
    def of_bins(cls, name: str, selection: str, bins: Json, **more: Any) -> "RegionPlan":
        return cls(
            name,
            EventSelection(selection),
            variable=bins.get("variable"),
            edges=[float(edge) for edge in bins.get("edges", cls.edges)],
            shapes=bins.get("shapes", "auto"),
            merge=Merging(**bins["merge"]) if "merge" in bins else None,
            axis_label=bins.get("label"),
            **more,
        )

    def with_axes(self, axes: Sequence[Axis]) -> "RegionPlan":
        if len(axes) == 1:
            return replace(
                self, variable=axes[0].variable, edges=axes[0].edges, axis_label=axes[0].label, axes=()
            )
        numbers = list(map(float, range(math.prod(axis.size for axis in axes) + 1)))
        return replace(self, variable=None, edges=numbers, axis_label=None, axes=axes)

    @property
    def size(self) -> int:
        """A measurement has two for each bin of its map: for the tight objects, and for the others."""
        if self.measurement:
            return 2 * math.prod(len(edges) - 1 for edges in self.measurement.axes.values())
        return super().size

    @property
    def declared_name(self) -> str:
        return self.parent or self.name

    @property
    def is_fitted(self) -> bool:
        return self.role in ("signal", "control")


@dataclass(frozen=True)
class WeightSet:
    """How the members of a set give its two sides. Members are numbered by their place in an event's list."""

    combine: str
    members: Sequence[int] | None = None  # by default all
    central: int | None = None
    alpha_s: Sequence[int] = ()
    cl: float | None = None  # of the members, if they are not at 1 sigma

    @property
    def special(self) -> list[int]:
        """The members that are not combined with the others."""
        return [*self.alpha_s] if self.central is None else [self.central, *self.alpha_s]

    @property
    def counted(self) -> list[int] | None:
        return None if self.members is None else list(dict.fromkeys([*self.members, *self.special]))

    @property
    def sigmas(self) -> float:
        return NormalDist().inv_cdf((1 + self.cl) / 2) if self.cl else 1.0


@dataclass(frozen=True)
class Systematic:
    """One entry. Those of one name are one parameter."""

    name: str
    samples: Collection[str]
    regions: Collection[str] | None = None
    factors: tuple[float, float] | None = None  # if both sides are plain numbers, in all eras
    measured_in: str | None = None  # a validation region or a closure sample
    weight_set: WeightSet | None = None
    shape_only: bool = False
    symmetrise: bool = False
    smooth: bool = False
    group: str | None = None

    def acts_on(self, sample: str, region: RegionPlan) -> bool:
        return sample in self.samples and (self.regions is None or region.declared_name in self.regions)


@dataclass(frozen=True)
class Variation:
    """Another way to count the same events. Its ``repr`` has what decides the counts."""

    weight: str | None = None
    factor: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    set_factors: str | None = None  # a list of factors, each of which is counted
    members: Sequence[int] | None = None  # those of them that count, if not all
    entries: int | None = None  # how many that list must have, if that is known
    acceptance_only: bool = False  # whether each bin of a truth keeps its yield
    systematic: str = field(default="", repr=False)
    # In place of the nominal one. That of a set is a list, with an entry for each member.
    sum_of_weights: SumOfWeights = field(default=None, repr=False)

    @property
    def texts(self) -> list[str]:
        return [text for text in (self.weight, self.factor, self.set_factors) if text]


@dataclass(frozen=True, eq=False)
class MapSet:
    """The maps of some eras and regions. ``name`` stands before those of its categories, and is empty if the
    analysis has no other maps."""

    name: str
    maps: Efficiencies
    categories: Categories
    # By flavour and nature, for a map that other sets have too: the one set that names its statistical errors.
    shared_maps: Mapping[tuple[str, int], str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Era:
    name: str
    layout: Layout
    maps: Mapping[str, MapSet]  # by declared region; empty for the template method
    flips: Categories | None = None


class TruthBin(NamedTuple):
    cut: str
    weight: str | None  # in place of the sample's


class Given(NamedTuple):
    """What a sample has in one region, from histograms or plain yields."""

    varied: Array  # (the nominal and then each variation, PARTS, bins), as events would give them
    sums: (
        Array  # (3, bins): the tight events, the weights of the loose ones, and the squares of those weights
    )


@dataclass(frozen=True, eq=False)
class Files:
    """Events that are counted in one way. Their weights are multiplied by ``scale``, and divided by the
    ``sum_of_weights``."""

    sample: str
    inputs: Sequence[EventFile]
    era: Era
    is_data: bool = False
    cut: str | None = None
    weight: str | None = None
    scale: float = 1.0
    is_scaled: bool = False  # whether the user gave a scale
    sum_of_weights: SumOfWeights = None
    good_runs: GoodRuns | None = None
    variations: Mapping[Side, Variation] = field(default_factory=dict)
    factors: Mapping[Side, float] = field(default_factory=dict)  # of systematics that are no normsys
    others: Mapping[Side, "Files"] = field(default_factory=dict)  # that replace these
    yields_only: bool = False  # for such others, whose one variation is OWN
    factor: str | None = None  # on every weight, the varied ones too
    truth: TruthBin | None = None  # that they are cut to
    part_of: str | None = None  # the sample of the analysis file, if that is split by its truth
    given: Mapping[str, Given] | None = None  # by region, in the place of ``inputs``

    @property
    def stored_sums(self) -> list[Json]:
        """Where its files hold sums of weights."""
        sums = [self.sum_of_weights, *(variation.sum_of_weights for variation in self.variations.values())]
        return [where for i, where in enumerate(sums) if isinstance(where, dict) and where not in sums[:i]]


@dataclass(frozen=True)
class SamplePlan:
    name: str
    role: str
    parts: Sequence[Files]  # one for each era
    normfactors: Mapping[str, Scaling] = field(default_factory=dict)  # by declared region
    couplings: Sequence[str] = ()  # of an EFT
    part_of: str | None = None  # the signal that it is a bin of the truth of, or the rest of
    label: str | None = None
    colour: str | None = None
    group: str | None = None
    point: Sequence[float] | None = None
    cross_section_error: float | None = None

    @property
    def is_scaled_by_mu(self) -> bool:
        return self.role == "signal" and not (self.normfactors or self.couplings or self.part_of)


@dataclass(frozen=True)
class Plan:
    samples: Sequence[SamplePlan]
    regions: Sequence[RegionPlan]
    systematics: Sequence[Systematic] = ()
    measurements: Sequence[RegionPlan] = ()  # one for each map that must be measured first
    subtracted: Collection[str] = ()  # the samples that had events there
    is_measuring: bool = False  # whether this is the pass over the events that measures those maps
    has_fakes: bool = True  # false for the template method
    prune: float = 0.0
    splits_shapes: bool = False  # into a log-normal norm and a form
    shape: str = "auto"
    drop_invalid: bool = False
    warnings: Sequence[str] = ()
    is_file: bool = False  # whether the user sets options by keys of an analysis, and not on the command line
    description: Description = field(default_factory=Description)  # what the analysis says of the whole
    labels: Mapping[str, str] = field(default_factory=dict)  # of parameters, the fakes and the flips
    measurement: Measurement = field(default_factory=lambda: Measurement("limit", POI))
    asimov: Mapping[str, float] | None = (
        None  # the values at which the expectation stands in for the tight data
    )

    def initial_value(self, name: str) -> float:
        """Of a parameter that a factor has. A search starts without its signal."""
        settings = self.measurement.settings_of(name)
        if name == POI and not self.measurement.pois and not settings.fixed:
            return 0.0
        if settings.inits is not None:
            return float(settings.inits[0])
        return float(name not in self.systematic_names)

    @property
    def all_files(self) -> list[Files]:
        """The data come first, since most faults show in them."""
        return [
            files
            for sample in sorted(self.samples, key=lambda sample: sample.role != "data")
            for part in sample.parts
            for files in (part, *part.others.values())
        ]

    @property
    def varying_fakes(self) -> set[int]:
        """The places of the systematics on the fakes that differ from event to event, or from era to era."""
        data = (files for sample in self.with_role("data") for files in sample.parts)
        return {index for files in data for index, _ in (*files.variations, *files.factors)}

    def whole_of(self, region: RegionPlan) -> RegionPlan:
        """The region whose sum a variation keeps if it is ``shape_only``: of a distribution, the one that it shows."""
        if region.parent and not region.measurement:
            return next(own for own in self.regions if own.name == region.parent)
        return region

    def with_role(self, *roles: str) -> list[SamplePlan]:
        return [sample for sample in self.samples if sample.role in roles]

    @property
    def fits_shapes(self) -> bool:
        """Whether some fitted region has the paper's likelihood."""
        return any(region.categories == "all" and region.is_fitted for region in self.regions)

    @property
    def prompt_samples(self) -> list[SamplePlan]:
        """The simulations that the data are taken to hold beside the fakes: in a measurement, the signals too."""
        return (
            self.with_role("background", "signal") if self.measurement.pois else self.with_role("background")
        )

    @property
    def signals(self) -> list[str]:
        return [sample.name for sample in self.with_role("signal")]

    @property
    def systematic_names(self) -> list[str]:
        return list(dict.fromkeys(entry.name for entry in self.systematics))

    @property
    def map_sets(self) -> dict[str, MapSet]:
        return {own.name: own for files in self.all_files for own in files.era.maps.values()}
