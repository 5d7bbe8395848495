"""The regions and samples that results show, with defaults for all that a model's description leaves open."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fakemodel.methods.estimate import STATISTICS
from fakemodel.model.channels import Sample
from fakemodel.model.description import (
    ANY_SIGNAL,
    FAKES,
    FLIPS,
    ONE_BIN,
    TOTAL,
    RegionDescription,
    SampleDescription,
)
from fakemodel.model.parameters import Origin
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.labels import Label
from fakemodel.support.wording import unused_name


@dataclass(frozen=True, eq=False)
class RegionOutline:
    name: str
    role: str
    description: RegionDescription
    channels: dict[str, range]  # the bins that each has here
    parent: str | None
    is_blind: bool
    tight_data: Array

    @property
    def size(self) -> int:
        return len(self.tight_data)

    @property
    def is_fitted(self) -> bool:
        return self.description.is_fitted


class Outline:
    """``setup`` is the whole model: with its validation regions, and with all its alternative signals."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.description = setup, setup.description
        self.regions = {region.name: region for region in self._regions()}
        self.region_of = {channel: region for region in self.regions.values() for channel in region.channels}
        self.has_fakes = any(region.estimates_fakes for region in setup.regions)
        self.is_blind = any(region.is_blind and region.is_fitted for region in self.regions.values())

        names = {sample.name for _, sample in setup.samples() if sample.is_fake}
        real = {sample.name for _, sample in setup.samples() if not sample.is_fake}
        self.fakes = unused_name(
            min(names) if len(names) == 1 else FAKES, real
        )  # all are shown as one sample
        self.samples = dict(self._samples(bool(names)))
        self.backgrounds = [name for name, sample in self.samples.items() if sample.role != "signal"]

        self.predicted = (
            list(self.samples) if setup.is_measurement else self.backgrounds
        )  # what the data should be
        fitted = set(self.channels(lambda region: region.role != "validation"))
        with_events = {s.name for region, s in setup.samples() if region.name in fitted and s.data.any()}
        self.signals_with_events = [name for name in self.description.alternatives if name in with_events]
        self.idle_signals = set(self.description.alternatives) - set(self.signals_with_events[:1])

    def _regions(self) -> Iterator[RegionOutline]:
        """A region without a role is a signal region if it has any signal."""
        setup, present = self.setup, {region.name for region in self.setup.regions}
        described = self.description.regions
        described = {
            name: region for name, region in described.items() if present >= set(region.channels or [name])
        }
        taken = {channel for name, region in described.items() for channel in region.channels or [name]}
        for channel in (channel for channel in setup.regions if channel.name not in taken):
            described[unused_name(channel.name, described)] = RegionDescription([channel.name])
        tight = setup.tight_counts(setup.counts)
        for name, region in described.items():
            channels = [setup.region(channel) for channel in region.channels or [name]]
            first = offsets([len(channel.bins) for channel in channels]).tolist()
            has_signal = any(
                setup.carries_poi(s) and s.data.any() for channel in channels for s in channel.samples
            )
            if not region.edges:
                region = dataclasses.replace(region, edges=range(first[-1] + 1) if first[-1] > 1 else ONE_BIN)
                region = dataclasses.replace(
                    region, axis_label=region.axis_label or ("bin" if first[-1] > 1 else None)
                )
            selection = channels[0].selection.text if channels[0].selection else ""
            yield RegionOutline(
                name,
                region.role or ("signal" if has_signal else "control"),
                dataclasses.replace(region, selection=region.selection or selection),
                {
                    channel.name: range(start, stop)
                    for channel, start, stop in zip(channels, first, first[1:])
                },
                region.parent if region.parent in described else None,
                any(channel.is_blind for channel in channels),
                np.concatenate([tight[channel.bins] for channel in channels]),
            )

    def _samples(self, has_fakes: bool) -> Iterator[tuple[str, SampleDescription]]:
        """A background is shown even if no region has any of its events. The fakes come last."""
        roles = dict.fromkeys(self.description.alternatives, "signal")
        for _, sample in self.setup.samples():
            if not sample.is_fake and roles.get(sample.name) != "signal":
                roles[sample.name] = "signal" if self.setup.carries_poi(sample) else "background"
        for name in dict.fromkeys([*self.description.samples, *roles]):
            given = self.description.samples.get(name, SampleDescription())
            role = given.role if given.role in (FLIPS, ANY_SIGNAL) else roles.get(name)
            if self.setup.is_measurement and given.role in ("signal", "background"):
                role = given.role
            if role not in (None, ANY_SIGNAL) or given.role == "background":
                yield name, dataclasses.replace(given, role=role or given.role)
        if has_fakes:
            given = self.description.samples.get(self.fakes, SampleDescription())
            yield self.fakes, dataclasses.replace(given, role=FAKES)

    @property
    def tested_regions(self) -> list[RegionOutline]:
        """The validation regions whose data may be seen."""
        return [
            region
            for region in self.regions.values()
            if region.role == "validation" and not (region.is_blind or region.parent)
        ]

    def role_of(self, sample: str) -> str | None:
        return self.samples[sample].role if sample in self.samples else None

    def title_of(self, sample: Sample) -> str:
        """The sample of the results that it counts in."""
        return self.fakes if sample.is_fake else sample.name

    def channels(self, wanted: Callable[[RegionOutline], bool]) -> list[str]:
        return [name for region in self.regions.values() if wanted(region) for name in region.channels]

    def model_of(self, channels: list[str] | None = None, signal: str | None = None) -> Setup:
        """By default the fitted channels, with the first of the alternative signals that has events."""
        description = dataclasses.replace(self.description, alternatives=())
        if signal and (best := description.samples[signal].best_region):
            first = description.samples[self.signals_with_events[0]].best_region
            description = description.with_best_region(best, [str(first)])
        unfitted = description.validation_channels
        chosen = set(self.region_of) - unfitted if channels is None else set(channels)
        without = set(self.description.alternatives) - {signal} if signal else self.idle_signals
        return dataclasses.replace(self.setup.part(chosen, without), description=description)

    def names_from(self, origin: Origin) -> list[str]:
        return [name for name, item in self.setup.parameters.items() if item.note.origin is origin]

    @property
    def normalisations(self) -> list[str]:
        """The free factors on backgrounds."""
        sets = self.setup.parameters
        names = self.names_from(Origin.NORMALISATION)
        return [name for name in names if name not in self.setup.pois and not sets[name].fixed.all()]

    def line_of(self, name: str) -> str:
        """That of a systematic in a table of uncertainties: its group, or else its own name."""
        notes = self.description.parameters
        if name in notes and notes[name].part_of:
            name = str(notes[name].part_of)
        group = notes[name].group if name in notes else None
        if name in self.setup.parameters and (group or name) in (
            STATISTICS,
            TOTAL,
        ):  # lines that every table has
            return f"systematic {group or name}"
        return Label(group) if group else name

    def labels(self) -> dict[str, str]:
        """The analyst's own: of parameters, of their groups, and of the fakes and the flips."""
        notes = {name: note for name, note in self.description.parameters.items() if not note.origin}
        found = {note.group: note.group for note in notes.values() if note.group}
        found |= {name: note.label for name, note in notes.items() if note.label}
        from_data = {name: sample for name, sample in self.samples.items() if sample.role in (FAKES, FLIPS)}
        return found | {name: sample.label for name, sample in from_data.items() if sample.label}


def without_stale_signals(setup: Setup) -> Setup:
    """A patch puts another signal into the fitted channels, and leaves the old one in the validation regions."""
    if setup.is_measurement:
        return setup
    unfitted = setup.description.validation_channels
    signals = {sample.name for _, sample in setup.samples() if setup.carries_poi(sample)}
    fitted = {sample.name for region, sample in setup.samples() if region.name not in unfitted}
    return (
        setup.part({region.name for region in setup.regions}, signals - fitted) if signals - fitted else setup
    )
