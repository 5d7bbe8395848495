"""What a command asks of the events of one sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from fakemodel.efficiencies.categories import Categories
from fakemodel.ntuples.inputs import EventsLike, befriended, inputs_of
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selecting.good_runs import GoodRuns, load_good_runs
from fakemodel.ntuples.selecting.identities import Repeats
from fakemodel.ntuples.selecting.regions import ANY_EVENT, EventRegion
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.support.language.syntax import has_index


@dataclass(frozen=True)
class Request:
    layout: Layout
    regions: Sequence[EventRegion]
    categories: Categories | None = None  # of the maps, if each object is to get its own
    flips: Categories | None = None  # the same for the map of wrong charges
    is_data: bool = True
    cut: str | None = None  # the sample's own
    weight: str | None = None  # likewise
    factor: str | None = None  # on that weight, and on any that replaces it
    is_scaled: bool = False  # whether the user gave the sample a scale
    further: Sequence[str] = ()  # the other expressions that the command will evaluate
    is_measurement: bool = (
        False  # a measurement may cut on the tight flags as they are, and takes events of any size
    )
    is_varied: bool = False  # a systematic may push an object off the maps, which is then no fault
    # A count takes a cut on the tight objects as it is for tight events, and as if all were tight for the others.
    is_count: bool = False
    objects: int | None = None  # how many leading objects make an event
    good_runs: GoodRuns | None = None
    repeats: Repeats = field(default_factory=dict)

    @property
    def cuts(self) -> list[str]:
        """Those of all regions."""
        simulated = None if self.is_data else self.layout.simulation.get("cut")
        return [cut for cut in (self.layout.spec.get("cut"), self.cut, simulated) if cut]

    @property
    def nominal_weight(self) -> str | None:
        return self.weight or self.layout.weight(self.is_data)

    @property
    def region_texts(self) -> list[str]:
        return [text for region in self.regions for text in (region.cut, *region.variables) if text]

    @property
    def with_charges(self) -> bool:
        return any(region.selection.signs for region in self.regions)

    @property
    def has_patterns(self) -> bool:
        return any(region.selection.patterns for region in self.regions)

    @property
    def needs_order(self) -> bool:
        """Whether the objects of an event must fall in pT."""
        texts = [self.cut, self.weight, *self.further, *self.region_texts]
        return self.has_patterns or any(has_index(text) for text in texts if text)


class EventSource(NamedTuple):
    """The data, or the prompt simulation, of a command that has no analysis file."""

    title: str
    inputs: list[Any]
    request: Request
    scale: float


def sources_of(request: Request, data: EventsLike, prompt: EventsLike, repeats: Repeats) -> list[EventSource]:
    layout = request.layout
    of_data = replace(request, good_runs=load_good_runs(layout.good_runs), repeats=repeats)
    sources = [EventSource("data", befriended(inputs_of(data), layout.friends(True)), of_data, 1.0)]
    if prompt is not None:
        simulated = replace(request, is_data=False, flips=None, is_scaled="scale" in layout.simulation)
        inputs = befriended(inputs_of(prompt), layout.friends(False))
        sources.append(EventSource("prompt", inputs, simulated, layout.scale("prompt")))
    return sources


def region_of(layout: Layout, selection: EventSelection = ANY_EVENT) -> EventRegion:
    """The one region of a command that has a layout and no analysis file."""
    return EventRegion("", selection, None, layout.bins.get("variable"), layout.edges)
