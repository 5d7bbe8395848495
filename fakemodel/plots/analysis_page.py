"""The figures and the report of an analysis."""

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure

from fakemodel.analysis.results import RunResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.methods.experiment import Experiment
from fakemodel.plots import fits, regions, scans
from fakemodel.plots.html_parts import html_figure, html_page, html_tables, html_text
from fakemodel.plots.input_tables import category_table
from fakemodel.plots.report_page import fit_sections, versions_table
from fakemodel.support.wording import safe_names

STAGES = ("prefit", "postfit")


def analysis_figures(result: RunResult, style: str) -> dict[str, Figure]:
    """By the name of its file."""
    figures = {"summary": regions.summary(result, style=style)}
    for name, stem in safe_names(result.regions).items():
        for stage in STAGES:
            figures[f"{stem}_{stage}"] = regions.region(result, name, stage=stage, style=style)
    if result.fit.pulls:
        figures["ranking"] = fits.ranking(result.fit)
    if result.limit:
        figures["limit"] = scans.cls_scan(result.limit)
    return figures


def _sections(result: RunResult, figures: Mapping[str, Figure]) -> Iterator[str]:
    yield "<h2>Regions</h2>"
    yield html_figure(
        figures["summary"],
        "All regions after the fit. A pull is the significance of the data against the background and its uncertainty.",
    )
    yield html_tables(*map(result.yield_table, STAGES))
    for name, stem in safe_names(result.regions).items():
        own = result.regions[name]
        yield f"<h3>{html_text(name)}: {own.role} region, {html_text(own.selection)}</h3>"
        before, after = (figures[f"{stem}_{stage}"] for stage in STAGES)
        yield f'<div class="pair">{html_figure(before, "Before the fit.")}{html_figure(after, "After the fit.")}</div>'
    yield "<h2>Uncertainties</h2><p>Of the total background before the fit. They add in quadrature.</p>"
    yield html_tables(result.uncertainty_table())
    if result.limit:
        yield f"<h2>Limits</h2>{html_tables(*result.limit.tables())}"
        yield html_figure(figures["limit"], "CLs limits. The bands are for background only.")
    if result.fit.parameters:
        yield from fit_sections(result.fit)


def analysis_page(
    title: str, result: RunResult, figures: Mapping[str, Figure], experiment: Experiment, settings: Settings
) -> str:
    parts = [
        f"<p>The fakes are those of Method {METHOD_NAMES[result.method]} (arXiv:1407.5624).</p>",
        *_sections(result, figures),
        f"<h2>Efficiencies</h2>{html_tables(category_table(experiment.setup))}",
        f"<h2>Versions and seed</h2>{html_tables(versions_table(experiment, settings))}",
    ]
    return html_page(f"Analysis: {title}", result.warnings, parts)
