"""All the figures of an analysis, drawn on several cores if they are many."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from fakemodel.inference.results import FitResult
from fakemodel.plots import fits, scans
from fakemodel.plots.analyses import checks, exclusion, measurements, regions
from fakemodel.results.regions import STAGES, RegionResult
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import Style
from fakemodel.support.keeping.encoding import encode
from fakemodel.support.keeping.store import Store
from fakemodel.support.records import Progress
from fakemodel.support.wording import safe_names
from fakemodel.support.workers import Pool

FIGURES_PER_PROCESS = 12  # with fewer, starting the processes takes longer than they save
VARIATIONS = "variations/"
GOODNESS = "goodness_of_fit"

Draw = partial[Any]


class Drawn(NamedTuple):
    name: str  # of its file, without the ending
    by_format: dict[str, bytes]  # with "svg" if it is for the report


def region_stems(result: RunResult) -> dict[str, str]:
    """For the files of each region, and of each distribution as REGION/NAME."""
    names = [
        *result.regions,
        *(f"{name}/{key}" for name, own in result.regions.items() for key in own.distributions),
    ]
    return safe_names(names, reserved=["summary"])


def _without_variations(region: RegionResult) -> RegionResult:
    samples = {
        name: dataclasses.replace(own, variations={}, unsmoothed={}) for name, own in region.samples.items()
    }
    distributions = {name: _without_variations(own) for name, own in region.distributions.items()}
    return dataclasses.replace(region, samples=samples, distributions=distributions)


def _with_only(result: RunResult, *names: str, with_variations: bool = False) -> RunResult:
    """What a figure of these regions needs. A worker gets a copy, and the figure is kept under it."""
    own = {
        name: result.regions[name] if with_variations else _without_variations(result.regions[name])
        for name in names
    }
    bare = RunResult(result.method, result.luminosity, own, None, None, result.warnings, None)  # type: ignore[arg-type]
    labels = result.labels if with_variations or not names else {}
    return dataclasses.replace(
        bare, labels=labels, poi=result.poi, pois=result.pois, is_asimov=result.is_asimov
    )


def _of_regions(result: RunResult, style: Style) -> Iterator[tuple[str, Draw]]:
    stems = region_stems(result)
    for name, own in result.regions.items():
        alone = _with_only(result, name)
        for stage in (stage for stage in STAGES if getattr(own.background, stage)):
            draw = partial(regions.region, alone, name, stage=stage, style=style)
            yield f"{stems[name]}_{stage}", draw
            for key in own.distributions:
                if getattr(own.distributions[key].background, stage):
                    yield f"{stems[f'{name}/{key}']}_{stage}", partial(draw, distribution=key)


def _of_whole(result: RunResult, style: Style) -> Iterator[tuple[str, Draw]]:
    every = _with_only(result, *result.regions)
    yield "summary", partial(regions.summary, every, style=style)
    if all(own.background.background_only for own in result.regions.values()):
        yield "summary_background_only", partial(regions.summary, every, stage="background_only", style=style)
    fitted = dataclasses.replace(
        _with_only(result),
        ranking=result.ranking,
        correlations=result.correlations,
        exclusion=result.exclusion,
    )
    if result.ranking:
        yield "ranking", partial(fits.ranking, fitted, style=style)
    if any(not pull.is_free for pull in result.ranking):
        yield "pulls", partial(fits.pulls, fitted, style=style)
    if result.fit and result.fit.goodness_of_fit:
        tested = FitResult(result.method, None, 0, None, (), goodness_of_fit=result.fit.goodness_of_fit)  # type: ignore[arg-type]
        yield GOODNESS, partial(fits.data_vs_fit, tested)
    if result.correlations and len(result.correlations.names) > 1:
        yield "correlations", partial(fits.correlations, fitted, style=style)
    if result.limit:
        yield "limit", partial(scans.cls_scan, result.limit, style=style)
    if result.exclusion:
        yield "exclusion", partial(exclusion.exclusion, fitted, style=style)
    for name, maps in result.measured_maps.items():
        yield name, partial(checks.maps, dataclasses.replace(maps, warnings=result.warnings), style=style)


def measurement_stems(result: RunResult) -> dict[str, str]:
    """For the files of each spectrum, scan and pair of contours."""
    names = [f"{kind}_{name}" for name in result.unfolded for kind in ("unfolded", "normalised", "migration")]
    names += [f"scan_{name}" for name in result.scans]
    return safe_names([*names, *("contours_{}_{}".format(*plane.parameter) for plane in result.contours)])


def _of_measurement(result: RunResult, style: Style) -> Iterator[tuple[str, Draw]]:
    stems = measurement_stems(result)
    fitted = dataclasses.replace(
        _with_only(result, *result.regions),
        labels=result.labels,
        parameters=result.parameters,
        unfolded=result.unfolded,
    )
    if any(interval.statistics for interval in result.parameters.values()):
        yield "pois", partial(measurements.pois, fitted, style=style)
    for name, spectrum in result.unfolded.items():
        draw = partial(measurements.unfolded, fitted, sample=name, style=style)
        yield stems[f"unfolded_{name}"], draw
        if spectrum.normalised:
            yield stems[f"normalised_{name}"], partial(draw, normalised=True)
        if spectrum.seen_bins:
            yield (
                stems[f"migration_{name}"],
                partial(measurements.migration, fitted, sample=name, style=style),
            )
    for name, scan in result.scans.items():
        scan = dataclasses.replace(scan, warnings=result.warnings)
        yield stems[f"scan_{name}"], partial(scans.profile, scan, style=style, title=result.title(name))
    for plane in result.contours:
        titles, plane = (
            list(map(result.title, plane.parameter)),
            dataclasses.replace(plane, warnings=result.warnings),
        )
        yield (
            stems["contours_{}_{}".format(*plane.parameter)],
            partial(measurements.contours, plane, style=style, titles=titles),
        )


def _of_variations(result: RunResult, style: Style) -> Iterator[tuple[str, Draw]]:
    cases = [
        (systematic, sample, region)
        for region, own in result.regions.items()
        for sample, entry in own.samples.items()
        for systematic in entry.variations
        if any(entry.prefit.value) or any(entry.variations[systematic].up)
    ]
    folders, stems = (
        safe_names(case[0] for case in cases),
        safe_names(f"{case[2]}/{case[1]}" for case in cases),
    )
    for systematic, sample, region in cases:
        alone = _with_only(result, region, with_variations=True)
        one_sample = dataclasses.replace(
            alone.regions[region], samples={sample: alone.regions[region].samples[sample]}
        )
        alone = dataclasses.replace(alone, regions={region: one_sample})
        name = f"{VARIATIONS}{folders[systematic]}/{stems[f'{region}/{sample}']}"
        yield name, partial(checks.variation, alone, systematic, sample, region, style=style)


def _kinds(name: str, formats: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(formats if name.startswith(VARIATIONS) else [*formats, "svg"]))


def _draw(formats: Sequence[str], task: tuple[str, Draw]) -> Drawn:
    name, draw = task
    figure = draw()
    figure.fix_layout()
    return Drawn(name, {kind: figure.render(kind) for kind in _kinds(name, formats)})


def drawn_figures(
    result: RunResult, style: Style, variations: bool, workers: int, progress: Progress | None, store: Store
) -> Iterator[Drawn]:
    """Each is kept under all that it is drawn from."""
    tasks = [*_of_whole(result, style), *_of_measurement(result, style), *_of_regions(result, style)]
    if variations:
        tasks += _of_variations(result, style)
    keys, left = {}, []
    for name, draw in tasks:
        keys[name] = (
            store.name(draw.func.__name__, encode((draw.args, draw.keywords))) if store.folder else ""
        )
        kept = {kind: store.load(f"{keys[name]}.{kind}") or b"" for kind in _kinds(name, style.formats)}
        store.note("the figures", all(kept.values()))
        if all(kept.values()):
            yield Drawn(name, kept)
        else:
            left.append((name, draw))
    with Pool(max(min(workers, len(left) // FIGURES_PER_PROCESS), 1), processes=True) as pool:
        for done, drawn in enumerate(pool.map(_draw, style.formats, left)):
            if progress:
                progress("figures", done, len(left))
            for kind, content in drawn.by_format.items():
                store.save(f"{keys[drawn.name]}.{kind}", content)
            yield drawn
