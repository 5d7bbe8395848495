"""The maps that an analysis measures itself, in a pass over the events before all others."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.analysis.counting.counts import Tally
from fakemodel.analysis.counting.sums import SQUARES, TIGHT
from fakemodel.analysis.file.maps import MeasuredMaps
from fakemodel.analysis.gathering.changes import changes_of, factors_of
from fakemodel.analysis.gathering.scaled import Scaled
from fakemodel.analysis.measuring import Control, measured_map
from fakemodel.analysis.plan import Files, Plan, RegionPlan
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote


def measuring_plan(plan: Plan) -> Plan:
    """Without maps. The other regions stay, so that the blind ones hide their events, and shared events are seen."""
    needed = {
        name for region in plan.measurements if region.measurement for name in region.measurement.samples
    }

    def without_maps(files: Files) -> Files:
        others = {side: without_maps(own) for side, own in files.others.items()}
        era = dataclasses.replace(files.era, maps={}, flips=None)
        if files.is_data:
            return dataclasses.replace(files, era=era, variations={}, factors={})
        return dataclasses.replace(files, era=era, others=others)

    samples = [
        dataclasses.replace(sample, parts=list(map(without_maps, sample.parts)))
        for sample in plan.samples
        if sample.role in ("data", "background") or sample.name in needed
    ]
    others = [region for region in plan.regions if not region.parent]
    regions = [*plan.measurements, *(dataclasses.replace(region, notes_overflow=False) for region in others)]
    return dataclasses.replace(plan, samples=samples, regions=regions)


def _objects(scaled: Scaled, parts: Sequence[Files], region: RegionPlan) -> Array:
    sums = sum(
        (scaled.nominal(files, region)[[TIGHT, SQUARES]] for files in parts), np.zeros((2, region.size))
    )
    return np.asarray(sums.T.reshape(-1, 2, 2))


def _control(plan: Plan, scaled: Scaled, region: RegionPlan, era: str) -> Control:
    """Only the data's fakes need the backgrounds subtracted."""
    wanted = region.measurement
    assert wanted
    own = [files for files in scaled.tallies if files.era.name == era and not files.yields_only]
    source = [files for files in own if (files.sample in wanted.samples if wanted.samples else files.is_data)]
    backgrounds = (
        [] if wanted.samples or wanted.kind == "real" else [s.name for s in plan.with_role("background")]
    )
    prompt = [files for files in own if files.sample in backgrounds]
    changes: dict[str, Array] = {}
    for files in prompt:
        nominal, factors = scaled.nominal(files, region)[TIGHT], factors_of(plan, files.sample, region)
        found = {name: np.outer(np.subtract(sides, 1), nominal) for name, sides in factors.items()}
        found |= {name: own.sums[:, TIGHT] for name, own in changes_of(plan, scaled, [files], region).items()}
        for name, change in found.items():
            changes[name] = changes.get(name, 0) + change.reshape(2, -1, 2)
    return Control(_objects(scaled, source, region), _objects(scaled, prompt, region), changes)


def _free_sample_warnings(plan: Plan, scaled: Scaled) -> list[str]:
    regions = [own for own in plan.measurements if own.measurement and own.measurement.kind != "real"]
    regions = [own for own in regions if own.measurement and not own.measurement.samples]
    return [
        f"the measured maps subtract the sample {quote(sample.name)} at its nominal yield, and do not follow its "
        "normfactor; give it a systematic in the measurement region"
        for sample in plan.with_role("background")
        if sample.normfactor
        and any(
            _objects(scaled, sample.parts, region).any() and not factors_of(plan, sample.name, region)
            for region in regions
        )
    ]


def measured_maps(
    plan: Plan, tallies: Mapping[Files, Tally], bad_bins: str
) -> tuple[MeasuredMaps, list[str]]:
    """``plan`` is a ``measuring_plan``. Also returns warnings."""
    scaled, maps = Scaled(tallies), {}
    warnings = [*scaled.warnings(plan), *_free_sample_warnings(plan, scaled)]
    for era in dict.fromkeys(files.era.name for files in tallies):
        for region in plan.measurements:
            wanted, where = (
                region.measurement,
                f"region {quote(region.declared_name)}" + (f", era {era}" if era else ""),
            )
            assert wanted
            try:
                control, option = _control(plan, scaled, region, era), '"bad_bins: nearest" in the analysis'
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
