"""The maps that an analysis measures itself, in a pass over the events before all others."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts
from fakemodel.analysis.counting.sums import PARTS, TIGHT, probe_counts
from fakemodel.analysis.file.maps import MeasuredMaps
from fakemodel.analysis.histograms.changes import changes_of, factors_of
from fakemodel.analysis.histograms.scaled import Scaled
from fakemodel.analysis.plan import Files, Plan, RegionPlan, SamplePlan
from fakemodel.analysis.steps.measuring import Control, measured_map
from fakemodel.errors import InputError
from fakemodel.model.modifier import Scaling
from fakemodel.support.arrays import Array
from fakemodel.support.wording import listing, quote, unused_name


class Normalisation(NamedTuple):
    """The fitted value of a free factor."""

    value: float
    error: float


def measuring_plan(plan: Plan) -> Plan:
    """Without maps. The other regions stay, so that the blind ones hide their events, and shared events are seen."""
    needed = {
        name for region in plan.measurements if region.measurement for name in region.measurement.samples
    }

    prompt = {sample.name for sample in plan.prompt_samples}

    def without_maps(files: Files) -> Files:
        others = {side: without_maps(own) for side, own in files.others.items()}
        era = dataclasses.replace(files.era, maps={}, flips=None)
        if files.is_data:
            return dataclasses.replace(files, era=era, variations={}, factors={})
        return dataclasses.replace(files, era=era, others=others)

    samples = [
        dataclasses.replace(sample, parts=list(map(without_maps, sample.parts)))
        for sample in plan.samples
        if sample.role == "data" or sample.name in prompt or (sample.part_of or sample.name) in needed
    ]
    others = [region for region in plan.regions if not region.parent]
    regions = [*plan.measurements, *(dataclasses.replace(region, notes_overflow=False) for region in others)]
    return dataclasses.replace(plan, samples=samples, regions=regions, is_measuring=True)


def _objects(scaled: Scaled, parts: Sequence[Files], region: RegionPlan) -> Array:
    return probe_counts(
        sum((scaled.nominal(files, region) for files in parts), np.zeros((PARTS, region.size)))
    )


def _subtracts_backgrounds(region: RegionPlan) -> bool:
    """Only the data's fakes need that."""
    assert region.measurement
    return region.measurement.kind != "real" and not region.measurement.samples


def _control(
    plan: Plan, scaled: Scaled, region: RegionPlan, era: str, normalisations: Mapping[str, Normalisation]
) -> Control:
    """The error of a free normalisation becomes a systematic of the map."""
    assert region.measurement
    wanted = region.measurement.samples
    of_era = [files for files in scaled.tallies if files.era.name == era and not files.yields_only]
    source = [
        files for files in of_era if ((files.part_of or files.sample) in wanted if wanted else files.is_data)
    ]
    backgrounds = plan.prompt_samples if _subtracts_backgrounds(region) else []
    normfactors = {sample.name: sample.normfactors.get(region.declared_name) for sample in backgrounds}
    prompt, changes = _objects(scaled, [], region), dict[str, Array]()
    for files in (files for files in of_era if files.sample in normfactors):
        nominal, factors = scaled.nominal(files, region)[TIGHT], factors_of(plan, files.sample, region)
        found = {name: np.outer(np.subtract(sides, 1), nominal) for name, sides in factors.items()}
        found |= {name: own.sums[:, TIGHT] for name, own in changes_of(plan, scaled, [files], region).items()}
        factor, (scale, error) = normfactors[files.sample], Normalisation(1.0, 0.0)
        if factor:
            initial = factor.factor_at({name: plan.initial_value(name) for name in factor.parameter_names})
            scale, error = normalisations.get(factor.name, Normalisation(initial, 0.0))
        found = {name: scale * change for name, change in found.items()}
        if factor and error:
            name = unused_name(f"{factor.name}_in_maps", plan.systematic_names)
            found[name] = np.outer([error, -error], nominal)
        for name, change in found.items():
            changes[name] = changes.get(name, 0) + change.reshape(2, -1, 2)
        prompt = prompt + _objects(scaled, [files], region) * [scale, scale**2]
    return Control(_objects(scaled, source, region), prompt, changes)


def free_subtracted_samples(
    plan: Plan, tallies: Mapping[Files, FileCounts]
) -> list[tuple[SamplePlan, Scaling]]:
    """The backgrounds that some map subtracts, with their free normalisations there. ``plan`` is a
    ``measuring_plan``."""
    scaled, regions = Scaled(tallies), list(filter(_subtracts_backgrounds, plan.measurements))
    return [
        (sample, factor)
        for sample in plan.prompt_samples
        for region in regions
        if (factor := sample.normfactors.get(region.declared_name))
        and not all(plan.measurement.settings_of(name).fixed for name in factor.parameter_names)
        and _objects(scaled, sample.parts, region).any()
    ]


def measured_maps(
    plan: Plan,
    tallies: Mapping[Files, FileCounts],
    bad_bins: str,
    normalisations: Mapping[str, Normalisation],
) -> tuple[MeasuredMaps, list[str]]:
    """``plan`` is a ``measuring_plan``, and ``normalisations`` are by free factor. Also returns warnings."""
    scaled, maps = Scaled(tallies), {}
    warnings = scaled.warnings(plan)
    warnings += [
        f"no open region measures {listing(map(quote, factor.parameter_names))}, so the measured maps subtract the "
        f"sample {quote(sample.name)} at its nominal yield; give it a systematic in the measurement region"
        for sample, factor in free_subtracted_samples(plan, tallies)
        if factor.name not in normalisations
        and not any(factors_of(plan, sample.name, region) for region in plan.measurements)
    ]
    for era in dict.fromkeys(files.era.name for files in tallies):
        for region in (own for own in plan.measurements if own.measurement and era in own.measurement.eras):
            wanted, where = (
                region.measurement,
                f"region {quote(region.declared_name)}" + (f", era {era}" if era else ""),
            )
            assert wanted
            try:
                control = _control(plan, scaled, region, era, normalisations)
                option = '"bad_bins: nearest" in the analysis'
                found, texts = measured_map(
                    control, wanted.flavour, wanted.kind, wanted.axes, bad_bins, option
                )
                if found is None:
                    raise InputError(
                        f"no {wanted.flavour} object passes its cuts and lies in the bins of the map"
                    )
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            maps[era, region.name] = found
            warnings += [f"{where}: {text}" for text in texts]
    return maps, warnings
