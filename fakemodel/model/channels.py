"""The channels of a model, with their samples and their observed events."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from fakemodel.model.by_weights.loose_events import LooseEvents
from fakemodel.model.modifier import Function, Modifier, Scaling, Sides
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.shapes import ShapeModifier
from fakemodel.model.parameters import FREE_KINDS, Kind
from fakemodel.objects.cells import Cells, Counts, SharedEvents
from fakemodel.objects.selection import Selection
from fakemodel.objects.shapes import Shape
from fakemodel.support.arrays import Array

SomeModifier = TypeVar("SomeModifier", bound=Modifier)
NO_EVENTS = Counts(Cells.joined([]), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    data: Array  # the nominal tight yield of each bin
    modifiers: Sequence[Modifier] = ()
    is_fake: bool = False
    loose_events: LooseEvents | None = None  # of a sample of real objects, in a channel that goes by weights
    part_of: str | None = None  # in a form that was made from the model: the sample that this is a part of
    cancels: str | None = None  # likewise, the sample whose loose events it takes from the fakes

    def of_class(self, wanted: type[SomeModifier]) -> list[SomeModifier]:
        return [modifier for modifier in self.modifiers if isinstance(modifier, wanted)]

    @property
    def functions(self) -> list[Function]:
        return [modifier for modifier in self.modifiers if isinstance(modifier, Function)]

    @cached_property
    def shape(self) -> Shape | None:
        return next((modifier.shape for modifier in self.of_class(ShapeModifier)), None)

    @cached_property
    def parameter_names(self) -> list[str]:
        """Without those of its shape."""
        return list(dict.fromkeys(name for modifier in self.modifiers for name in modifier.parameter_names))

    @property
    def free_factors(self) -> list[Scaling]:
        """Formulas count among them."""
        return [m for m in self.modifiers if isinstance(m, Scaling) and m.kind in (*FREE_KINDS, Kind.FORMULA)]

    @property
    def free_names(self) -> list[str]:
        """The parameters of those."""
        return [name for modifier in self.free_factors for name in modifier.parameter_names]

    @property
    def nonclosures(self) -> dict[str, Sides]:
        """By name, the factors on the tight events."""
        return {
            modifier.name: modifier.sides(np.ones(len(self.data))) for modifier in self.of_class(NonClosure)
        }

    def with_modifiers(self, modifiers: Sequence[Modifier]) -> "Sample":
        return dataclasses.replace(self, modifiers=modifiers)

    def as_ordinary(self) -> "Sample":
        """Its tight events alone."""
        modifiers = [modifier for modifier in self.modifiers if not isinstance(modifier, ShapeModifier)]
        return Sample(self.name, self.data, modifiers)

    def with_loose_events(self, loose_events: LooseEvents) -> "Sample":
        """A variation may move the loose events alone. A ``histosys`` without effect then declares its parameter."""
        declared = {modifier.name for modifier in self.of_class(HistoSys)}
        added = [
            HistoSys(name, self.data, self.data) for name in loose_events.variations if name not in declared
        ]
        return dataclasses.replace(self, modifiers=[*self.modifiers, *added], loose_events=loose_events)


@dataclass(frozen=True, eq=False)
class Observation:
    """The events of one channel, whose bins count from 0.

    Where the cuts or bins depend on which objects are tight, a tight event's weight may belong to another bin than
    the event. Its cell then stands in ``weights_only``: with -1 in the event's bin, and with +1 in the weight's.
    """

    counts: Counts
    weights_only: Counts = NO_EVENTS
    shared: Mapping[str, SharedEvents] = field(
        default_factory=dict
    )  # by the other channel that they count in

    @classmethod
    def plain(cls, events: Array) -> "Observation":
        """Of an ordinary channel."""
        occupied = np.flatnonzero(events)
        return cls(Counts(Cells.plain(occupied), np.asarray(events, float)[occupied]))


@dataclass(frozen=True, eq=False)
class Region:
    """A channel. Its ``bins`` are numbered through all channels."""

    name: str
    samples: Sequence[Sample]
    observed: Observation
    selection: Selection | None = None  # None for an ordinary channel, which has no objects
    merges_tight: bool = (
        False  # whether the likelihood sees only the number of the events without a loose object
    )
    by_weights: bool = False  # whether it has "categories": "loose", and so the default likelihood
    by_factors: bool = False  # whether Method A takes fake factors there, and subtracts the real samples
    is_blind: bool = False  # whether its tight events are the expected background
    hides_tight: bool = False  # whether the likelihood leaves out the tight events
    first_bin: int = 0
    # In the histogram form:
    part_of: str | None = None  # the channel that this one was made from
    unit: list[float] | None = None  # by bin: how many events one count stands for
    has_tight_events: bool = True  # false for the part that counts the weights of loose events

    @cached_property
    def bins(self) -> range:
        return range(self.first_bin, self.first_bin + len(self.samples[0].data))

    @cached_property
    def merged(self) -> Selection | None:
        """The events of which the likelihood sees only the number in each bin."""
        return self.selection.all_tight() if self.selection and self.merges_tight else None

    @property
    def multiplicities(self) -> set[int]:
        return {m for sample in self.samples if sample.shape for m in sample.shape.multiplicities}

    @property
    def fakes(self) -> list[Sample]:
        return [sample for sample in self.samples if sample.is_fake]

    @property
    def has_fakes(self) -> bool:
        return any(sample.is_fake for sample in self.samples)

    @property
    def estimates_fakes(self) -> bool:
        """Whether loose events measure them."""
        return self.selection is not None and self.has_fakes

    def with_samples(self, samples: Sequence[Sample]) -> "Region":
        return dataclasses.replace(self, samples=samples)

    def without_tight(self) -> "Region":
        """With its tight events left out of the likelihood. If it goes by weights, only those without a loose object
        are, and its histogram form does that."""
        cells, events = self.observed.counts
        kept = np.full(len(events), self.by_weights)
        if self.selection:
            kept |= ~cells.passes(self.selection)
        observed = dataclasses.replace(self.observed, counts=Counts(cells[kept], events[kept]))
        return dataclasses.replace(self, observed=observed, merges_tight=False, hides_tight=True)

    def holds(self, cells: Cells) -> Array:
        return cells.in_bins(self.bins)

    def is_tight(self, cells: Cells) -> Array:
        """Which cells are this object channel's, and pass its selection."""
        assert self.selection
        return self.holds(cells) & cells.passes(self.selection)

    def is_merged(self, cells: Cells) -> Array:
        if self.merged is None:
            return np.zeros(len(cells), bool)
        return self.holds(cells) & cells.passes(self.merged)
