"""correctionlib files as CMS writes them, against correctionlib's own evaluation."""

import json

import correctionlib
import numpy as np
import pytest

import fakemodel as fm
from tests.six_objects import (
    ETA,
    FAKE,
    PT,
    PT_EDGES,
    REAL,
    assert_weights,
    each,
    look_up,
    shift,
    table,
    weights,
)


def binning(content, variable="pt", edges=PT_EDGES, flow="clamp"):
    return {"nodetype": "binning", "input": variable, "edges": edges, "content": list(content), "flow": flow}


def category(variable, content, default=None):
    items = [{"key": key, "value": value} for key, value in content.items()]
    return {"nodetype": "category", "input": variable, "content": items, "default": default}


def formula(expression):
    return {"nodetype": "formula", "expression": expression, "parser": "TFormula", "variables": ["pt"]}


@pytest.fixture
def write(tmp_path):
    def write(data, name="rate", **inputs):
        inputs = [{"name": key, "type": kind} for key, kind in (inputs or {"pt": "real"}).items()]
        entry = {
            "name": name,
            "version": 1,
            "inputs": inputs,
            "output": {"name": "w", "type": "real"},
            "data": data,
        }
        (tmp_path / "maps.json").write_text(json.dumps({"schema_version": 2, "corrections": [entry]}))
        return tmp_path / "maps.json"

    return write


def random_node(rng, depth, formulae):
    def child():
        return random_node(rng, depth - 1, formulae)

    def edges(low, high):
        return np.sort(rng.uniform(low, high, 3)).round(2).tolist()

    kind = rng.choice(["binning", "multibinning", "jets", "point"]) if depth and rng.random() < 0.85 else None
    flow = "clamp" if kind is None or rng.random() < 0.6 else child()
    if kind == "binning":
        return binning([child(), child()], "pt", edges(10, 90), flow)
    if kind == "multibinning":
        axes = {"inputs": ["eta", "pt"], "edges": [edges(-2.5, 2.5), {"n": 2, "low": 20.0, "high": 60.0}]}
        return {"nodetype": "multibinning", **axes, "content": [child() for _ in range(4)], "flow": flow}
    if kind == "jets":
        return category("njets", {int(key): child() for key in rng.choice(5, 2, replace=False)}, child())
    if kind == "point":
        return category("wp", {"L": child(), "M": child()})
    value = round(rng.uniform(0.05, 0.3), 3)
    return formula(f"{value}+0.2*exp(-x/30)") if formulae and rng.random() < 0.3 else value


@pytest.mark.parametrize("seed", range(40))
def test_random_corrections(seed, write):
    rng = np.random.default_rng(seed)
    data = category("wp", {"M": random_node(rng, 3, formulae=seed % 4 == 0), "T": 0.01})
    path = write(data, wp="string", pt="real", eta="real", njets="int")
    pt, eta, njets = rng.uniform(5, 120, 300), rng.uniform(-3, 3, 300), rng.integers(0, 6, 300)
    events = {
        "event": np.arange(300),
        "flavour": ["el"] * 300,
        "pt": pt,
        "eta": eta,
        "njets": njets,
        "tight": 0 * njets,
    }
    expected = correctionlib.CorrectionSet.from_file(str(path))["rate"].evaluate("M", pt, eta, njets)
    assert_weights(weights(REAL, f"fake.el={path}:rate:wp=M", events=events), expected, tight=0)


@pytest.mark.parametrize("arguments", ["conept,abseta", "pt=conept"])
def test_inputs_can_be_renamed(arguments, write):
    path = write(
        binning(binning([f, f + 0.05], "abseta", [0.0, 1.5, 2.5]) for f in FAKE), pt="real", abseta="real"
    )
    result = weights(REAL, f"fake.el={path}:rate:{arguments}", events=table(conept=1.5 * PT))
    assert_weights(result, look_up(FAKE, x=1.5 * PT) + 0.05 * (abs(ETA) > 1.5))


@pytest.mark.parametrize(
    ("keys", "default"),
    [(["L", "M", "T"], None), (["2017", "2018"], 0.3), (["nominal", "pileup"], None), (["el"], None)],
)
def test_a_choice_is_never_guessed(keys, default, write):
    path = write(category("choice", dict.fromkeys(keys, 0.2), default), choice="string")
    options = {"events": table(flavour="mu")}
    with pytest.raises(fm.InputError, match=f'"choice" has the keys {", ".join(keys)}'):
        weights("real.mu=0.9", f"fake.mu={path}:rate", **options)
    assert_weights(weights("real.mu=0.9", f"fake.mu={path}:rate:choice={keys[0]}", **options), 0.2)
    with pytest.raises(fm.InputError, match='has no key "other"'):
        weights("real.mu=0.9", f"fake.mu={path}:rate:choice=other", **options)


def test_a_name_gives_a_meaning_only_as_a_whole(write):
    assert_weights(weights(REAL, write(binning(FAKE), "fake_factors_el")), look_up(FAKE / (1 + FAKE)))
    for name in ("fake_rate_sf_el", "fake_rate_el_up", "fake_rate_M"):
        with pytest.raises(fm.InputError, match=name):
            weights(REAL, write(binning(FAKE), name))


@pytest.mark.parametrize("key", ["closure_up", "closureUp", "down_closure"])
def test_a_one_sided_variation_beside_a_default_is_mirrored(key, write):
    path = write(category("syst", {key: binning(1.3 * FAKE)}, binning(FAKE)), syst="string", pt="real")
    result = weights(REAL, f"fake.el={path}:rate")
    assert_weights(result, look_up(FAKE))
    assert result.breakdown.by_source["closure"] == pytest.approx(shift(look_up(FAKE), 0.3 * look_up(FAKE)))
    assert "mirrored" in result.warnings[0]


def test_weights_follow_a_formula_and_build_bins_it(write, tmp_path, caplog):
    sides = {"nominal": formula("0.08+0.4*exp(-x/30)"), "fit_up": formula("0.09+0.4*exp(-x/30)")}
    maps = [REAL, f"factor.el={write(category('syst', sides), syst='string', pt='real')}:rate"]
    rng = np.random.default_rng(0)
    pt, tight = 10 + rng.exponential(20, 3000), rng.random(3000) < 0.3
    events = {"event": np.arange(3000), "flavour": ["el"] * 3000, "pt": pt, "tight": tight}
    factor = 0.08 + 0.4 * np.exp(-pt / 30)
    exact = weights(*maps, events=events, output=tmp_path / "weights.csv")
    assert_weights(exact, factor / (1 + factor), tight=tight)
    written = np.genfromtxt(tmp_path / "weights.csv", delimiter=",", names=True)
    assert written["weight_fit_down"] == pytest.approx(each((factor - 0.01) / (0.99 + factor), tight=tight))
    with caplog.at_level("INFO"):
        binned = fm.fit(fm.build(events, efficiencies=maps, selection="1T"), "A")
    assert binned.fake_rate.value == pytest.approx(exact.fake_rate.value, rel=1e-3)
    assert binned.breakdown.by_source["fit"] == pytest.approx(exact.breakdown.by_source["fit"], rel=1e-2)
    assert "bins of 3%" in caplog.text


def test_an_object_that_a_formula_does_not_cover_is_named(write):
    path = write(binning([formula("0.1+0*x")], edges=[10.0, 50.0], flow="error"))
    with pytest.raises(fm.InputError, match=r"1 el object for which the efficiencies have no value.*event 3"):
        weights(REAL, f"fake.el={path}:rate")
