"""What a model knows beyond its likelihood: what its parts are for, and how they are shown."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fakemodel.model.parameters import Note
from fakemodel.objects.axes import Axis

FAKES = "fakes"  # the name and the role of the fakes, unless the workspace has another name for them
FLIPS = "flips"  # likewise
ANY_SIGNAL = "any signal"  # the role of one event that stands for a signal without a simulation
TOTAL = "total"  # the name of the sum of the backgrounds
ONE_BIN = (-math.inf, math.inf)


@dataclass(frozen=True)
class SampleDescription:
    role: str | None = None  # "signal", "background", FAKES, FLIPS or ANY_SIGNAL
    label: str | None = None
    colour: str | None = None
    group: str | None = None
    point: Sequence[float] | None = None  # a signal's place in a grid
    cross_section_error: float | None = None  # of a signal, relative
    best_region: str | None = None  # of those that may overlap, the one that a signal is tested in


@dataclass(frozen=True)
class RegionDescription:
    """A region is one channel, or in the paper's likelihood perhaps one for each bin."""

    channels: Sequence[str] = ()  # by default, that of its name
    role: str | None = None  # "signal", "control" or "validation"
    label: str | None = None
    selection: str | None = None
    variable: str | None = None
    edges: Sequence[float] | None = None
    axis_label: str | None = None
    parent: str | None = None  # of a distribution, the region whose events it shows
    # By sample and bin, what its nominal yield has more than was simulated, where negative weights nearly cancel.
    raised_by: Mapping[str, Sequence[float]] = field(default_factory=dict)

    axes: Sequence[Axis] = ()  # of unrolled bins, whose ``edges`` only number them
    is_spare: bool = False  # whether it overlaps with a better region, which is fitted in its place

    @property
    def is_fitted(self) -> bool:
        return self.role != "validation" and not self.is_spare


@dataclass(frozen=True)
class Unfolding:
    """A signal that is split by a variable of its truth. ``pois``, ``samples`` and ``yields`` are by bin of that."""

    edges: Sequence[float]
    pois: Sequence[str]
    samples: Sequence[str]
    yields: Sequence[float]  # before any other cut
    label: str | None = None
    axis_label: str | None = None


@dataclass(frozen=True)
class Description:
    luminosity: float | None = None  # in 1/pb
    regions: Mapping[str, RegionDescription] = field(default_factory=dict)
    samples: Mapping[str, SampleDescription] = field(default_factory=dict)
    parameters: Mapping[str, Note] = field(default_factory=dict)
    point_labels: Sequence[str] = ()
    hepdata: str | None = None  # the publication's id
    unfolded: Mapping[str, Unfolding] = field(default_factory=dict)  # by signal
    contours: Sequence[Sequence[str]] = ()  # the pairs of parameters to draw
    is_asimov: bool = False  # whether the tight events are an expectation
    has_weighted_data: bool = False
    alternatives: Sequence[str] = ()  # signals of which a fit takes only one. A workspace never has several.

    @property
    def validation_channels(self) -> set[str]:
        unfitted = {name: region for name, region in self.regions.items() if not region.is_fitted}
        return {channel for name, region in unfitted.items() for channel in region.channels or [name]}

    def with_best_region(self, best: str, others: Iterable[str]) -> "Description":
        spare = {name: replace(self.regions[name], is_spare=name != best) for name in (best, *others)}
        return replace(self, regions={**self.regions, **spare})
