"""The numbers of a paper, against pyhf and Minuit on a model that is written out here."""

import csv
from pathlib import Path

import numpy as np
import pyhf
import pytest
from iminuit import Minuit
from pytest import approx
from scipy.stats import norm

import fakemodel as fm
from fakemodel.results.exclusion import Surface
from tests.analysis.small_analyses import analysis, events, in_empty_folder, region, root, run, told

pytestmark = in_empty_folder

# By bin of met: CR from 0 to 100, and SR from 100 to 150 and to 200.
CENTRES = np.array([50.0, 125.0, 175.0])
YIELDS = {"wz": [200, 20, 8], "tt": [40, 15, 5], "signal": [0, 6, 12]}
OBSERVED = [270, 47, 29]
THEORY = [
    {"name": "scale", "samples": ["tt"], "up": 1.25, "down": 0.8, "group": "theory"},
    {"name": "pdf", "samples": ["tt"], "up": 1.1, "down": 0.9, "group": "theory"},
]
SYSTEMATICS = [*THEORY, {"name": "trigger", "samples": ["signal"], "up": 1.15, "down": 0.87}]
SR, CR = (
    region("SR", [100, 150, 200], cut="met >= 100"),
    region("CR", [0, 100], cut="met < 100", role="control"),
)
LEADING_PT = {"distributions": [{"name": "leading_pt", "variable": "pt[0]", "edges": [20, 50, "inf"]}]}
WITH_FAKES = {"loose": (40, 40, 40), "efficiencies": {"real.el": 0.999, "fake.el": 0.1}}


def simulation(name, yields, size=10_000, **keys):
    table = events(3 * size, share=10, met=np.repeat(CENTRES, size), genWeight=np.repeat(yields, size) / size)
    return {"name": name, "files": root(f"{name}.root", Events=table), "weight": "genWeight"} | keys


def search(signals=None, regions=(SR, CR), prompt=None, observed=OBSERVED, loose=(0, 0, 0), **keys):
    """By the template method, unless it is given efficiencies. ``prompt`` are further keys of both backgrounds."""
    met = np.repeat([*CENTRES, *CENTRES], [*loose, *observed])
    table = events(len(met), share=10, met=met)
    table["Electron"]["tight"] = table["Electron"].tight * (np.arange(len(met)) >= sum(loose))
    samples = [simulation("wz", YIELDS["wz"], normfactor="mu_wz"), simulation("tt", YIELDS["tt"])]
    samples = [own | (prompt or {}) for own in samples]
    samples += signals or [simulation("signal", YIELDS["signal"], role="signal")]
    keys = {
        "regions": list(regions),
        "systematics": THEORY if signals else SYSTEMATICS,
        "efficiencies": None,
    } | keys
    return analysis(*samples, data=[root("data.root", Events=table)], **keys)


def by_hand(yields=YIELDS, observed=OBSERVED, systematics=SYSTEMATICS):
    """The pyhf model and its data."""
    free, samples = {"wz": "mu_wz", "signal": "mu"}, []
    for name, values in yields.items():
        modifiers = [
            {"name": own["name"], "type": "normsys", "data": {"hi": own["up"], "lo": own["down"]}}
            for own in systematics
            if name in own["samples"]
        ]
        if name in free:
            modifiers.append({"name": free[name], "type": "normfactor", "data": None})
        samples.append({"name": name, "data": list(map(float, values)), "modifiers": modifiers})
    spec = {
        "channels": [{"name": "all", "samples": samples}],
        "parameters": [{"name": "mu", "bounds": [[0, 100]]}],
    }
    model = pyhf.Model(spec, poi_name="mu")
    return model, [*observed, *model.config.auxdata]


def fitted(model, data):
    fit = Minuit(
        lambda x: -2 * model.logpdf(x, data)[0], model.config.suggested_init(), name=model.config.par_names
    )
    fit.limits = model.config.suggested_bounds()
    return fit.migrad()


def upper_limits(model, data, scan):
    observed, expected = pyhf.infer.intervals.upper_limits.upper_limit(data, model, scan)
    return float(observed), np.array(expected, float)


def test_intervals_significance_and_impacts():
    result, (model, data) = run(search()), by_hand()
    fit = fitted(model, data).minos("mu", "mu_wz")
    for name in ("mu", "mu_wz"):
        own, errors = result.parameters[name], fit.merrors[name]
        assert [own.value, own.down, own.up] == approx(
            [fit.values[name], -errors.lower, errors.upper], rel=0.01
        )
    p0 = pyhf.infer.hypotest(0, data, model, test_stat="q0", return_expected=True)
    assert [result.significance.observed, result.significance.expected] == approx(norm.isf(p0), rel=0.01)
    variance = fitted(model, data).hesse().errors["mu"] ** 2
    for group, names in (("theory", ("scale", "pdf")), ("trigger", ("trigger",))):
        fit = fitted(model, data)
        for name in names:
            fit.fixed[name] = True
        # It is a small difference of two of Minuit's variances.
        assert result.impacts[group] == approx(
            (variance - fit.migrad().hesse().errors["mu"] ** 2) ** 0.5, rel=0.15
        )
    assert result.ranking[0].name in ("scale", "trigger")


def test_the_background_of_the_control_regions_and_the_limit_on_any_signal():
    """CR gives mu_wz = (270 - 40) / 200."""
    result = run(search(), limits=True)
    samples, own = result.regions["SR"].samples, result.discovery["SR"]
    assert [*samples["wz"].background_only.value, *samples["tt"].background_only.value] == approx(
        [23, 9.2, 15, 5], rel=0.005
    )
    model, data = by_hand({"wz": [200, 28], "tt": [40, 20], "signal": [0, 1]}, [270, 76], THEORY)
    observed, expected = upper_limits(model, data, np.linspace(5, 50, 31))
    assert [own.events, own.limit.observed, *own.limit.expected] == approx(
        [76, observed, *expected], rel=0.02
    )
    assert own.limit_fb.observed == approx(10 * own.limit.observed)
    assert own.p0 == approx(float(pyhf.infer.hypotest(0, data, model, test_stat="q0")), rel=0.03)


def test_the_contour_and_a_point_that_fails():
    """The signals differ in size alone, so mu = 1 where the size equals the limit on a signal of size 1."""

    def size(x, y):
        return 8 * np.exp(-(x + y / 2) / 400) * ((x, y) != (1200, 400))

    points = [(x, y) for x in (400, 600, 900, 1200) for y in (0, 200, 400)]
    grid = [
        simulation(f"m{x}_{y}", size(x, y) * np.array(YIELDS["signal"]), 1000, role="signal", point=[x, y])
        for x, y in points
    ]
    result = run(search(grid), limits=True)
    observed, expected = upper_limits(*by_hand(systematics=THEORY), np.linspace(0.2, 3, 29))
    for lines, limit in ((result.exclusion.observed, observed), (result.exclusion.expected, expected[2])):
        assert [size(*point) for point in np.concatenate(lines)] == approx(
            np.full(len(np.concatenate(lines)), limit), rel=0.04
        )
    assert result.exclusion.failed == ("m1200_400",)
    assert told(result, "m1200_400")
    assert "failed" in str(
        [text.get_text() for text in fm.plots.exclusion(result).axes[0].get_legend().get_texts()]
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_contour_stays_within_its_grid(seed):
    rng = np.random.default_rng(seed)
    points = np.array([(x, y) for x in range(6) for y in range(x + 1)], float)
    for line in Surface(points).contour(rng.lognormal(0, 1, len(points))):
        x, y = np.transpose(line)
        assert ((y > -1e-6) & (y < x + 1e-6) & (x < 5 + 1e-6)).all()


def test_the_contour_of_an_island():
    points = np.array([(x, y) for x in range(-2, 3) for y in range(-1, 2)], float)
    (line,) = Surface(points).contour(np.exp((points**2).sum(axis=1) - 0.7))
    assert np.hypot(*np.transpose(line)) == approx(np.full(len(line), 0.7**0.5), rel=0.002)


def test_distributions_are_not_fitted():
    plain, result = run(search()), run(search(regions=[SR | LEADING_PT, CR]))
    own = result.regions["SR"].distributions["leading_pt"]
    assert own.data == tuple(np.histogram(20 + np.arange(270, 346) % 61, [20, 50, 81])[0])
    assert own.samples["tt"].prefit.value == approx([20 * 30 / 61, 20 * 31 / 61], rel=0.01)
    assert own.background.postfit.sum == approx(result.regions["SR"].background.postfit.sum)
    assert result.parameters == plain.parameters


@pytest.mark.parametrize("method", ["A", "B", "C"])
def test_every_method_has_every_result(method):
    result = run(search(**WITH_FAKES), method=method, limits=True)
    assert result.impacts["fakes"] > 0 < result.significance.observed
    assert result.discovery["SR"].limit.observed > result.discovery["SR"].limit.expected[2]
    assert result.regions["SR"].samples["fakes"].background_only.value == approx([40 / 9] * 2, rel=0.05)


@pytest.mark.parametrize("method", ["A", "B", "C"])
def test_no_result_depends_on_the_blind_events(method):
    grid = [
        simulation(f"m{x}", np.array(YIELDS["signal"]) / x, 100, role="signal", point=[x]) for x in (1, 2)
    ]
    regions = [SR | LEADING_PT | {"blind": True}, CR]
    first, second = (
        run(
            search(grid, regions, observed=[270, *observed], **WITH_FAKES), method=method, limits=True
        ).to_dict()
        for observed in ([47, 29], [5, 90])
    )
    assert first == second
    assert first["significance"]["observed"] is first["exclusion"]["observed"] is None
    assert first["regions"]["SR"]["distributions"]["leading_pt"]["data"] is None
    assert not first["discovery"]


def test_labels_tables_and_the_submission(cli):
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    regions = [SR | LEADING_PT | {"label": r"<b>50% $E_T$ \input{x}"}, CR]
    options = "--calculator", "asymptotic", "--gof-toys", 0, "--hepdata", "--variations"
    printed = cli("run", search(regions=regions, prompt={"group": "Prompt"}), "-o", "out", *options).stdout
    assert printed.index("mu_wz") < printed.index("significance") < printed.index("Prompt")
    table, page = Path("out/yields.tex").read_text(), Path("out/report.html").read_text()
    assert r"$<$b$>$50\% $E_T$ \textbackslash{}input\{x\}" in table
    assert "Prompt" in table and "wz" not in table
    assert "&lt;b&gt;50%" in page and "<b>50" not in page
    rows = list(csv.DictReader(Path("out/parameters.csv").read_text().splitlines()))
    assert float(rows[0]["value"]) == approx(fitted(*by_hand()).values["mu"], rel=0.01)
    for name in (
        "SR_leading_pt_postfit",
        "SR_background_only",
        "ranking",
        "correlations",
        "variations/scale/SR_tt",
    ):
        assert Path("out", f"{name}.pdf").exists()
    validator = FullSubmissionValidator()
    assert validator.validate(directory="out/hepdata"), validator.get_messages()


def test_no_file_depends_on_the_blind_events(cli):
    grid = [
        simulation(f"m{x}", np.array(YIELDS["signal"]) / x, 100, role="signal", point=[x]) for x in (1, 2)
    ]
    options, outputs = ["--calculator", "asymptotic", "--hepdata", "--variations", "--export", "pyhf"], []
    for observed in ([47, 29], [5, 90]):
        path = search(grid, [SR | LEADING_PT | {"blind": True}, CR], observed=[270, *observed], **WITH_FAKES)
        printed = cli("run", path, "-o", "out", *options).stdout
        outputs.append({own: own.read_bytes() for own in Path("out").rglob("*.*")} | {"printed": printed})
    assert [name for name in outputs[0] if outputs[0][name] != outputs[1][name]] == []


def test_a_grid_is_the_same_on_processes_and_on_dask():
    from distributed import Client

    path = search(
        [
            simulation(f"m{x}", np.array(YIELDS["signal"]) / x, 50, role="signal", point=[x])
            for x in range(1, 17)
        ]
    )
    alone = run(path, limits=True).exclusion
    assert alone.expected[0][3][1] == approx(4 * alone.expected[0][0][1])
    assert run(path, limits=True, workers=2).exclusion == alone
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        assert run(path, limits=True, scheduler=client).exclusion == alone


def test_a_blind_plain_workspace_says_so():
    workspace = run(search(regions=[SR | {"blind": True}, CR])).workspace
    assert pyhf.Workspace(workspace.to_dict()).model().config.npars > 2
    assert told(fm.fit(workspace, gof_toys=0), "is blind")
