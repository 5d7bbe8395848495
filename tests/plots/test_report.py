"""The report and the figures. Names from a workspace stay text."""

import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

import fakemodel as fm
from fakemodel.studies.rows import blank_rows, to_csv
from tests.helpers import modifier, plain, reference, sample
from tests.small_ntuples import random_events, rows

ODD = "<script>alert(1)</script>$\\frac{$\x1b[2J[bold]"


def oddly_named():
    spec = reference("uncertain_efficiencies")
    text, name = json.dumps(spec), json.dumps(ODD)[1:-1]
    text = text.replace('"SR"', f'"{name}"').replace('"fakes"', f'"{name}"')
    return json.loads(text.replace(spec["categories"][0]["name"], name))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    return path, fm.report(oddly_named(), output=path, toys=300, seed=77, title=ODD)


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_page_is_complete_and_self_contained(report):
    path, result = report
    page = Tags(path.read_text())
    assert [a["src"][:19] for tag, a in page.tags if "src" in a or "href" in a] == ["data:image/svg+xml;"] * 6
    assert "script" not in dict(page.tags)
    assert "<script>alert(1)</script>" in page.text
    assert "\x1b" not in page.text
    assert all(
        text in page.text for text in (str(result.fits["B"].fake_rate), "seed77", fm.__version__, "Inputs")
    )
    assert result.limits == fm.limit(oddly_named(), "all", toys=300, seed=77)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_chromium_draws_it(report, tmp_path):
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [
        "chromium",
        *flags,
        f"--user-data-dir={tmp_path}",
        "--window-size=1100,1200",
        f"--screenshot={tmp_path}/page.png",
        report[0].as_uri(),
    ]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    band = np.abs(imread(tmp_path / "page.png")[..., :3] * 255 - [0xFF, 0xDD, 0x55]).max(axis=2) < 3
    assert band.sum() > 1000


def test_a_report_without_signal_or_objects():
    spec = plain([1], [sample("b", [10], modifier("k", "normfactor"))], [12])
    del spec["channels"][0]["samples"][0]
    result = fm.report(spec)
    assert (result.limits, list(result.fits)) == (None, ["B"])
    assert "no limits" in result.html


def test_the_terminal_and_csv_get_no_control_characters_or_formulas(cli, tmp_path):
    (tmp_path / "ws.json").write_text(json.dumps(oddly_named()))
    output = cli("fit", "ws.json").output
    assert "\\x1b[2J[bold]" in output
    assert "\x1b" not in output
    table = blank_rows([0], "A")
    table["error"] = "=1+1"
    assert to_csv(table).endswith(",'=1+1\n")


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_every_figure_saves(suffix, start, report, tmp_path, table):
    found, plots = report[1], fm.plots
    study = fm.study(reference("simple"), datasets=6, methods="AC", workers=1)
    weights = fm.weights(
        rows(random_events(0)), efficiencies=table, selection="2T", histograms={"pt": [10, 30, np.inf]}
    )
    figures = {
        plots.cls_scan: found.limits,
        plots.profile: found.profile,
        plots.fake_rates: list(found.fits.values()),
        **dict.fromkeys((plots.data_vs_fit, plots.ranking, plots.correlations), found.fits["B"]),
        **dict.fromkeys((plots.study_fake_rates, plots.study_limits), study),
        plots.histogram: weights,
    }
    for draw, result in figures.items():
        draw(result, tmp_path / f"{draw.__name__}.{suffix}")
        assert (tmp_path / f"{draw.__name__}.{suffix}").read_bytes().startswith(start)


def test_the_scan_figure_crosses_at_the_limit():
    result = fm.limit(reference("harder"), "C")
    (line,) = (line for line in fm.plots.cls_scan(result).axes[0].lines if line.get_label() == "observed")
    assert np.interp(result.CLs.observed, *line.get_data()) == pytest.approx(0.05, rel=0.01)
    with pytest.raises(fm.InputError, match=re.escape(".pdf, .png or .svg")):
        fm.plots.cls_scan(result, "figure.doc")
