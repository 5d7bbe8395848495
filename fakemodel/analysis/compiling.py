"""From the histograms of all regions to one model."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from fakemodel.analysis.channels import Channels, TemplateChannels, rise
from fakemodel.analysis.histograms.records import Histograms, RegionHistograms
from fakemodel.analysis.plan import SIGNAL, EntryError, Plan
from fakemodel.analysis.shapes.channels import ShapedChannels
from fakemodel.analysis.shapes.merging import with_single_bins
from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.model.channels import Region
from fakemodel.model.description import (
    ANY_SIGNAL,
    FAKES,
    FLIPS,
    Description,
    RegionDescription,
    SampleDescription,
)
from fakemodel.model.parameters import Note
from fakemodel.model.setup import Setup
from fakemodel.objects.axes import bin_names
from fakemodel.objects.categories import CategoryTable, own_parameter
from fakemodel.support.wording import listing, plural, quote

MOST_ALIKE = 3  # warnings. More would bury the others.


def _takes_any_signal(plan: Plan) -> bool:
    """Without a simulated signal, only a single signal bin can have a limit."""
    sizes = [(region.size, region.may_overlap) for region in plan.regions if region.role == "signal"]
    bins = sum(size for size, may_overlap in sizes if not may_overlap) + max(
        (size for size, may_overlap in sizes if may_overlap), default=0
    )
    return (
        not (plan.signals or plan.measurement.pois)
        and bins == 1
        and all(sample.name != SIGNAL for sample in plan.samples)
    )


def no_events(signal: str) -> str:
    return f"no event of the signal {quote(signal)} passes the cuts and the selection"


def _has_events(sample: str, regions: Iterable[Channels]) -> bool:
    return any(region.samples[sample].yields.any() for region in regions if region.plan.is_fitted)


def _sample_warnings(plan: Plan, regions: Collection[Channels]) -> list[str]:
    found, negative = [], []
    if any(region.region.lacks_real_maps for region in regions) and not plan.prompt_samples:
        found.append(
            "without real efficiencies this is the fake-factor method, and there is no simulated background to "
            "subtract, so real objects that fail the tight cut count as fakes"
        )
    for sample in plan.with_role("signal", "background"):
        if (
            not _has_events(sample.name, regions)
            and sample.name not in plan.subtracted
            and not sample.part_of
        ):
            found.append(f"sample {quote(sample.name)}: no event passes the cuts and the selection")
        for region in regions:
            where = f"region {quote(region.name)}, " if len(regions) > 1 else ""
            texts = region.check(sample.name)
            if sample.role == "signal" and region.plan.role == "signal":
                texts += region.signal_warnings(sample.name)
            found += [f"{where}sample {quote(sample.name)}: {text}" for text in texts]
            negative += [
                f"{where}sample {quote(sample.name)}: {text}" for text in region.negative_bins(sample.name)
            ]
    if len(negative) > MOST_ALIKE:
        negative = [
            f"the weights of a simulation nearly cancel in {len(negative)} bins; the first: {negative[0]}"
        ]
    return [*found, *negative]


def _channels(plan: Plan, histograms: Histograms, region: RegionHistograms) -> Channels:
    if plan.splits_shapes:
        region = dataclasses.replace(
            region, samples={name: own.with_split_shapes() for name, own in region.samples.items()}
        )
    if not plan.has_fakes:
        return TemplateChannels(region, histograms)
    if region.plan.categories == "all":
        return ShapedChannels(region, histograms, plan.shape)
    return Channels(region, histograms)


def _with_weighted_data(regions: Iterable[Channels]) -> list[str]:
    fitted = (region.region for region in regions if region.plan.is_fitted and not region.plan.blind)
    return [
        region.plan.name
        for region in fitted
        if not np.allclose(region.tight_data, region.tight_data.round(), 0, 1e-6)
    ]


def _region_description(region: Channels) -> RegionDescription:
    plan, titles = region.plan, list(region.bins())
    rises = {name: rise(sample) for name, sample in region.samples.items()}
    return RegionDescription(
        channels=titles if titles != [plan.name] else (),
        role=plan.role,
        label=plan.label,
        selection=plan.selection.text,
        variable=plan.variable,
        edges=plan.edges,
        axis_label=plan.axis_label,
        parent=plan.parent,
        axes=plan.axes,
        raised_by={name: amounts.tolist() for name, amounts in rises.items() if amounts.any()},
    )


def _description(
    plan: Plan, histograms: Histograms, regions: Sequence[Channels], any_signal: bool
) -> Description:
    samples = {
        sample.name: SampleDescription(
            sample.role, sample.label, sample.colour, sample.group, sample.point, sample.cross_section_error
        )
        for sample in plan.with_role("signal", "background")
    }
    if FLIPS in regions[0].samples:
        samples[FLIPS] = SampleDescription(FLIPS, plan.labels.get(FLIPS))
    if plan.has_fakes:
        samples[FAKES] = SampleDescription(FAKES, plan.labels.get(FAKES))
    if any_signal:
        samples[SIGNAL] = SampleDescription(ANY_SIGNAL)
    groups = {entry.name: entry.group for entry in plan.systematics if entry.group}
    labelled = [name for name in plan.labels if name != FAKES]
    notes = {name: Note(label=plan.labels.get(name), group=groups.get(name)) for name in (*groups, *labelled)}
    return dataclasses.replace(
        plan.description,
        regions={region.name: _region_description(region) for region in regions},
        samples=samples,
        has_weighted_data=bool(_with_weighted_data(regions)),
        parameters={**histograms.notes, **notes},
        alternatives=() if plan.measurement.pois else plan.signals,
        unfolded={
            name: dataclasses.replace(
                unfolding, yields=[histograms.truth_yields[part] for part in unfolding.samples]
            )
            for name, unfolding in plan.description.unfolded.items()
        },
    )


def _check_names(plan: Plan, histograms: Histograms, channels: Mapping[str, Region]) -> None:
    """A name that is made up here must not tie one of the analyst's parameters to something else."""
    taken = {name for name, note in histograms.notes.items() if note.origin or note.part_of}
    for category in histograms.categories:
        taken |= {own_parameter(category.name, f"{nature}_efficiency") for nature in ("real", "fake")}
    for channel in channels.values():
        taken |= {rule.name(channel.name, sample.name) for rule in made_up.ALL for sample in channel.samples}
    cure = "is the name of a parameter that the analysis makes itself; choose another"
    for entry in plan.systematics:
        if entry.name in taken:
            raise EntryError(f"{quote(entry.name)} {cure}", "systematics", entry.name)
    for sample in plan.samples:
        names = [name for factor in sample.normfactors.values() for name in factor.parameter_names]
        for name in taken.intersection([*names, *sample.couplings]):
            raise EntryError(f"{quote(name)} {cure}", "samples", sample.part_of or sample.name)


def _check_pois(plan: Plan, setup: Setup) -> None:
    fitted = {region.name for region in setup.regions} - setup.description.validation_channels
    acting = {
        name for region, sample in setup.samples() if region.name in fitted for name in sample.parameter_names
    }
    for name in (name for name in plan.measurement.pois if name not in acting):
        for signal, unfolding in plan.description.unfolded.items():
            if name in unfolding.pois:
                span = bin_names(unfolding.edges)[unfolding.pois.index(name)]
                cause = f"the bin {span} of its truth has no tight event in a fitted region; merge it with another"
                raise EntryError(cause, "samples", signal)
        for sample in plan.samples:
            if name in sample.couplings or any(
                name in factor.parameter_names for factor in sample.normfactors.values()
            ):
                cause = f"the POI {quote(name)} acts on nothing: no event of this sample is tight in a fitted region"
                raise EntryError(cause, "samples", sample.part_of or sample.name)


def compile_plan(plan: Plan, histograms: Histograms, any_signal: bool = False) -> Setup:
    """It has every region and every signal, and no tight event in a blind region. With ``any_signal``, each signal
    region gets a signal of one event."""
    any_signal = any_signal or _takes_any_signal(plan)
    regions = [_channels(plan, histograms, region) for region in histograms.regions]
    declared = [region for region in regions if not region.plan.parent]
    warnings = [*histograms.warnings, *_sample_warnings(plan, declared)]
    if weighted := _with_weighted_data(declared):
        warnings.append(
            f"the data of {listing(map(quote, weighted))} are no whole numbers. They are fitted as if they were "
            "counts, and no toys are made"
        )
    for region in declared:
        if not (plan.has_fakes or any(sample.yields.any() for sample in region.samples.values())):
            warnings.append(f"region {quote(region.name)}: no simulated event passes its cuts")
        if not len(region.data.cells) and (
            plan.has_fakes or not (region.plan.blind or plan.asimov is not None)
        ):
            read = plural(histograms.events_read, "event") if histograms.events_read else "the events"
            warnings.append(
                f"region {quote(region.name)}: none of {read} of data passes the cuts and could pass the selection"
            )
    channels: dict[str, Region] = {}
    for region in regions:
        for title, bins in region.bins().items():
            if title in channels:
                raise InputError(
                    f"a region and a bin of another one are both named {quote(title)}; rename one"
                )
            channels[title] = region.channel(title, bins)
            if any_signal and region.plan.role == "signal":
                channels[title] = region.with_any_signal(channels[title], bins)
    _check_names(plan, histograms, channels)
    setup = Setup(
        list(channels.values()),
        plan.measurement,
        CategoryTable(histograms.categories),
        _description(plan, histograms, regions, any_signal),
        list(dict.fromkeys(warnings)),
    )
    _check_pois(plan, setup)
    return setup


def with_any_signal(plan: Plan, histograms: Histograms) -> Setup:
    """The open signal regions, each as one bin with a signal of one event, and the open control regions."""
    regions = [
        dataclasses.replace(
            region, samples={name: s for name, s in region.samples.items() if s.role != "signal"}
        )
        for region in histograms.regions
        if region.plan.is_fitted and not region.plan.blind
    ]
    signal_regions = {region.plan.name for region in regions if region.plan.role == "signal"}
    merged = with_single_bins(dataclasses.replace(histograms, regions=regions), signal_regions)
    samples = plan.with_role("data", "background")
    plan = dataclasses.replace(plan, samples=samples, regions=[region.plan for region in merged.regions])
    return compile_plan(plan, merged, any_signal=True)
