"""The report of an analysis."""

from collections.abc import Iterator, Mapping, Sequence

from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.methods.experiment import Experiment
from fakemodel.plots.analyses.drawing import GOODNESS, measurement_stems, region_stems
from fakemodel.plots.html_parts import html_image, html_page, html_tables, html_text
from fakemodel.plots.input_tables import category_table
from fakemodel.plots.report_page import goodness_section, versions_table
from fakemodel.results.of_events import Effect
from fakemodel.results.regions import STAGES
from fakemodel.results.run_result import RunResult
from fakemodel.results.tables import cut_flow_table, sample_table
from fakemodel.support.labels import label_or
from fakemodel.support.tables import Table

Images = Mapping[str, bytes]
"""By the name of a figure's file, its SVG."""

_STAGE_CAPTIONS = (
    "Before the fit.",
    "After the fit.",
    "After a fit of the control regions alone, without signal.",
)


def _side_by_side(images: Images, captions: Mapping[str, str]) -> str:
    """Those of the figures that were drawn."""
    figures = [html_image(images[name], caption) for name, caption in captions.items() if name in images]
    return f'<div class="pair">{"".join(figures)}</div>' if len(figures) > 1 else "".join(figures)


def _results(result: RunResult, images: Images) -> Iterator[str]:
    if len(result.signal_table()) > 1:
        yield f"<h2>Results</h2>{html_tables(result.signal_table())}"
    yield _side_by_side(
        images, {"pois": "The POIs. Statistics alone has all but the free normalisations fixed."}
    )
    stems = measurement_stems(result)
    for name, spectrum in result.unfolded.items():
        yield f"<h2>Unfolded: {html_text(label_or(spectrum.label, name))}</h2>{html_tables(spectrum.table(name))}"
        captions = {
            "unfolded": "The caps mark the data's statistics.",
            "normalised": "The same over its sum.",
        }
        yield _side_by_side(images, {stems[f"{kind}_{name}"]: text for kind, text in captions.items()})
        yield _side_by_side(
            images, {stems[f"migration_{name}"]: "Where the events of each bin of the truth are seen."}
        )
    planes = ["contours_{}_{}".format(*plane.parameter) for plane in result.contours]
    if names := [*(f"scan_{name}" for name in result.scans), *planes]:
        yield "<h2>Scans and contours</h2>"
        for pair in (names[i : i + 2] for i in range(0, len(names), 2)):
            yield _side_by_side(images, {stems[name]: "All other parameters are profiled." for name in pair})
    if result.limit:
        yield f"<h2>Limits</h2>{html_tables(*result.limit.tables())}"
        contour = "The excluded signals. Between the points, the logarithm of the limit is interpolated."
        yield _side_by_side(
            images, {"exclusion": contour, "limit": "CLs limits. The bands are for background only."}
        )
    if result.discovery:
        yield "<h3>Limits on any signal</h3><p>Each signal region as one bin, with the control regions.</p>"
        yield html_tables(result.discovery_table())


def _regions(result: RunResult, images: Images) -> Iterator[str]:
    yield "<h2>Regions</h2>"
    pull = "A pull is the significance of the data against the background and its uncertainty."
    yield _side_by_side(images, {"summary": f"All regions after the fit. {pull}"})
    yield _side_by_side(images, {"summary_background_only": _STAGE_CAPTIONS[2]})
    yield html_tables(*result.yield_tables())
    stems = region_stems(result)
    for name, own in result.regions.items():
        kind = ", ".join(filter(None, [f"{own.role} region", own.selection]))
        yield f"<h3>{html_text(label_or(own.label, name))}: {html_text(kind)}</h3>"
        for key in (name, *(f"{name}/{distribution}" for distribution in own.distributions)):
            if key != name:
                yield f"<h4>{html_text(key)}, which is not fitted</h4>"
            yield _side_by_side(
                images, {f"{stems[key]}_{stage}": text for stage, text in zip(STAGES, _STAGE_CAPTIONS)}
            )


def _effect_table(effects: Sequence[Effect]) -> Table:
    rows = ([own.systematic, own.sample, own.region, own.reason] for own in effects)
    return Table([["systematic", "sample", "region", "why it is listed"], *rows])


def _uncertainties(result: RunResult, images: Images) -> Iterator[str]:
    yield "<h2>Uncertainties</h2><p>Of the total background before the fit. They add in quadrature.</p>"
    yield html_tables(result.uncertainty_table())
    if result.impacts:
        yield f"<h3>Impacts on {html_text(result.title(result.poi))}</h3>"
        yield "<p>Each is what its error loses, in quadrature, when that source is fixed.</p>"
        yield html_tables(result.impact_table())
    yield "<h3>Pulls and ranking</h3>"
    ranking = (
        "Pulls and constraints. A bar is the shift of the POI when that parameter is held one error away."
    )
    yield _side_by_side(images, {"ranking": ranking})
    yield _side_by_side(images, {"correlations": "The correlations of the leading parameters."})
    yield _side_by_side(images, {"pulls": "The pulls and constraints of all parameters."})
    if result.odd_variations:
        yield "<h3>Variations that look wrong</h3>"
        yield "<p>Draw them with --variations. Then mend, smooth or symmetrise them.</p>"
        yield html_tables(_effect_table(result.odd_variations))
    if result.pruned:
        yield f"<h3>Pruned variations</h3>{html_tables(_effect_table(result.pruned))}"


def _inputs(result: RunResult, images: Images, experiment: Experiment) -> Iterator[str]:
    if result.cut_flow:
        yield f"<h2>Samples and cut flow</h2>{html_tables(sample_table(result.cut_flow))}"
        if any(region.data is None for region in result.regions.values()):
            yield "<p>The data leave out the tight events of blind regions, from the first step on.</p>"
        yield html_tables(*map(cut_flow_table, result.cut_flow))
    for name, maps in result.measured_maps.items():
        yield f"<h2>{html_text(name.replace('_', ' ').capitalize())}</h2>"
        yield _side_by_side(images, {name: "The measured maps. Caps mark the statistical errors."})
        yield html_tables(*maps.tables())
    if experiment.setup.has_objects:
        yield f"<h2>Efficiencies</h2>{html_tables(category_table(experiment.setup))}"


def analysis_page(
    title: str, result: RunResult, images: Images, experiment: Experiment, settings: Settings
) -> str:
    method = f"The fakes are those of Method {METHOD_NAMES[result.method]} (arXiv:1407.5624)."
    if not experiment.setup.has_objects:
        method = "No background is estimated from loose events: this is the template method."
    parts = [
        f"<p>{method}</p>",
        *_results(result, images),
        *_regions(result, images),
        *_uncertainties(result, images),
        *goodness_section(result.fit, images.get(GOODNESS, b"")),
        *_inputs(result, images, experiment),
    ]
    if result.fit.parameters:
        parts.append(f"<h2>All parameters</h2>{html_tables(result.fit.tables()[-1])}")
    parts.append(f"<h2>Versions and seed</h2>{html_tables(versions_table(experiment, settings))}")
    return html_page(f"Analysis: {title}", result.warnings, parts)
