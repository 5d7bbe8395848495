"""What is to be counted, and how it is to enter the workspace. An analysis file makes a plan, and so does ``build``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.maps import Efficiencies
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selecting.regions import Region
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json

FAKES, FLIPS, TOTAL, ANY_SIGNAL, POI = "fakes", "flips", "total", "signal", "mu"

Side = tuple[str, bool]
"""A systematic, and whether it is up."""

OWN: Side = ("", True)


@dataclass(frozen=True)
class RegionPlan(Region):
    """A region, and how it enters the likelihood."""

    role: str = "signal"
    categories: str = "loose"  # or "all", for the paper's likelihood
    shapes: str = "auto"  # in that one, whether its bins share them

    @classmethod
    def binned(cls, name: str, selection: str, bins: Json, **more: Any) -> "RegionPlan":
        edges = [float(edge) for edge in bins.get("edges", cls.edges)]
        more |= {"variable": bins.get("variable"), "edges": edges, "shapes": bins.get("shapes", "auto")}
        return cls(name, EventSelection(selection), **more)

    @property
    def is_fitted(self) -> bool:
        return self.role != "validation"


@dataclass(frozen=True)
class Variation:
    """Another way to count the same events."""

    weight: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Era:
    """``name`` is empty where it need not stand in the names of the categories."""

    name: str
    maps: Efficiencies
    categories: Categories
    flips: Categories | None = None
    # By flavour and nature, for a map that other eras have too: the one era that names its statistical errors.
    shared_maps: Mapping[tuple[str, int], str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Files:
    """Events that are counted in one way. Their weights are multiplied by ``scale``, and divided by what
    ``sum_of_weights`` finds in the files."""

    sample: str
    inputs: Sequence[Any]
    era: Era
    is_data: bool = False
    cut: str | None = None
    weight: str | None = None
    scale: float = 1.0
    is_scaled: bool = False  # whether the user gave a scale
    sum_of_weights: Json | None = None
    variations: Mapping[Side, Variation] = field(default_factory=dict)
    factors: Mapping[Side, float] = field(default_factory=dict)  # of systematics that are no normsys
    others: Mapping[Side, "Files"] = field(default_factory=dict)  # that replace these
    yields_only: bool = False  # for such others, whose one variation is OWN


@dataclass(frozen=True)
class SamplePlan:
    name: str
    role: str
    parts: Sequence[Files]  # one for each era
    normfactor: str | None = None


@dataclass(frozen=True)
class Plan:
    layout: Layout
    samples: Sequence[SamplePlan]
    regions: Sequence[RegionPlan]
    factors: Mapping[str, Mapping[str, tuple[float, float]]] = field(
        default_factory=dict
    )  # by sample and systematic
    measured: Mapping[str, str] = field(default_factory=dict)  # by non-closure, the region that gives it
    systematics: Sequence[str] = ()
    shape: str = "auto"
    drop_invalid: bool = False
    warnings: Sequence[str] = ()
    # By region and name: (up or down, bins), the parts of measured non-closures that each bin has for itself.
    bin_nonclosures: Mapping[str, Mapping[str, tuple[Array, Array]]] = field(default_factory=dict)
    is_file: bool = False  # whether the user sets options by keys of an analysis, and not on the command line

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
    def signals(self) -> list[str]:
        return [sample.name for sample in self.samples if sample.role == "signal"]
