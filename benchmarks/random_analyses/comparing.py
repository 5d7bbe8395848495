"""Run a drawn analysis, and list where its result departs from the event loop or from that of its rewriting."""

import json
import math
import shutil
import tempfile
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.random_analyses import event_loop
from benchmarks.random_analyses.drawing import draw_analysis
from benchmarks.random_analyses.rewriting import NAME_PREFIX, draw_rewriting
from benchmarks.random_analyses.writing import Spelling, write_analysis

COUNTED = 1e-6  # the tolerance of sums over events
FITTED = 1e-2  # and of what a minimiser finds
FIRST_ORDER = (
    1e-2  # and of a systematic that moves a measured map and the subtraction, whose product is left out
)


def disagreements(seed):
    """An empty list if all is well."""
    analysis = draw_analysis(seed)
    rewriting = draw_rewriting(analysis, seed)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary) / "analysis"
        try:
            result = run(analysis, folder, Spelling())
        except fm.FakemodelError as error:
            reasons = event_loop.reasons_to_refuse(analysis)
            return [] if any(reason in str(error) for reason in reasons) else [f"refused: {error}"]
        found = list(against_event_loop(analysis, result))
        shutil.rmtree(folder)
        try:
            rewritten = run(rewriting.analysis, folder, rewriting.spelling)
        except fm.FakemodelError as error:
            return [*found, f"{rewriting.name}: refused: {error}"]
    return found + list(against_rewriting(rewriting, result, rewritten))


def run(analysis, folder, spelling):
    path = write_analysis(analysis, folder, spelling)
    result = fm.run(
        path, None, "A", limits=False, gof_toys=0, cache=False, workers=1, calculator="asymptotic"
    )
    return json.loads(json.dumps(result.to_dict()).replace(NAME_PREFIX, ""))


def _compare(place, got, wanted, tolerance=COUNTED):
    if np.shape(got) != np.shape(wanted) or not np.allclose(got, wanted, rtol=tolerance, atol=tolerance):
        yield f"{place}: got {np.round(got, 6).tolist()}, wanted {np.round(wanted, 6).tolist()}"


def against_event_loop(analysis, result):
    # What is subtracted of a measured signal is its fitted yield, which the loop cannot know.
    subtracts_a_fit = any(sample.is_measured for sample in analysis.samples)
    if not subtracts_a_fit:
        yield from _measured_maps(analysis, result["measured_maps"])
    for name, unfolded in result["unfolded"].items():
        (sample,) = (sample for sample in analysis.samples if sample.name == name)
        *parts, _ = event_loop.truth_parts(sample).values()
        wanted = [event_loop.yield_before_cuts(analysis, part) for part in parts]
        yield from _compare(f"{name} > truth", unfolded["predicted"], wanted)
    for region in analysis.regions:
        shown = result["regions"][region.name]
        if not region.blind:
            yield from _compare(
                f"{region.name} > data", shown["data"], event_loop.data_counts(analysis, region)
            )
        elif shown["data"] is not None:
            yield f"{region.name} > data: shown in a blind region"
        for sample in analysis.simulations:
            for name, part in event_loop.truth_parts(sample).items():
                yield from _simulation(analysis, part, region, _sample(shown, name, region))
        if subtracts_a_fit and (analysis.measures_maps or analysis.uses_fake_factors):
            continue
        if not _manual_defines_estimate(analysis, region):
            continue
        if analysis.flips:
            yield from _flips(analysis, region, _sample(shown, "flips", region))
        # With real efficiencies, the fakes need the tight events.
        if analysis.maps and (analysis.uses_fake_factors or not region.blind):
            yield from _fakes(analysis, region, _sample(shown, "fakes", region))


def _manual_defines_estimate(analysis, region):
    """Whether the manual gives the fakes and the flips of the region exactly."""
    neighbours = [
        other for other in analysis.regions if other.met_range == region.met_range and other is not region
    ]
    if any(other.blind for other in neighbours):
        return False  # they hide events that the matrix method needs
    if region.passes_only_if_all_tight:
        return True
    return not region.blind and (analysis.uses_fake_factors or not region.reads_tight)


def _sample(shown_region, name, region):
    """A sample without events may be left out."""
    zeros = [0.0] * region.bin_count
    empty = {"prefit": {"value": zeros, "error": zeros}, "variations": {}, "unsmoothed": {}}
    return shown_region["samples"].get(name, empty)


def _sides(shown, name):
    """A systematic without effect may be left out."""
    nominal = shown["prefit"]["value"]
    sides = shown["variations"].get(name, {"up": nominal, "down": nominal})
    return event_loop.Variation(np.array(sides["up"]), np.array(sides["down"]))


def _compare_sides(place, got, wanted, tolerance=COUNTED):
    yield from _compare(f"{place} > up", got.up, wanted.up, tolerance)
    yield from _compare(f"{place} > down", got.down, wanted.down, tolerance)


def _simulation(analysis, sample, region, shown):
    place = f"{region.name} > {sample.name}"
    nominal = event_loop.simulated_yields(analysis, sample, region)
    yield from _compare(f"{place} > yield", shown["prefit"]["value"], nominal.values)
    least_variance = nominal.errors**2
    most_variance = nominal.errors**2
    for systematic in analysis.systematics:
        got = _sides(shown, systematic.name)
        in_fit = np.maximum(nominal.values, nominal.errors / 5)  # where no variation goes below 0
        if sample.coupling and systematic.feature == "normalisation" and not systematic.eras:
            in_fit = np.abs(nominal.values)  # an interference may be negative
        rise = np.maximum(got.up - nominal.values, -in_fit)
        fall = np.minimum(nominal.values - got.down, in_fit)
        if systematic.feature == "normalisation" and not systematic.eras:
            rise, fall = (
                np.divide(change * in_fit, nominal.values, out=0 * change, where=change != 0)
                for change in (got.up - nominal.values, nominal.values - got.down)
            )
        mean_change = (rise + fall) / 2
        least_variance += mean_change**2
        most_variance += (
            np.where(rise * fall > COUNTED**2, mean_change, np.maximum(abs(rise), abs(fall))) ** 2
        )
        wanted = event_loop.simulated_variation(analysis, sample, region, systematic)
        if systematic.smooth:
            got = event_loop.Variation(got.up.sum(), got.down.sum())
            wanted = event_loop.Variation(wanted.up.sum(), wanted.down.sum())
        yield from _compare_sides(f"{place} > {systematic.name}", got, wanted)
    # The bounds are equal, unless both sides of a systematic go the same way.
    error = shown["prefit"]["error"]
    yield from _compare(
        f"{place} > error", error, np.clip(error, np.sqrt(least_variance), np.sqrt(most_variance))
    )


def _flips(analysis, region, shown):
    wanted = (
        event_loop.flip_yields(analysis, region)
        if region.selection.is_same_sign
        else np.zeros(region.bin_count)
    )
    yield from _compare(f"{region.name} > flips", shown["prefit"]["value"], np.maximum(wanted, 0))


def _fakes(analysis, region, shown):
    place = f"{region.name} > fakes"
    nominal = event_loop.fake_yields(analysis, region)
    yield from _compare(f"{place} > yield", shown["prefit"]["value"], nominal)
    if analysis.nonclosure:
        wanted = event_loop.Variation(nominal * analysis.nonclosure, nominal * (2 - analysis.nonclosure))
        yield from _compare_sides(f"{place} > nonclosure", _sides(shown, "nonclosure"), wanted)
    for systematic in filter(_is_plain, analysis.systematics):
        wanted = event_loop.sides_of(
            systematic, lambda shift: event_loop.fake_yields(analysis, region, shift)
        )
        got = _sides(shown, systematic.name)
        if not systematic.down:  # a mirror image stops at 0 in each simulation, which is checked there
            wanted = event_loop.Variation(wanted.up, got.down)
        yield from _compare_sides(
            f"{place} > {systematic.name}",
            got,
            wanted,
            FIRST_ORDER if analysis.measures_maps else COUNTED,
        )


def _is_plain(systematic):
    return not (systematic.weight_set or systematic.shape_only or systematic.symmetrise or systematic.smooth)


def _measured_maps(analysis, shown):
    for era in analysis.eras:
        for (kind, flavour), drawn in analysis.maps_in(era).items():
            if drawn.source != "measured":
                continue
            name = f"measured_maps_{era.name}" if len(analysis.eras) > 1 else "measured_maps"
            place = f"{name} > {kind}.{flavour}"
            bins = [entry for entry in shown[name]["bins"] if entry["flavour"] == flavour]
            wanted = event_loop.measured_efficiency(analysis, era, flavour)
            yield from _compare(f"{place} > value", [entry["value"] for entry in bins], wanted.values)
            yield from _compare(f"{place} > stat", [entry["stat"] for entry in bins], wanted.errors)


def against_rewriting(rewriting, result, rewritten):
    if rewriting.is_exact:
        return _differences(rewriting.name, result, rewritten, 0)
    # Such a fit may end in any of several minima, and says so.
    is_unsettled = any(
        words in text for words in UNSETTLED for text in result["warnings"] + rewritten["warnings"]
    )
    before, after = _without_order(result), _without_order(rewritten)
    skipped = {*FITTED_KEYS, "number of warnings"} if is_unsettled else set()
    analysis = rewriting.analysis
    subtracts = analysis.measures_maps or analysis.uses_fake_factors
    subtracts_a_fit = subtracts and any(sample.is_measured for sample in analysis.samples)
    return _differences(rewriting.name, before, after, FITTED if subtracts_a_fit else COUNTED, skipped)


def _without_order(result):
    """The numbers of a result, keyed by name."""
    kept = {key: result[key] for key in ("regions", "parameters", "significance", "impacts")}
    kept["measured_maps"] = {
        name: own | {"bins": sorted(own["bins"], key=lambda entry: entry["flavour"])}
        for name, own in result["measured_maps"].items()
    }
    # Of two data samples, the first one keeps the events that they share.
    kept["cut_flow"] = {
        f"{table['sample']} {table['era']}": {step["cut"]: step for step in table["steps"]}
        for table in result["cut_flow"]
        if not table["sample"].endswith("stream")
    }
    kept["number of warnings"] = len(result["warnings"])
    return kept


UNSETTLED = ("many minima", "not to be used", "cannot tell")
FITTED_KEYS = {
    "postfit",
    "background_only",
    "uncertainties",
    "pulls",
    "parameters",
    "significance",
    "impacts",
}


def _differences(place, before, after, tolerance, skipped=frozenset()):
    if isinstance(before, dict) and isinstance(after, dict):
        for key in sorted((before.keys() | after.keys()) - skipped):
            inner_tolerance = FITTED if tolerance and key in FITTED_KEYS else tolerance
            yield from _differences(
                f"{place} > {key}", before.get(key), after.get(key), inner_tolerance, skipped
            )
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for index, (first, second) in enumerate(zip(before, after)):
            yield from _differences(f"{place} > {index}", first, second, tolerance)
    elif isinstance(before, float) and isinstance(after, float):
        if not math.isclose(before, after, rel_tol=tolerance, abs_tol=tolerance):
            yield f"{place}: {before} became {after}"
    elif before != after:
        yield f"{place}: {before} became {after}"
