"""All the parameters of some channels, before a measurement sets any."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from fakemodel.model.channels import Region, Sample
from fakemodel.model.made_up import made_up_as
from fakemodel.model.modifier import Use
from fakemodel.model.parameters import FREE_KINDS, Kind, Note, Origin, ParameterSet
from fakemodel.objects.categories import CategoryTable, own_parameter


def _default_note(item: ParameterSet, channel: str, sample: Sample) -> Note:
    """From the first sample that it acts on."""
    if item.kind in (Kind.THETA, Kind.LUMI):
        return Note(Origin.SYSTEMATIC)
    origin = Origin.NORMALISATION if item.kind in FREE_KINDS else Origin.SIMULATION
    rule = made_up_as(item.name, channel, sample.name)
    return Note(Origin.FAKES if sample.is_fake else origin, rule and rule.label(channel, sample.name))


def _of_modifiers(regions: Iterable[Region], warnings: list[str]) -> Iterator[ParameterSet]:
    uses: dict[str, list[Use]] = {}
    first_samples: dict[str, Sample] = {}
    for region in regions:
        for sample in region.samples:
            for modifier in sample.modifiers:
                uses.setdefault(modifier.name, []).append(
                    Use(modifier, region.name, sample.name, sample.data)
                )
                first_samples.setdefault(modifier.name, sample)
    for name, of_name in uses.items():
        for item in of_name[0].modifier.parameters(of_name, warnings):
            item.note = _default_note(item, of_name[0].channel, first_samples[name])
            yield item


def _of_efficiencies(categories: CategoryTable) -> Iterator[ParameterSet]:
    notes: dict[str, Note] = {}
    for category, pair in zip(categories.names, categories.efficiencies):
        for nature, measured in zip(("real", "fake"), pair):
            notes |= dict.fromkeys(measured.shifts, Note(Origin.SYSTEMATIC))
            if (name := own_parameter(category, f"{nature}_efficiency")) in measured.shifts:
                notes[name] = Note(Origin.EFFICIENCIES, f"{nature} efficiency, {category}")
    for name, note in notes.items():
        item = ParameterSet.new(name, Kind.THETA)
        item.note = note
        yield item


def parameter_sets(
    regions: Sequence[Region],
    categories: CategoryTable,
    notes: Mapping[str, Note],
    warnings: list[str],
) -> dict[str, ParameterSet]:
    sets = {item.name: item for item in _of_modifiers(regions, warnings)}
    if any(region.selection for region in regions):
        sets |= {item.name: item for item in _of_efficiencies(categories)}
    for name in notes.keys() & sets.keys():
        given, default = notes[name], sets[name].note
        sets[name].note = replace(
            given, origin=given.origin or default.origin, label=given.label or default.label
        )
    return sets
