"""What the manual says that an analysis gives, by plain loops over its events."""

import bisect
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.random_analyses.description import (
    GOOD_BLOCKS,
    LOOSE_ETA,
    LOOSE_PT,
    MAP_EDGES,
    MEASUREMENT_MET,
    SET_SIZE,
    Side,
    eft_terms,
)
from benchmarks.random_analyses.expressions import times


@dataclass(frozen=True)
class Histogram:
    values: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True)
class Variation:
    up: np.ndarray
    down: np.ndarray


@dataclass(frozen=True)
class Efficiency:
    """The chances of one lepton to be tight."""

    real: float
    fake: float


@dataclass(frozen=True)
class Shift:
    """One side of a systematic, where that systematic acts."""

    systematic: object
    side: Side
    is_mirrored: bool = False

    def acts_on(self, sample, region_name, era):
        return acts_on(self.systematic, sample, region_name) and era.name in (
            self.systematic.eras or [era.name]
        )


def acts_on(systematic, sample, region_name):
    """Without a name, in any region."""
    in_sample = systematic.samples is None or sample.name in systematic.samples
    in_region = systematic.regions is None or region_name is None or region_name in systematic.regions
    return in_sample and in_region


# Which events count, and where.


def is_used(analysis, sample, event):
    if math.isnan(event.met):
        return False
    if analysis.needs_trigger and not event.triggered:
        return False
    if sample.role == "data" and analysis.has_good_runs:
        return GOOD_BLOCKS[0] <= event.block <= GOOD_BLOCKS[1]
    return event.matched or not sample.only_matched


def data_events(analysis, era):
    """Each event once, with a weight of 1."""
    by_id = {}
    for sample in analysis.samples:
        if sample.role == "data":
            for event in sample.events[era.name]:
                if is_used(analysis, sample, event):
                    by_id[event.run, event.block, event.number] = (event, 1.0)
    return list(by_id.values())


def simulated_events(analysis, sample, era, region_name, shift=None):
    """Each event with its weight."""
    scale = _scale(sample, era)
    events = [event for event in sample.events[era.name] if is_used(analysis, sample, event)]
    if any(
        entry.feature == "weight factor" and Shift(entry, entry.up).acts_on(sample, None, era)
        for entry in analysis.systematics
    ):
        events = [event for event in events if not math.isnan(event.pileup_up)]
    if sample.coupling:
        events = [times(event, np.polyval(eft_terms(event)[::-1], sample.coupling)) for event in events]
    if shift is None or not shift.acts_on(sample, region_name, era):
        return _weighted(events, scale)
    varied = [shift.side.vary(event) for event in events]
    if shift.is_mirrored:
        return _weighted(events, 2 * scale) + _weighted(varied, -scale)
    return _weighted(varied, scale)


def truth_parts(sample):
    """By name in the results, the sample with the events of one bin of its truth, or of none."""
    if not sample.truth_edges:
        return {sample.name: sample}
    bins = len(sample.truth_edges) - 1
    parts = {}
    for era, events in sample.events.items():
        for event in events:
            index = bisect.bisect_right(sample.truth_edges, event.number) - 1
            name = f"{sample.name}_{index if 0 <= index < bins else 'outside'}"
            parts.setdefault(name, {}).setdefault(era, []).append(event)
    return {name: replace(sample, events=events) for name, events in sorted(parts.items())}


def yield_before_cuts(analysis, sample):
    total = 0.0
    for era in analysis.eras:
        total += sum(weight for _, weight in _weighted(sample.events[era.name], _scale(sample, era)))
    return total


def _scale(sample, era):
    if not sample.cross_section:
        return sample.scale
    return sample.scale * sample.cross_section * era.luminosity / sample.sum_of_weights[era.name]


def _weighted(events, scale):
    return [(event, scale * event.generator_weight * event.pileup) for event in events]


def loose_leptons(event):
    leptons = [lepton for lepton in event.leptons if lepton.pt > LOOSE_PT and abs(lepton.eta) < LOOSE_ETA]
    return sorted(leptons, key=lambda lepton: -lepton.pt)


def leptons_in(region, event):
    """No leptons if the event cannot belong to the region, whichever of them are tight."""
    if not region.met_range[0] <= event.met < region.met_range[1]:
        return []
    leptons = loose_leptons(event)
    if region.objects is None:
        return leptons
    return leptons[: region.objects] if len(leptons) >= region.objects else []


def is_tight_in(region, event, leptons):
    if not leptons or not region.selection.accepts(leptons):
        return False
    return region.cut is None or region.cut.evaluate(event, leptons)


def tight_bin(region, event, leptons):
    """The bin in which the event is tight, if any."""
    if not is_tight_in(region, event, leptons):
        return None
    if region.variable is None:
        return 0
    index = bisect.bisect_right(region.edges, region.variable.evaluate(event, leptons)) - 1
    return index if 0 <= index < region.bin_count else None


def tight_histogram(region, weighted_events):
    values = np.zeros(region.bin_count)
    variances = np.zeros(region.bin_count)
    for event, weight in weighted_events:
        index = tight_bin(region, event, leptons_in(region, event))
        if index is not None:
            values[index] += weight
            variances[index] += weight**2
    return Histogram(values, np.sqrt(variances))


def data_counts(analysis, region):
    return tight_histogram(
        region, [pair for era in analysis.eras for pair in data_events(analysis, era)]
    ).values


def simulated_yields(analysis, sample, region, shift=None):
    events = [
        pair for era in analysis.eras for pair in simulated_events(analysis, sample, era, region.name, shift)
    ]
    return tight_histogram(region, events)


# Systematics of the simulations.


def sides_of(systematic, evaluate):
    """``evaluate`` gives the yields for a shift. A missing side mirrors the other."""
    up = Shift(systematic, systematic.up)
    down = Shift(systematic, systematic.down) if systematic.down else replace(up, is_mirrored=True)
    return Variation(evaluate(up), evaluate(down))


def symmetrised(variation, nominal):
    half_difference = (variation.up - variation.down) / 2
    return Variation(nominal + half_difference, nominal - half_difference)


def _with_sum_of(nominal, varied):
    return varied * nominal.sum() / varied.sum() if varied.sum() > 0 else nominal


def _member(systematic, index):
    return Shift(systematic, Side({}, lambda event: times(event, event.theory_factors[index])))


def _combined(weight_set, members, nominal):
    """``members`` are the yields of all."""
    if weight_set.central is not None:
        central = members[weight_set.central]
        scale = np.array([ours / theirs if theirs else 0 for ours, theirs in zip(nominal, central)])
        members = [nominal + (member - central) * scale for member in members]
    special = [weight_set.central, *(weight_set.alpha_s or ())]
    shifts = [
        members[index] - nominal for index in weight_set.members or range(SET_SIZE) if index not in special
    ]
    if weight_set.combine == "envelope":
        rise, fall = np.max([0 * nominal, *shifts], axis=0), -np.min([0 * nominal, *shifts], axis=0)
    elif weight_set.combine == "rms":
        rise = fall = np.std(shifts, axis=0, ddof=1)
    elif weight_set.combine == "hessian":
        rise = fall = np.sqrt(sum(shift**2 for shift in shifts))
    else:
        pairs = [(0 * nominal, first, second) for first, second in zip(shifts[::2], shifts[1::2])]
        rise = np.sqrt(sum(np.max(pair, axis=0) ** 2 for pair in pairs))
        fall = np.sqrt(sum(np.min(pair, axis=0) ** 2 for pair in pairs))
    if weight_set.alpha_s:
        low, high = (members[index] for index in weight_set.alpha_s)
        rise, fall = np.hypot(rise, (high - low) / 2), np.hypot(fall, (high - low) / 2)
    return Variation(nominal + rise, nominal - fall)


def _with_only(analysis, eras):
    return replace(analysis, eras=tuple(eras))


def _counted_sides(analysis, sample, region, systematic):
    """Of one era. A mirror image stops at a yield of 0."""
    variation = sides_of(systematic, lambda shift: simulated_yields(analysis, sample, region, shift).values)
    if systematic.down:
        return variation
    nominal = simulated_yields(analysis, sample, region).values
    return Variation(variation.up, np.maximum(variation.down, np.where(nominal < 0, -np.inf, 0)))


def simulated_variation(analysis, sample, region, systematic):
    """The sides of a systematic, without smoothing."""
    eras = [era for era in analysis.eras if era.name in (systematic.eras or [era.name])]
    acting = _with_only(analysis, eras)
    nominal = simulated_yields(acting, sample, region).values
    rest = simulated_yields(analysis, sample, region).values - nominal
    if weight_set := systematic.weight_set:
        shifts = [_member(systematic, index) for index in range(SET_SIZE)]
        members = [simulated_yields(acting, sample, region, shift).values for shift in shifts]
        if systematic.shape_only:
            members = [_with_sum_of(nominal, member) for member in members]
        variation = _combined(weight_set, members, nominal)
    else:
        by_era = [_counted_sides(_with_only(analysis, [era]), sample, region, systematic) for era in eras]
        variation = Variation(sum(sides.up for sides in by_era), sum(sides.down for sides in by_era))
    if systematic.symmetrise:
        variation = symmetrised(variation, nominal)
    if systematic.shape_only and not weight_set:
        variation = Variation(_with_sum_of(nominal, variation.up), _with_sum_of(nominal, variation.down))
    return Variation(variation.up + rest, variation.down + rest)


# The maps.


def _map_bin(lepton):
    return bisect.bisect_right(MAP_EDGES, lepton.pt) - 1


def measured_efficiency(analysis, era, flavour, shift=None):
    """The share of the probes that are tight, less the simulated backgrounds, with its binomial error."""
    events = data_events(analysis, era)
    for sample in analysis.backgrounds:
        simulated = simulated_events(analysis, sample, era, "measurement", shift)
        events += [(event, -weight) for event, weight in simulated]
    tight, failing, tight_variance, failing_variance = np.zeros((4, len(MAP_EDGES) - 1))
    for event, weight in events:
        if event.met >= MEASUREMENT_MET:
            continue
        for lepton in loose_leptons(event):
            if lepton.flavour != flavour or (analysis.probe and not analysis.probe.evaluate(lepton)):
                continue
            if lepton.tight:
                tight[_map_bin(lepton)] += weight
                tight_variance[_map_bin(lepton)] += weight**2
            else:
                failing[_map_bin(lepton)] += weight
                failing_variance[_map_bin(lepton)] += weight**2
    loose = tight + failing
    return Histogram(
        tight / loose, np.sqrt(failing**2 * tight_variance + tight**2 * failing_variance) / loose**2
    )


def efficiency_tables(analysis, era, region, shift=None):
    """By flavour, the efficiencies in each bin of the maps. Without maps, the tight leptons are the real ones."""
    real = {"el": (1, 1), "mu": (1, 1)}
    fake = {"el": (0, 0), "mu": (0, 0)}
    for (kind, flavour), drawn in (analysis.maps_in(era) | region.maps).items():
        if drawn.source == "measured":
            fake[flavour] = measured_efficiency(analysis, era, flavour, shift).values
        elif kind == "factor":
            fake[flavour] = [factor / (1 + factor) for factor in drawn.values]
        elif kind == "fake":
            fake[flavour] = drawn.values
        else:
            real[flavour] = drawn.values
    return {flavour: [Efficiency(*pair) for pair in zip(real[flavour], fake[flavour])] for flavour in real}


# The matrix method.


def _real_parts(leptons, tables):
    """Each choice of tight leptons, with the number of events of real leptons that this event predicts for it."""
    efficiencies = [tables[lepton.flavour][_map_bin(lepton)] for lepton in leptons]
    all_real = math.prod(
        (lepton.tight - efficiency.fake) / (efficiency.real - efficiency.fake)
        for lepton, efficiency in zip(leptons, efficiencies)
    )
    for flags in itertools.product((True, False), repeat=len(leptons)):
        chance = math.prod(
            efficiency.real if is_tight else 1 - efficiency.real
            for is_tight, efficiency in zip(flags, efficiencies)
        )
        if chance:
            yield (
                [replace(lepton, tight=is_tight) for lepton, is_tight in zip(leptons, flags)],
                all_real * chance,
            )


def _fakes_among(region, weighted_events, tables):
    """The tight events, less those in which all leptons are real."""
    fakes = tight_histogram(region, weighted_events).values
    for event, weight in weighted_events:
        if leptons := leptons_in(region, event):
            for choice, real_part in _real_parts(leptons, tables):
                index = tight_bin(region, event, choice)
                if index is not None:
                    fakes[index] -= weight * real_part
    return fakes


def fake_yields(analysis, region, shift=None):
    """Method A. Fake factors take every lepton that is not tight for a fake, so the simulations are subtracted."""
    fakes = np.zeros(region.bin_count)
    for era in analysis.eras:
        tables = efficiency_tables(analysis, era, region, shift)
        fakes += _fakes_among(region, data_events(analysis, era), tables)
        if analysis.uses_fake_factors:
            for sample in analysis.backgrounds:
                fakes -= _fakes_among(
                    region, simulated_events(analysis, sample, era, region.name, shift), tables
                )
    return fakes


# Charge flips.


def _flip_rate(analysis, era, lepton):
    if lepton.flavour != "el":
        return 0.0
    return era.flip_rate or analysis.flips.values[_map_bin(lepton)]


def _single_flips(leptons, rates):
    """The leptons after each flip of a tight one, with the number of such events for each opposite-sign one."""
    tight = [index for index, lepton in enumerate(leptons) if lepton.tight]
    if len(tight) != 2 or leptons[tight[0]].charge == leptons[tight[1]].charge:
        return
    no_flip = math.prod(1 - rate for rate in rates)
    single_flips = [
        no_flip * rate / (1 - rate) for rate in rates
    ]  # for two leptons, their sum is a + b - 2ab
    for index in tight:
        flipped = list(leptons)
        flipped[index] = replace(leptons[index], charge=-leptons[index].charge)
        yield flipped, single_flips[index] / (1 - sum(single_flips))


def flip_yields(analysis, region):
    flips = np.zeros(region.bin_count)
    for era in analysis.eras:
        tables = efficiency_tables(analysis, era, region)
        for event, _ in data_events(analysis, era):
            leptons = leptons_in(region, event)
            rates = [_flip_rate(analysis, era, lepton) for lepton in leptons]
            for choice, real_part in _real_parts(leptons, tables):
                for flipped, ratio in _single_flips(choice, rates):
                    index = tight_bin(region, event, flipped)
                    if index is not None:
                        flips[index] += real_part * ratio
    return flips


# Analyses that have no answer.


def reasons_to_refuse(analysis):
    """Words of the errors that the analysis deserves."""
    reasons = []
    for region in analysis.regions:
        simulated = sum(simulated_yields(analysis, sample, region).errors for sample in analysis.simulations)
        if not region.blind and np.any((data_counts(analysis, region) > 0) & (simulated == 0)):
            reasons.append("no sample can produce any")
        if any(sample.is_measured for sample in analysis.samples):  # the loop cannot know its fit
            reasons += ["acts on nothing", "has no tight event in a fitted region"]
            reasons += ["give no efficiency"] * analysis.measures_maps
        if not analysis.maps and not np.any(simulated):
            reasons.append("no simulated event passes its cuts")
    return reasons
