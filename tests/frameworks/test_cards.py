"""Data cards, against Combine's likelihood written out with NumPy."""

from pathlib import Path

import hist
import numpy as np
import pyhf.writexml
import pytest
import uproot
from scipy.stats import poisson

import fakemodel as fm
from tests.inference.test_measurements import two_signals, with_interference

pytestmark = pytest.mark.usefixtures("cli")
COUNTING = """imax 1
bin a
observation 9
bin a a a
process sig top rest
process 0 1 2
rate 2 3 1.5
"""
SHAPES = {
    "data_obs": [14, 9, 3],
    "sig": [1, 2, 3],
    "top": [10, 5, 0.4],
    "top_xUp": [13, 4, 0.1],
    "top_xDown": [9.5, 5.5, 0.6],
    "top_yUp": [9, 6, 0.5],
    "top_yDown": [10.2, 4, 0.45],
}
ERRORS = {"sig": [0.1, 0.3, 0.2], "top": [1, 2, 0.9]}


def converted(text, **options):
    Path("card.txt").write_text(text)
    return fm.convert("card.txt", **options)


def with_shapes(lines):
    with uproot.recreate("shapes.root") as file:
        for name, values in SHAPES.items():
            histogram = hist.Hist.new.Reg(3, 0, 3).Weight()
            histogram[...] = np.column_stack([values, np.square(ERRORS.get(name, [0, 0, 0]))])
            file[name] = histogram
    head = "shapes * * shapes.root $PROCESS $PROCESS_$SYSTEMATIC\nbin a\nobservation -1\n"
    return fm.Model(converted(f"{head}bin a a\nprocess sig top\nprocess 0 1\nrate -1 -1\n{lines}"))


def expected(model, **values):
    x = [values.get(name, initial) for name, initial in zip(model.names, model.initial)]
    assert values.keys() <= set(model.names)
    return model.expected(np.array(x))["a"]


def step(x):
    return np.sign(x) if abs(x) > 1 else x * (3 * x**4 - 10 * x**2 + 15) / 8


def log_normal(theta, down, up):
    return np.exp(theta * (np.log(up / down) + step(2 * theta) * np.log(up * down)) / 2)


@pytest.mark.parametrize("theta", [-2.5, -0.7, -0.2, 0.3, 1.4])
def test_an_asymmetric_log_normal_is_smooth_within_half_a_sigma(theta):
    model = fm.Model(converted(COUNTING + "x lnN 3 0.7/1.1 1.2"))
    found = expected(model, x=theta)
    wanted = [2 * 3**theta, 3 * log_normal(theta, 0.7, 1.1), 1.5 * 1.2**theta]
    assert [found[name][0] for name in ("sig", "top", "rest")] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("pdf", ["shape", "shapeN"])
@pytest.mark.parametrize("x, y", [(0.3, -0.6), (-1.5, 0.2), (3.5, 1.7)])
def test_a_shape_is_a_norm_and_a_form(pdf, x, y):
    def form(name):
        shares = np.array(SHAPES[name]) / sum(SHAPES[name])
        return np.log(shares) if pdf == "shapeN" else shares

    morphed, norm = form("top"), sum(SHAPES["top"])
    for name, theta, size in (("x", x, 1), ("y", y, 0.5)):
        up, down = (form(f"top_{name}{side}") - form("top") for side in ("Up", "Down"))
        morphed = morphed + size * theta * (up - down + step(size * theta / 0.5) * (up + down)) / 2
        norm *= log_normal(
            theta, *((sum(SHAPES[f"top_{name}{side}"]) / 15.4) ** size for side in ("Down", "Up"))
        )
    morphed = np.exp(morphed) if pdf == "shapeN" else np.maximum(morphed, 0)
    found = expected(with_shapes(f"x {pdf} - 1\ny {pdf} - 0.5"), x=x, y=y)["top"]
    assert found == pytest.approx(norm * morphed / morphed.sum(), abs=1e-4)


def test_automcstats_has_its_thresholds_and_follows_the_factors():
    """The background has 100, 6 and 0.2 simulated events."""
    model = with_shapes("a autoMCStats 10")
    free = {name for name, (low, high) in zip(model.names, model.bounds) if low != high}
    assert free == {
        "r",
        "staterror_a[0]",
        "top_a_count[1]",
        "top_a_stat[2]",
        "sig_a_stat[1]",
        "sig_a_stat[2]",
    }
    one_sigma = 1 + np.hypot(0.1, 1) / 11
    found = expected(model, r=8, **{"staterror_a[0]": one_sigma})
    assert found["sig"][0] + found["top"][0] == pytest.approx(18 + np.hypot(0.8, 1))


def test_counts_constraints_and_uniform_factors():
    lines = "n gmN 6 - 0.5 -\nu lnU - - 2\nk rateParam a rest 1 [0,5]\nk param 1.1 0.2\ne extArg 2 [const]\n"
    model = fm.Model(
        converted(COUNTING + lines + "f rateParam a sig (@0^2/pow(@1,2)) k,e\nc constr u-k {u,k} 0.7")
    )

    def nll(r, n, u, k):
        rate = 2 * r * k**2 / 4 + 0.5 * n + 1.5 * k * 2**u
        return -poisson.logpmf([9, 6], [rate, n]).sum() + (k - 1.1) ** 2 / 0.08 + (u - k) ** 2 / 0.98

    points = [{"r": 1, "n": 5, "u": 0.3, "k": 0.9}, {"r": 4, "n": 8, "u": -0.8, "k": 1.4}]
    ours = [model.nll(np.array([own.get(name, 2) for name in model.names])) for own in points]
    assert ours[0] - ours[1] == pytest.approx(nll(**points[0]) - nll(**points[1]))


def test_edits_are_the_card_that_they_stand_for():
    edits = [
        "add r.* * y lnN 1.2",
        "drop top a x",
        "rename sig * x z",
        "merge * * y w",
        "freeze z",
        "rename x v",
    ]
    edited = converted(
        COUNTING + "x lnN 1.1 1.1 1.3\nw lnN - - 1.1\n" + "\n".join(f"nuisance edit {own}" for own in edits)
    )
    both = np.exp(np.hypot(np.log(1.2), np.log(1.1)))
    plain = converted(COUNTING + f"v lnN - - 1.3\ny lnN - - {both}\nz[nofloat] lnN 1.1 - -")
    found, wanted = (fm.fit(own, gof_toys=0).uncertainties for own in (edited, plain))
    assert found == pytest.approx(wanted)


@pytest.mark.parametrize(
    "line, words",
    [
        ("x lnN 1.1 1.1", "2 cells for 3 columns"),
        ("x lnN 1.1 nan -", "no finite number"),
        ("x discrete", "cannot be converted"),
        ("x rateParam a tpo 1", 'did you mean "top"'),
        ("x rateParam a top @0*y z", "no line defines"),
        ("x rateParam a top @0 x", "circle|itself"),
        ("x rateParam a top __import__('os') r", "no function|formula"),
        ("x rateParam a top 1/2*@0 r", "remainder"),
        ("x gmN 60 - 0.5 -", "not the rate"),
        ("nuisance edit drop ( * x", "no regular expression"),
    ],
)
def test_a_bad_line_is_named(line, words):
    with pytest.raises(fm.InputError, match=rf"card.txt: line 8: .*({words})"):
        converted(COUNTING + line)


def test_a_parametric_shape_is_refused_with_its_line():
    with pytest.raises(fm.InputError, match=r"line 1: .*parametric"):
        converted("shapes * * w.root w:$PROCESS\n" + COUNTING)


@pytest.mark.parametrize("name", ["harder", "dilepton"])
def test_our_own_card_comes_back_with_the_same_limit(name):
    reduced = fm.reduce(fm.example(name), format="combine", output="card.txt")
    found, wanted = (
        fm.limit(own, calculator="asymptotic", gof_toys=0).CLs for own in (fm.convert("card.txt"), reduced)
    )
    assert [found.observed, *found.expected] == pytest.approx([wanted.observed, *wanted.expected], rel=0.01)


@pytest.mark.parametrize(
    "spec",
    [with_interference(), two_signals(constraints=[{"formula": "a - 2 * b", "mean": 0.5, "sigma": 0.2}])],
)
def test_formulas_and_constraints_come_back_too(spec):
    fm.reduce(spec, format="combine", output="card.txt")
    found, wanted = (fm.fit(own, gof_toys=0).parameters for own in (fm.convert("card.txt"), spec))
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, abs=1e-3)


def test_a_converted_card_goes_to_pyhf_with_a_warning(caplog):
    exported = fm.export(converted(COUNTING + "x lnN - 0.7/1.1 -"))
    assert pyhf.Workspace(exported.to_dict()).model().config.par_order == ["r", "x"]
    assert "interpolations of a data card" in caplog.text


def test_histfactory_xml(cli):
    spec = two_signals()
    del spec["fakemodel"], spec["measurements"][0]["config"]["pois"]
    for folder in ("config", "data"):
        Path(folder).mkdir()
    Path("top.xml").write_bytes(pyhf.writexml.writexml(spec, "config", "data", "own"))
    cli("convert", "top.xml", "-o", "back.json")
    assert fm.fit("back.json", gof_toys=0).mu_hat == pytest.approx(fm.fit(spec, gof_toys=0).mu_hat, rel=1e-4)
