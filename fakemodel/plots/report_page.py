"""The report of a workspace."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version

from fakemodel.inference.results import Comparison, FitResult, ScanResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.methods.experiment import Experiment
from fakemodel.plots import fits as fit_plots
from fakemodel.plots import scans
from fakemodel.plots.html_parts import html_figure, html_image, html_page, html_tables, html_text
from fakemodel.plots.input_tables import category_table, channel_table, sample_table
from fakemodel.support.tables import Table
from fakemodel.version import __version__
from fakemodel.workspace.writing import workspace_json


def _results(fits: Mapping[str, FitResult], limits: Comparison | None) -> Iterator[str]:
    yield "<h2>Results</h2>"
    if limits is None:
        yield "<p>No sample carries the parameter of interest, so there are no limits.</p>"
        yield html_tables(fits["B"].tables()[0])
        return
    yield html_tables(*limits.tables())
    yield "<p>Errors on limits are those of the Monte Carlo. The methods are those of arXiv:1407.5624.</p>"
    yield html_figure(
        scans.cls_scan(limits), "CLs against the signal strength. The bands are for background only."
    )


def _fake_rate(fits: Mapping[str, FitResult], profile: ScanResult | None) -> Iterator[str]:
    if not fits["B"].breakdown.by_bin:
        return
    yield "<h2>Fake yield</h2>"
    yield html_figure(
        fit_plots.fake_rates(list(fits.values())), "The tight fakes in all bins, with 68% intervals."
    )
    if profile:
        yield html_figure(
            scans.profile(profile), "The profile likelihood of the fake yield, for Methods B and C."
        )
    for name in ("A", "B"):
        if name in fits and (tables := fits[name].breakdown.tables()):
            yield f"<h3>{METHOD_NAMES[name]}</h3>{html_tables(*tables)}"


def goodness_section(fit: FitResult, image: bytes | None = None) -> Iterator[str]:
    """``image`` is its figure if that is drawn already, and empty if there is to be none."""
    if goodness := fit.goodness_of_fit:
        yield f"<h2>Data against the fit</h2><p>Goodness of fit: {html_text(str(goodness))}. "
        yield f"The largest disagreement is in {html_text(goodness.worst)}.</p>"
        if image := fit_plots.data_vs_fit(fit).render("svg") if image is None else image:  # type: ignore[attr-defined]
            yield html_image(
                image, "Margins of the counts. Lower panels show the signed root of the deviance."
            )


def _parameters(fit: FitResult) -> Iterator[str]:
    yield "<h2>Pulls and ranking</h2>"
    if fit.pulls:
        caption = "Pulls and impacts. An impact is the shift when that measurement moves by its uncertainty."
        yield html_figure(fit_plots.ranking(fit), caption)
    else:
        yield "<p>The model has no constrained parameter.</p>"
    yield "<h2>Parameters and correlations</h2>"
    if sum(error is not None for error in fit.uncertainties.values()) > 1:
        yield html_figure(
            fit_plots.correlations(fit), "Correlations. Parameters that are fixed or on a bound are left out."
        )
    if fit.parameters:
        yield html_tables(fit.tables()[-1])


def versions_table(experiment: Experiment, settings: Settings) -> Table:
    setup = experiment.setup
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "iminuit", "pyhf")
    )
    return Table(
        [
            ["fakemodel", __version__],
            ["libraries", f"Python {platform.python_version()}, {libraries}"],
            ["seed", str(settings.seed)],
            ["minimiser", settings.minimizer],
            ["measurement", f"{setup.measurement.name}, with the parameter of interest {setup.poi}"],
            [
                "workspace SHA-256",
                hashlib.sha256(json.dumps(workspace_json(setup), sort_keys=True).encode()).hexdigest(),
            ],
        ]
    )


def page(
    title: str, experiment: Experiment, settings: Settings, fits: Mapping[str, FitResult],
    limits: Comparison | None, profile: ScanResult | None, warnings: Sequence[str],
) -> str:  # fmt: skip
    parts = [
        *_results(fits, limits),
        *_fake_rate(fits, profile),
        *goodness_section(fits["B"]),
        *_parameters(fits["B"]),
        "<h2>Inputs</h2>",
        html_tables(channel_table(experiment)),
        html_tables(sample_table(experiment)),
        html_tables(category_table(experiment.setup)) if experiment.setup.has_objects else "",
        f"<h2>Versions and seed</h2>{html_tables(versions_table(experiment, settings))}",
    ]
    return html_page(f"Fake background and limits: {title}", warnings, parts)
