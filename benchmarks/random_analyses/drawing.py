"""Draw an analysis and its events from a seed, and name the features that it has."""

import math
import random
from dataclasses import replace

from benchmarks.random_analyses import expressions
from benchmarks.random_analyses.description import (
    FLAVOURS,
    MEASUREMENT_MET,
    SET_SIZE,
    Analysis,
    Era,
    Event,
    Lepton,
    Map,
    Region,
    Sample,
    Systematic,
    WeightSet,
)

MET_SLICE = 50  # the width of a region
TIGHT_IF_REAL = 0.88
TIGHT_IF_FAKE = 0.3
PROMPT_DATA_EVENTS = 60
FAKE_DATA_EVENTS = 80
MEASUREMENT_EVENTS = 120
MAP_RANGES = {"real": (0.8, 0.95), "fake": (0.1, 0.35), "factor": (0.1, 0.5)}
EXCLUSIVE_PAIRS = [
    {"matrix method", "fake factors"},
    *(
        {"no maps", name}
        for name in (
            "matrix method",
            "fake factors",
            "measured maps",
            "maps of a region",
            "maps of an era",
            "non-closure",
        )
    ),
]


def draw_analysis(seed):
    rng = random.Random(seed)
    kinds = rng.choices([("real", "fake"), ("factor",), ("fake",), ()], weights=[4, 2, 2, 2])[0]
    maps = _draw_maps(rng, kinds)
    flips = _draw_flips(rng) if rng.random() < 0.35 else None
    analysis = Analysis(
        eras=_draw_eras(rng, kinds, flips),
        maps=maps,
        flips=flips,
        samples=(),
        regions=_draw_regions(rng, kinds, flips),
        systematics=(),
        nonclosure=1.3 if maps and rng.random() < 0.3 else None,
        probe=expressions.CENTRAL_PROBE if rng.random() < 0.4 else None,
        needs_trigger=rng.random() < 0.4,
        has_good_runs=rng.random() < 0.3,
        drop_invalid=rng.random() < 0.25,
    )
    analysis = replace(analysis, samples=_draw_samples(rng, analysis))
    systematics = [_draw_systematic(rng, analysis, f"syst_{letter}") for letter in "abc"[: rng.randint(0, 3)]]
    samples = [
        _as_measured(rng, sample) if sample.role == "signal" else sample for sample in analysis.samples
    ]
    return replace(analysis, samples=tuple(samples), systematics=tuple(systematics))


def _as_measured(rng, signal):
    return replace(signal, **rng.choice([{}, {}, {"coupling": 0.5}, {"truth_edges": (10, 50, 90)}]))


def _draw_maps(rng, kinds):
    is_measured = rng.random() < 0.35
    maps = {}
    for kind in kinds:
        for flavour in FLAVOURS:
            low_pt, high_pt = (round(rng.uniform(*MAP_RANGES[kind]), 3) for _ in range(2))
            if kind != "real" and is_measured and rng.random() < 0.8:
                maps[kind, flavour] = Map("measured")
            elif rng.random() < 0.6:
                maps[kind, flavour] = Map("table", (low_pt, high_pt))
            else:
                maps[kind, flavour] = Map("number", (low_pt, low_pt))
    return maps


def _draw_flips(rng):
    return rng.choice([Map("number", (0.03, 0.03)), Map("table", (0.02, 0.06))])


def _draw_eras(rng, kinds, flips):
    if rng.random() < 0.65:
        return (Era("2018", 100.0, None, None),)
    eras = []
    for name, luminosity in (("2017", 80.0), ("2018", 120.0)):
        maps = _draw_maps(rng, kinds) if kinds and rng.random() < 0.5 else None
        flip_rate = 0.05 if flips and rng.random() < 0.3 else None
        eras.append(Era(name, luminosity, maps, flip_rate))
    return tuple(eras)


def _draw_regions(rng, kinds, flips):
    """Each region has its slice of met, but for a region of three leptons beside one of two."""
    selections = expressions.SELECTIONS if kinds else (*expressions.SELECTIONS, expressions.ORDERED_PATTERN)
    regions = []
    for index in range(rng.choice([1, 2, 2, 3])):
        role = rng.choice(["signal", "control", "validation"]) if index else "signal"
        selection = expressions.SAME_SIGN if flips and index == 0 else rng.choice(selections)
        met_range = (MEASUREMENT_MET + index * MET_SLICE, MEASUREMENT_MET + (index + 1) * MET_SLICE)
        regions.append(_draw_region(rng, f"region_{index}", role, selection, met_range, kinds))
    first = regions[0]
    if (
        first.selection in (expressions.TWO_TIGHT, expressions.SAME_SIGN)
        and not first.objects
        and rng.random() < 0.4
    ):
        three = _draw_region(rng, "three_leptons", "signal", expressions.THREE_TIGHT, first.met_range, kinds)
        regions.append(replace(three, objects=None, blind=three.blind or first.blind))
    return tuple(regions)


def _draw_region(rng, name, role, selection, met_range, kinds):
    cuts = list(expressions.CUTS)
    if selection.fewest_leptons == 2:
        cuts.append(expressions.TWO_LEPTONS)
    if selection.is_same_sign:
        cuts.append(expressions.POSITIVE_CHARGE)
    met_edges = tuple(met_range[0] + step for step in (0, 15, 30, MET_SLICE))
    variable, edges = rng.choice([(None, ()), (expressions.MET, met_edges), *expressions.VARIABLES_AND_EDGES])
    return Region(
        name=name,
        role=role,
        selection=selection,
        met_range=met_range,
        cut=rng.choice(cuts) if rng.random() < 0.6 else None,
        variable=variable,
        edges=edges,
        objects=selection.fewest_leptons if rng.random() < 0.3 else None,
        blind=role == "signal" and rng.random() < 0.3,
        maps={(kinds[-1], "el"): Map("number", (0.22, 0.22))} if kinds and rng.random() < 0.15 else {},
    )


def _draw_event(rng, run, number, tight_chances, met):
    leptons = [
        Lepton(
            flavour=rng.choice(FLAVOURS),
            pt=rng.uniform(8, 60),
            eta=rng.uniform(-2.5, 2.5),
            charge=rng.choice([-1, 1]),
            tight=rng.random() < chance,
        )
        for chance in tight_chances
    ]
    ht = rng.uniform(0, 300)
    pileup = rng.uniform(0.8, 1.2) if rng.random() < 0.98 else 0.0
    return Event(
        run=run,
        block=rng.randint(1, 9),
        number=number,
        leptons=tuple(leptons),
        jet_pts=tuple(sorted((rng.uniform(20, 90) for _ in range(rng.randint(0, 3))), reverse=True)),
        met=met,
        met_up=met * rng.uniform(1, 1.15),
        ht=ht,
        ht_up=ht * rng.uniform(1, 1.2),
        triggered=rng.random() < 0.9,
        matched=rng.random() < 0.9,
        generator_weight=rng.uniform(0.5, 1.5),
        pileup=pileup,
        pileup_up=pileup * rng.uniform(1, 1.3),
        pileup_down=pileup * rng.uniform(0.8, 1.05),
        theory_factors=tuple(rng.gauss(1 + 0.04 * (member - 2), 0.08) for member in range(SET_SIZE)),
    )


def _draw_events(rng, analysis, era, prompt, fake=0, measurement=0):
    """So many events of real leptons, with a fake one, and of one fake lepton in the measurement region."""
    highest_met = max(region.met_range[1] for region in analysis.regions)
    events = []
    for number in range(prompt + fake + measurement):
        tight_chances = [TIGHT_IF_REAL] * rng.choice([1, 2, 2, 2, 3, 3])
        met = rng.uniform(MEASUREMENT_MET - 15, highest_met + 5)
        if number >= prompt:
            tight_chances[0] = TIGHT_IF_FAKE
        if number >= prompt + fake:
            tight_chances = [TIGHT_IF_FAKE]
            met = rng.uniform(0, MEASUREMENT_MET)
        event = _draw_event(rng, int(era.name), number, tight_chances, met)
        if analysis.drop_invalid and rng.random() < 0.04:
            event = replace(event, met=math.nan)
        elif analysis.drop_invalid and not analysis.measures_maps and event.pileup and rng.random() < 0.04:
            event = replace(event, pileup_up=math.nan)
        events.append(event)
    rng.shuffle(events)
    return events


def _draw_samples(rng, analysis):
    fake = FAKE_DATA_EVENTS if analysis.maps else 0
    measurement = MEASUREMENT_EVENTS if analysis.measures_maps else 0
    events = {
        era.name: _draw_events(rng, analysis, era, PROMPT_DATA_EVENTS, fake, measurement)
        for era in analysis.eras
    }
    samples = [Sample("first_stream", "data", events, rng.choice(["root", "parquet", "parquet"]))]
    if rng.random() < 0.2:
        repeated = {era: stream[-30:] for era, stream in events.items()}
        first = {era: stream[:-15] for era, stream in events.items()}
        samples = [replace(samples[0], events=first), Sample("second_stream", "data", repeated, "parquet")]
    samples.append(_draw_simulation(rng, analysis, "diboson", "background", 0.5 * PROMPT_DATA_EVENTS))
    if rng.random() < 0.4:
        samples.append(_draw_simulation(rng, analysis, "top_pairs", "background", 0.3 * PROMPT_DATA_EVENTS))
    if rng.random() < 0.5:
        samples.append(_draw_simulation(rng, analysis, "new_physics", "signal", 0.2 * PROMPT_DATA_EVENTS))
    return tuple(samples)


def _draw_simulation(rng, analysis, name, role, rough_yield):
    size = rng.randint(100, 200)
    events = {era.name: _draw_events(rng, analysis, era, size) for era in analysis.eras}
    if rng.random() < 0.2:
        for era, drawn in events.items():
            events[era] = [expressions.times(event, -0.5) if rng.random() < 0.1 else event for event in drawn]
    normalisation = rng.choice(["weight", "weight", "number", "runs tree"])
    has_friends = rng.random() < 0.2
    sample = Sample(
        name=name,
        role=role,
        events=events,
        file_format="root" if has_friends or normalisation == "runs tree" else "parquet",
        has_friends=has_friends,
        only_matched=rng.random() < 0.3,
    )
    if normalisation == "weight":
        return replace(sample, scale=round(rough_yield / size, 3))
    return replace(
        sample,
        cross_section=rough_yield / 50,
        sum_of_weights={era.name: size * rng.uniform(1.8, 2.2) for era in analysis.eras},
        has_runs_tree=normalisation == "runs tree",
    )


def _sometimes_one_of(rng, entries):
    return (rng.choice(entries).name,) if len(entries) > 1 and rng.random() < 0.3 else None


def _draw_systematic(rng, analysis, name):
    if rng.random() < 0.3:
        combine = rng.choice(["envelope", "rms", "hessian", "hessian_pairs"])
        members = (
            tuple(sorted(rng.sample(range(1, 5), 2 + 2 * rng.randint(0, 1)))) if rng.random() < 0.5 else None
        )
        central = 0 if combine == "hessian_pairs" or rng.random() < 0.3 else None
        alpha_s = (5, 6) if rng.random() < 0.3 else None
        weight_set = WeightSet(combine, members, central, alpha_s)
        systematic = Systematic(name, f"set: {combine}", weight_set=weight_set)
    else:
        reads_ht = any(region.variable is expressions.HT for region in analysis.regions)
        feature = rng.choice(
            [name for name in expressions.UP_AND_DOWN if reads_ht or name != "shifted by tag"]
        )
        up, down = expressions.UP_AND_DOWN[feature]
        systematic = Systematic(name, feature, up, down if rng.random() < 0.5 else None)
    can_be_tidied = systematic.feature != "normalisation"
    return replace(
        systematic,
        samples=_sometimes_one_of(rng, analysis.simulations),
        regions=None if systematic.feature == "shifted by tag" else _sometimes_one_of(rng, analysis.regions),
        eras=_sometimes_one_of(rng, analysis.eras),
        smooth=can_be_tidied and rng.random() < 0.2,
        symmetrise=can_be_tidied and rng.random() < 0.2,
        shape_only=can_be_tidied and rng.random() < 0.25,
    )


def features(analysis):
    regions = analysis.regions
    systematics = analysis.systematics
    simulated = [event for sample in analysis.simulations for era in sample.events.values() for event in era]
    is_drawn = {
        "matrix method": ("real", "el") in analysis.maps,
        "fake factors": analysis.uses_fake_factors,
        "no maps": not analysis.maps,
        "measured maps": analysis.measures_maps,
        "maps of a region": any(region.maps for region in regions),
        "maps of an era": any(era.maps for era in analysis.eras),
        "eras": len(analysis.eras) > 1,
        "flips": analysis.flips,
        "non-closure": analysis.nonclosure,
        "good runs": analysis.has_good_runs,
        "drop_invalid": analysis.drop_invalid,
        "repeated data": sum(sample.role == "data" for sample in analysis.samples) > 1,
        "friends": any(sample.has_friends for sample in analysis.samples),
        "runs tree": any(sample.has_runs_tree for sample in analysis.samples),
        "negative weights": any(event.generator_weight < 0 for event in simulated),
        "eft": any(sample.coupling for sample in analysis.samples),
        "truth": any(sample.truth_edges for sample in analysis.samples),
        "blind": any(region.blind for region in regions),
        "objects": any(region.objects for region in regions),
        "validation": any(region.role == "validation" for region in regions),
        "shared events": len({region.met_range for region in regions}) < len(regions),
        "smooth": any(systematic.smooth for systematic in systematics),
        "symmetrise": any(systematic.symmetrise for systematic in systematics),
        "shape_only": any(systematic.shape_only for systematic in systematics),
        "narrowed systematic": any(entry.samples or entry.regions or entry.eras for entry in systematics),
    }
    parts = [part for region in regions for part in (region.selection, region.cut, region.variable) if part]
    named = {part.feature for part in (*parts, *systematics) if part.feature}
    return named | {name for name, drawn in is_drawn.items() if drawn}
