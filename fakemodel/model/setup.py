"""The model: channels and one measurement. Every fit and every result starts from a ``Setup``."""

import dataclasses
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fakemodel.model.absorption import absorbed_modifiers
from fakemodel.model.channels import Observation, Region, Sample
from fakemodel.model.description import Description
from fakemodel.model.measurement import Constraint, Measurement, configure, hold
from fakemodel.model.modifier import Modifier, Numbers, Scaling
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameter_sets import parameter_sets
from fakemodel.model.parameters import PER_BIN_KINDS, Note, ParameterSet
from fakemodel.objects.categories import CategoryTable, Measured
from fakemodel.objects.cells import Cells, Counts, SharedEvents, tally
from fakemodel.objects.shapes import Shape
from fakemodel.support.arrays import Array
from fakemodel.support.language.formulas import parameters_in
from fakemodel.support.wording import quote, suggest

ByBin = Array
"""(bins,), numbered through all channels."""

BLIND_MEASUREMENT = (
    "blind_expected_background"  # the name that tells a user of pyhf that a workspace is blind
)


@dataclass(eq=False)
class Setup:
    regions: Sequence[Region]
    measurement: Measurement
    category_table: CategoryTable = field(default_factory=CategoryTable)
    description: Description = field(default_factory=Description)
    doubts: Sequence[str] = ()  # warnings that travel with it, and cannot be seen from the model itself

    def __post_init__(self) -> None:
        self.bins = 0
        numbered = []
        for region in self.regions:
            is_in_place = region.first_bin == self.bins
            numbered.append(region if is_in_place else dataclasses.replace(region, first_bin=self.bins))
            self.bins += len(region.bins)
        self.regions = numbered
        self.compiled: Any = None  # its likelihood, once an ``Experiment`` has compiled it
        self._parameter_warnings: list[str] = []

    # Other models from this one

    def with_regions(self, regions: Sequence[Region]) -> "Setup":
        return dataclasses.replace(self, regions=regions)

    def in_histfactory(self) -> "Setup":
        """For other programs: without the interpolations of Combine, and with a doubt if it had any."""
        if all(m.in_histfactory() is m for _, sample in self.samples() for m in sample.modifiers):
            return self
        regions = [
            region.with_samples(
                [own.with_modifiers([m.in_histfactory() for m in own.modifiers]) for own in region.samples]
            )
            for region in self.regions
        ]
        return self.with_regions(regions).with_doubts(
            [
                "the model has the interpolations of a data card, which become those of HistFactory; results may "
                "differ a little"
            ]
        )

    def with_doubts(self, doubts: Iterable[str]) -> "Setup":
        return dataclasses.replace(self, doubts=list(dict.fromkeys([*self.doubts, *doubts])))

    def with_measurement(self, **changes: Any) -> "Setup":
        return dataclasses.replace(self, measurement=dataclasses.replace(self.measurement, **changes))

    def with_auxdata(self, auxdata: Mapping[str, Array]) -> "Setup":
        """With these auxiliary measurements, by name."""
        settings = dict(self.measurement.settings)
        for name, values in auxdata.items():
            settings[name] = dataclasses.replace(self.measurement.settings_of(name), auxdata=values)
        return self.with_measurement(settings=settings)

    def with_counts(self, counts: Counts) -> "Setup":
        """With these observed events, whose bins are numbered through all channels."""
        regions = []
        for region in self.regions:
            is_here = region.holds(counts.cells)
            observed = Counts(counts.cells[is_here].moved_by(-region.first_bin), counts.values[is_here])
            regions.append(dataclasses.replace(region, observed=Observation(observed)))
        return self.with_regions(regions)

    def part(self, channels: Container[str], without_samples: Container[str] = ()) -> "Setup":
        """A channel that is left without samples goes too."""
        regions = []
        for region in self.regions:
            if region.name in channels and (
                kept := [s for s in region.samples if s.name not in without_samples]
            ):
                regions.append(region.with_samples(kept))
        return self.with_regions(regions)

    def without_tight(self, channels: Container[str]) -> "Setup":
        """With the tight events of these channels left out of the likelihood. It can be fitted, but it cannot make
        toys."""
        return self.with_regions([r.without_tight() if r.name in channels else r for r in self.regions])

    def derived(self, regions: Sequence[Region], notes: Mapping[str, Note]) -> "Setup":
        """Another form of the same model, in which every parameter keeps its note. ``notes`` are of the new ones."""
        known = {name: item.note for name, item in self.parameters.items()}
        description = dataclasses.replace(self.description, parameters=known | dict(notes))
        return dataclasses.replace(self, regions=regions, description=description)

    def with_poi(self, name: str) -> "Setup":
        """In a measurement, the POI so far stays one of those that are measured."""
        return self.with_measurement(
            poi=name, pois=list(dict.fromkeys([name, *self.pois])) if self.is_measurement else ()
        )

    # Its parts

    @property
    def poi(self) -> str:
        return self.measurement.poi

    @property
    def categories(self) -> list[str]:
        return self.category_table.names

    @property
    def efficiencies(self) -> list[tuple[Measured, Measured]]:
        return self.category_table.efficiencies

    @property
    def nominal_efficiencies(self) -> Array:
        return self.category_table.nominal

    @property
    def has_objects(self) -> bool:
        return any(region.selection for region in self.regions)

    @property
    def has_weights(self) -> bool:
        return any(region.by_weights for region in self.regions)

    def samples(self) -> Iterator[tuple[Region, Sample]]:
        return ((region, sample) for region in self.regions for sample in region.samples)

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        return {sample.shape.name: sample.shape for _, sample in self.samples() if sample.shape}

    @cached_property
    def _regions_by_name(self) -> dict[str, Region]:
        return {region.name: region for region in self.regions}

    def region(self, name: str) -> Region:
        return self._regions_by_name[name]

    def tight_parts(self, name: str) -> list[Region]:
        """The channel, and the further one that holds some of its tight events in the histogram form."""
        return [r for r in self.regions if (r.part_of or r.name) == name and r.has_tight_events]

    def loose_part(self, name: str) -> Region:
        """In the histogram form, the channel that counts the weights of this one's loose events."""
        return next(r for r in self.regions if r.part_of == name and not r.has_tight_events)

    @cached_property
    def bin_names(self) -> list[str]:
        return [
            region.name if len(region.bins) == 1 else f"{region.name}[{b}]"
            for region in self.regions
            for b in range(len(region.bins))
        ]

    def describe_bin(self, index: int) -> str:
        region = next(region for region in self.regions if index in region.bins)
        return f"channel {quote(region.name)}, bin {index - region.bins.start}"

    # Its parameters

    @cached_property
    def parameters(self) -> dict[str, ParameterSet]:
        warnings = self._parameter_warnings
        sets = parameter_sets(self.regions, self.category_table, self.description.parameters, warnings)
        for name, settings in self.measurement.settings.items():
            if name in sets:
                warnings += configure(sets[name], settings, lambda key, message: None)
        for item in sets.values() if self.measurement.held else ():
            hold(item, self.measurement.held)
        return sets

    @property
    def pois(self) -> list[str]:
        """The one that is tested comes first."""
        return list(dict.fromkeys([self.poi, *self.measurement.pois]))

    @property
    def is_measurement(self) -> bool:
        """Whether its signals are taken to be there, and not searched for."""
        return bool(self.measurement.pois)

    @cached_property
    def in_formulas(self) -> set[str]:
        """The parameters that act through a formula or a quadratic form."""
        functions = (function for _, sample in self.samples() for function in sample.functions)
        return {name for function in functions for name in function.parameter_names}

    @cached_property
    def constraints(self) -> list[Constraint]:
        """Those that apply. A part of a model may lack the parameters of some."""
        given = self.measurement.constraints
        return [term for term in given if self.parameters.keys() >= set(parameters_in(term.formula))]

    @cached_property
    def assumed_pois(self) -> dict[str, float]:
        """Their values wherever they are not fitted: 0 in a search, and the initial ones in a measurement."""
        sets = {name: self.parameters[name] for name in self.pois if name in self.parameters}
        found = {
            name: float(item.inits[0]) for name, item in sets.items() if self.is_measurement or item.fixed[0]
        }
        return {self.poi: 0.0} | found

    def carries_poi(self, sample: Sample) -> bool:
        return self.poi in sample.parameter_names or not set(self.measurement.pois).isdisjoint(
            sample.parameter_names
        )

    def shares_statistics(self, sample: Sample) -> bool:
        """Whether one parameter for each bin moves both its tight and its loose events."""
        errors = sample.of_class(StatError)
        in_one_channel = all(len(self.parameters[modifier.name].first) == 1 for modifier in errors)
        return bool(
            errors and in_one_channel and sample.loose_events and sample.loose_events.follow_tight_events
        )

    def scale(self, region: Region, modifiers: Iterable[Modifier], values: Mapping[str, Array]) -> Array:
        """(bins,): the product of the factors of these modifiers. ``values`` are those of the parameters, by name."""
        product = np.ones(len(region.bins))
        for modifier in modifiers:
            if isinstance(modifier, Scaling):
                bins_of = {}
                if modifier.kind in PER_BIN_KINDS:
                    bins_of[modifier.name] = self.parameters[modifier.name].of_channel(
                        region.name, len(product)
                    )
                product *= modifier.factor(Numbers(values, bins_of))
        return product

    @cached_property
    def nominal_values(self) -> dict[str, Array]:
        """By name, the initial values; but the POI of a search is 1."""
        inits = {name: item.inits for name, item in self.parameters.items()}
        return inits if self.is_measurement else inits | {self.poi: np.ones(1)}

    def slope_of_scale(
        self,
        region: Region,
        modifiers: Sequence[Modifier],
        values: Mapping[str, Array],
        name: str,
        step: float,
    ) -> Array:
        """(bins,): the change of ``scale`` over this ``step`` of one parameter, for each unit of it."""
        moved = self.scale(region, modifiers, {**values, name: values[name] + step})
        return np.nan_to_num(moved - self.scale(region, modifiers, values)) / step

    # Its data

    def _joined(self, parts: Sequence[Counts]) -> Counts:
        cells = Cells.joined(
            [part.cells.moved_by(region.first_bin) for region, part in zip(self.regions, parts)]
        )
        return tally(cells, np.concatenate([part.values for part in parts]))

    @cached_property
    def counts(self) -> Counts:
        """The observed events of the occupied cells."""
        return self._joined([region.observed.counts for region in self.regions])

    @cached_property
    def weights_only(self) -> Counts:
        return self._joined([region.observed.weights_only for region in self.regions])

    @cached_property
    def shared_events(self) -> SharedEvents:
        """Those that count in two channels. What is said of a channel that is not here has no effect."""
        parts = []
        for region in self.regions:
            for name, (here, there, events) in region.observed.shared.items():
                if other := self._regions_by_name.get(name):
                    parts.append(
                        SharedEvents(here.moved_by(region.first_bin), there.moved_by(other.first_bin), events)
                    )
        return SharedEvents.joined(parts)

    def tight_counts(self, counts: Counts) -> ByBin:
        """n_T of each bin."""
        passes = counts.cells.bin < self.bins
        for region in self.regions:
            if region.selection:
                here = region.holds(counts.cells)
                passes[here] = counts.cells[here].passes(region.selection)
        return np.bincount(counts.cells.bin[passes], counts.values[passes], self.bins).astype(float)

    @cached_property
    def warnings(self) -> list[str]:
        return [*self.doubts, *_blind_warnings(self), *self._of_parameters(), *_object_warnings(self)]

    def _of_parameters(self) -> Iterator[str]:
        sets = self.parameters
        yield from self._parameter_warnings
        for name in self.measurement.settings:
            if name not in sets and name not in (self.poi, "lumi"):
                yield f"the measurement sets {quote(name)}, which nothing uses{suggest(name, sets)}"
        constrained = (name for term in self.constraints for name in parameters_in(term.formula))
        kept_apart = {*self.pois, *self.in_formulas, *constrained}
        yield from absorbed_modifiers(self.regions, self.efficiencies, sets, kept_apart)


def _blind_warnings(setup: Setup) -> Iterator[str]:
    for region in setup.regions:
        if region.is_blind:
            yield f"channel {quote(region.name)} is blind: its tight events are the expected background, and not data"
    if setup.measurement.name == BLIND_MEASUREMENT and not any(region.is_blind for region in setup.regions):
        yield "the workspace is blind: some of its counts are the expected background, and not data"


def _object_warnings(setup: Setup) -> Iterator[str]:
    for name, (real, fake) in zip(setup.categories, setup.efficiencies):
        if real.value < fake.value:
            yield (
                f"category {quote(name)}: the fake efficiency ({fake.value:g}) is above the real one "
                f"({real.value:g}); are they swapped?"
            )
    for region in (region for region in setup.regions if region.selection):
        if not region.has_fakes:
            yield f'channel {quote(region.name)} has no sample with "role": "fake", so its fake yield is 0'
        for sample in region.fakes:
            if not sample.free_factors:
                yield (
                    f"channel {quote(region.name)}, sample {quote(sample.name)} has no normfactor or "
                    "shapefactor, so a fit cannot measure its rate freely"
                )
