"""What the figures of an analysis show, against its results.json."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.patches import StepPatch
from matplotlib.text import Text

import fakemodel as fm
from fakemodel.results.style import Style
from fakemodel.support.tables import with_error
from tests.analysis.small_analyses import TT, WZ, analysis, in_empty_folder, region, run, simulation

pytestmark = in_empty_folder
EDGES = [0, 50, 100, 200]


def results(figures=None, regions=None, **options):
    samples = simulation("wz", WZ), simulation("tt", TT, role="signal", cross_section=0.1)
    bins = {"variable": "met", "edges": EDGES, "label": "missing momentum [GeV]"}
    systematics = [{"name": "theory", "up": 1.2}]
    path = analysis(
        *samples, regions=regions or [region() | {"bins": bins}], figures=figures, systematics=systematics
    )
    result = run(path, **options)
    return result, json.loads(json.dumps(result.to_dict()))


def steps(axes):
    return {patch.get_label(): patch.get_data() for patch in axes.patches if isinstance(patch, StepPatch)}


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def test_a_region_shows_its_numbers_per_unit_and_in_order():
    keys = {
        "per": 10,
        "order": ["fakes"],
        "signal_scale": 5,
        "stack_signal": False,
        "log": True,
        "range": [0.1, 90],
    }
    result, numbers = results({"regions": {"S*": {"ratio_range": [0.5, 1.5]}}} | keys)
    upper, lower = fm.plots.region(result, "SR").axes
    own, scale, drawn = numbers["regions"]["SR"], 10 / np.diff(EDGES), steps(upper)
    assert drawn["fakes"].values == pytest.approx(scale * own["samples"]["fakes"]["postfit"]["value"])
    assert drawn["wz"].values - drawn["wz"].baseline == pytest.approx(
        scale * own["samples"]["wz"]["postfit"]["value"]
    )
    assert drawn["tt \N{MULTIPLICATION SIGN} 5"].values == pytest.approx(
        5 * scale * own["samples"]["tt"]["prefit"]["value"]
    )
    band = drawn["Uncertainty"]
    assert (band.values - band.baseline) / 2 == pytest.approx(scale * own["background"]["postfit"]["error"])
    assert upper.containers[0][0].get_ydata() == pytest.approx(scale * own["data"])
    assert lower.containers[0][0].get_ydata() == pytest.approx(
        np.divide(own["data"], own["background"]["postfit"]["value"])
    )
    assert (upper.get_ylabel(), upper.get_yscale(), upper.get_ylim()) == ("Events / 10 GeV", "log", (0.1, 90))
    assert lower.get_ylim() == (0.5, 1.5)


def test_a_summary_of_many_bins_has_the_sums_of_the_regions():
    regions = [
        region(name, {"count": 25, "low": low, "high": low + 100}) for name, low in (("SR", 0), ("far", 100))
    ]
    result, numbers = results(regions=regions)
    upper, lower = fm.plots.summary(result).axes
    assert steps(upper)["wz"].values == pytest.approx(
        [own["samples"]["wz"]["postfit"]["sum"] for own in numbers["regions"].values()]
    )
    assert [label.get_text() for label in lower.get_xticklabels()] == ["SR", "far"]


def test_pulls_and_impacts_are_drawn_as_they_are():
    result, numbers = results()
    ranked = {own["name"]: own for own in numbers["ranking"]}
    (axes,) = fm.plots.pulls(result).axes
    drawn = dict(
        zip((label.get_text() for label in axes.get_yticklabels()), axes.containers[0][0].get_xdata())
    )
    assert drawn == pytest.approx({name: own["pull"] for name, own in ranked.items()})
    bars = {own.get_label(): own.datavalues for own in fm.plots.ranking(result).axes[0].containers}
    assert bars[r"postfit, $-1\sigma$"] == pytest.approx(
        [own["impact"]["postfit_down"] for own in ranked.values()]
    )


def test_only_a_final_figure_lacks_the_method_and_the_warnings():
    keys = {"experiment": "CMS", "status": "Preliminary", "energy": 13.6, "formats": ["png"]}
    result, _ = results(keys, [region(edges=[0, 100])], output="out")
    assert Path("out/SR_postfit.png").exists() and not list(Path("out").glob("*.pdf"))
    shown = texts(fm.plots.region(result, "SR"))
    assert all(words in shown for words in ("CMS", "Preliminary", "(13.6 TeV)", "Method B", "Warning: "))
    final = dataclasses.replace(result, style=Style.read(keys | {"final": True, "status": "none"}))
    assert not any(
        words in texts(fm.plots.region(final, "SR")) for words in ("Preliminary", "Method", "Warning")
    )


def test_the_contour_moves_with_the_cross_section():
    signals = [
        simulation(f"s{i}", TT, role="signal", cross_section=size, point=[i], cross_section_error=0.25)
        for i, size in enumerate((0.5, 2))
    ]
    result = run(analysis(simulation("wz", WZ), *signals), limits=True)
    limits = np.array([point.limit.CLs.observed for point in result.limit.points])
    dotted = [
        line.get_ydata() for line in fm.plots.exclusion(result).axes[0].lines if line.get_linestyle() == ":"
    ]
    assert np.array(dotted[1:]) == pytest.approx(np.array([limits / 1.25, limits / 0.75]))


@pytest.mark.parametrize(
    "value, error, text",
    [
        (0.827, 0.119, "0.83 +- 0.12"),
        (0.827, 0.367, "0.8 +- 0.4"),
        (1814, 43, "1810 +- 40"),
        (-7.715e-08, 0.97, "0.0 +- 1.0"),
    ],
)
def test_tables_round_as_the_particle_data_group_does(value, error, text):
    assert with_error(value, error) == text
