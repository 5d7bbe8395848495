"""The HTML of a report. It has no script, and loads nothing."""

import base64
import hashlib
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from typing import Any

from fakemodel.inference.results import Comparison, FitResult, ScanResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.methods.experiment import Experiment
from fakemodel.plots import fits as fit_plots
from fakemodel.plots import scans
from fakemodel.plots.input_tables import category_table, channel_table, sample_table
from fakemodel.support.records import Table, html_table
from fakemodel.support.wording import plural, printable
from fakemodel.version import __version__

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 64rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 2px solid #0072b2; break-after: avoid }
.tables { display: flex; flex-wrap: wrap; gap: 0 3rem; align-items: flex-start; overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem 1.4rem .15rem 0; border-bottom: 1px solid #ddd; white-space: pre-wrap }
figure { margin: 1rem 0; break-inside: avoid } img { max-width: 100% }
figcaption { color: #555; font-size: .92em }
.warnings { background: #fff4e5; border-left: 4px solid #d55e00; padding: .6rem 1rem .6rem 2rem }
summary { cursor: pointer }
</style>"""


def _text(text: str) -> str:
    return escape(printable(text))


def _tables(*tables: Table) -> str:
    html = "".join(map(html_table, tables)).replace(" +- ", " &plusmn; ")
    if sum(map(len, tables)) > 60:
        return f"<details><summary>{sum(map(len, tables)) - len(tables):,} rows</summary>{html}</details>"
    return f'<div class="tables">{html}</div>'


def _figure(figure: Any, caption: str) -> str:
    image = base64.b64encode(figure.render("svg")).decode()
    return (
        f'<figure><img alt="{escape(caption.split(".")[0])}" src="data:image/svg+xml;base64,{image}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _results(fits: Mapping[str, FitResult], limits: Comparison | None) -> Iterator[str]:
    yield "<h2>Results</h2>"
    if limits is None:
        yield "<p>No sample carries the parameter of interest, so there are no limits.</p>"
        yield _tables(fits["B"]._tables()[0])
        return
    yield _tables(*limits._tables())
    yield "<p>Errors on limits are those of the Monte Carlo. The methods are those of arXiv:1407.5624.</p>"
    yield _figure(
        scans.cls_scan(limits), "CLs against the signal strength. The bands are for background only."
    )


def _fake_rate(fits: Mapping[str, FitResult], profile: ScanResult | None) -> Iterator[str]:
    if not fits["B"].breakdown.by_bin:
        return
    yield "<h2>Fake rate</h2>"
    yield _figure(
        fit_plots.fake_rates(list(fits.values())), "The tight fakes in all bins, with 68% intervals."
    )
    if profile:
        yield _figure(scans.profile(profile), "The profile likelihood of the fake rate, for Methods B and C.")
    for name in ("A", "B"):
        if name in fits and (tables := fits[name].breakdown._tables()):
            yield f"<h3>{METHOD_NAMES[name]}</h3>{_tables(*tables)}"


def _fit(fit: FitResult) -> Iterator[str]:
    if goodness := fit.goodness_of_fit:
        yield f"<h2>Data against the fit</h2><p>Goodness of fit: {_text(str(goodness))}. "
        yield f"The largest disagreement is in {_text(goodness.worst)}.</p>"
        yield _figure(
            fit_plots.data_vs_fit(fit),
            "Margins of the counts. Lower panels show the signed root of the deviance.",
        )
    yield "<h2>Pulls and ranking</h2>"
    if fit.pulls:
        caption = "Pulls and impacts. An impact is the shift when that measurement moves by its uncertainty."
        yield _figure(fit_plots.ranking(fit), caption)
    else:
        yield "<p>The model has no constrained parameter.</p>"
    yield "<h2>Parameters and correlations</h2>"
    if sum(error is not None for error in fit.uncertainties.values()) > 1:
        yield _figure(
            fit_plots.correlations(fit), "Correlations. Parameters that are fixed or on a bound are left out."
        )
    if fit.parameters:
        yield _tables(fit._tables()[-1])


def _provenance(experiment: Experiment, settings: Settings) -> Table:
    setup = experiment.setup
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "iminuit", "pyhf")
    )
    return [
        ["fakemodel", __version__],
        ["libraries", f"Python {platform.python_version()}, {libraries}"],
        ["seed", str(settings.seed)],
        ["minimiser", settings.minimizer],
        ["measurement", f"{setup.measurement['name']}, with the parameter of interest {setup.poi}"],
        ["workspace SHA-256", hashlib.sha256(json.dumps(setup.spec, sort_keys=True).encode()).hexdigest()],
    ]


def page(
    title: str, experiment: Experiment, settings: Settings, fits: Mapping[str, FitResult],
    limits: Comparison | None, profile: ScanResult | None, warnings: Sequence[str],
) -> str:  # fmt: skip
    heading = f"Fake background and limits: {_text(title)}"
    items = "".join(f"<li>{_text(text)}</li>" for text in warnings)
    parts = [
        f"{_HEAD}<title>{heading}</title></head><body><h1>{heading}</h1>",
        f'<h2>{plural(len(warnings), "warning")}</h2><ul class="warnings">{items}</ul>'
        if items
        else "<p>No warnings.</p>",
        *_results(fits, limits),
        *_fake_rate(fits, profile),
        *_fit(fits["B"]),
        "<h2>Inputs</h2>",
        _tables(channel_table(experiment)),
        _tables(sample_table(experiment)),
        _tables(category_table(experiment.setup)) if experiment.setup.has_objects else "",
        f"<h2>Versions and seed</h2>{_tables(_provenance(experiment, settings))}</body></html>\n",
    ]
    return "\n".join(parts)
