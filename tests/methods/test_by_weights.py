"""The default likelihood, against closed forms, enumeration and pyhf."""

import itertools

import numpy as np
import pytest

import fakemodel as fm
from tests.small_ntuples import random_events, rows

CATEGORIES = [fm.Category("a", 0.8, 0.1), fm.Category("b", 0.9, 0.2)]
OBSERVED = {"a:T a:T": 30, "a:T b:T": 25, "a:T a:L": 40, "a:T b:L": 30, "a:L b:L": 20}


def workspace(observed=OBSERVED, selection="2T", categories=CATEGORIES, objects=2, **fakes):
    components = [
        fm.Signal(fm.Tree(objects, beta=[0.6, 0.4])),
        fm.Background(fm.Tree(objects, beta=[0.3, 0.7]), 20, name="prompt"),
        fm.Fakes(yields=10, **fakes),
    ]
    channel = fm.Channel("SR", components, observed, selection, categories="loose")
    return fm.Workspace.build(categories=categories, channels=[channel])


def leaked(beta):
    """For each tight pair of real objects, the weights of the pairs with a loose one."""
    real, factor = np.array([0.8, 0.9]), np.array([1 / 9, 1 / 4])
    tight, loose = beta @ real, beta @ ((1 - real) * factor)
    return (2 * tight * loose - loose**2) / tight**2


def test_one_bin_solves_its_two_equations():
    weights = 40 / 9 + 30 / 4 - 20 / 36
    by_signal, by_prompt = leaked(np.array([0.6, 0.4])), leaked(np.array([0.3, 0.7]))
    mu, fakes = np.linalg.solve([[1, 1], [by_signal, 1]], [55 - 20, weights - 20 * by_prompt])
    found = fm.fit(workspace(), gof_toys=0)
    assert (found.mu_hat, found.fake_rate.value) == pytest.approx((mu, fakes), rel=1e-5)
    squares = 40 / 81 + 30 / 16 + 20 / 36**2
    error = np.sqrt(squares + 55 * by_signal**2) / (1 - by_signal)
    assert (found.fake_rate.down + found.fake_rate.up) / 2 == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_any_mixture_of_events_is_fitted_exactly(seed):
    """The expected counts of fakes with random correlations between their objects, and of both real samples."""
    rng = np.random.default_rng(seed)
    size, needed = [(1, 1), (2, 2), (3, 3), (3, 2)][seed % 4]
    efficiency, observed, fakes = np.array([[0.8, 0.1], [0.9, 0.2]]), {}, 0.0

    def add(categories, natures, events):
        passing = 0.0
        for tight in itertools.product((True, False), repeat=size):
            own = efficiency[categories, natures]
            expected = events * np.where(tight, own, 1 - own).prod()
            label = " ".join(f"{'ab'[k]}:{'LT'[t]}" for k, t in zip(categories, tight))
            observed[label] = observed.get(label, 0) + expected
            passing += expected * (sum(tight) >= needed)
        return passing

    every = list(map(list, itertools.product((0, 1), repeat=size)))
    for categories, natures in itertools.product(every, every[1:]):
        fakes += add(categories, natures, 100 * rng.exponential() ** 2)
    for beta, events in (([0.6, 0.4], 7), ([0.3, 0.7], 20)):
        tight = np.dot(beta, efficiency[:, 0])
        passes = tight**size + (size > needed) * size * tight ** (size - 1) * (1 - tight)
        for categories in every:
            add(categories, [0] * size, events / passes * np.take(beta, categories).prod())
    found = fm.fit(workspace(observed, f">={needed}T", objects=size), gof_toys=0)
    assert (found.mu_hat, found.fake_rate.value) == pytest.approx((7, fakes), rel=1e-4)


def test_an_uncertain_efficiency_acts_as_another_map_would():
    def fakes(efficiency, theta=None):
        spec = workspace(categories=[CATEGORIES[0], fm.Category("b", 0.9, efficiency)]).to_dict()
        if theta:
            spec["measurements"][0]["config"]["parameters"] = [{"name": "s", "inits": [theta], "fixed": True}]
        return fm.fit(spec, gof_toys=0).fake_rate.value

    for theta in (1, -1):
        assert fakes(fm.Efficiency(0.2, syst={"s": 0.05}), theta) == pytest.approx(
            fakes(0.2 + 0.05 * theta), rel=1e-3
        )


def test_no_loose_event_gives_no_fakes_and_an_upper_bound():
    found = fm.fit(workspace({"a:T a:T": 25}), gof_toys=0).fake_rate
    assert (found.value, found.down) == (0, 0)
    assert found.up == pytest.approx(1.841 / 4, rel=0.1)  # where the 68% interval of a count of 0 ends


@pytest.fixture(params=["2T", ">=2T,SS"])
def built(request, table):
    data, simulated = rows(random_events(1, 300, (2, 3))), rows(random_events(2, 300, (2, 3)))
    simulated["weight"] = np.full(len(simulated["pt"]), 0.05)
    options = {"signal": simulated, "backgrounds": {"prompt": simulated}, "nonclosure": 0.3}
    return fm.build(data, efficiencies=table, selection=request.param, **options)


def test_pyhf_fits_the_export_without_our_modifiers(built, pyhf):
    exported = fm.export(built).to_dict()
    for channel in exported["channels"]:
        channel["samples"] = [{k: s[k] for k in ("name", "data", "modifiers")} for s in channel["samples"]]
    theirs = pyhf.Workspace(
        {key: exported[key] for key in ("version", "channels", "observations", "measurements")}
    )
    ours = fm.limit(built, calculator="asymptotic", gof_toys=0).CLs.observed
    model = theirs.model()
    assert float(pyhf.infer.hypotest(ours, theirs.data(model), model)) == pytest.approx(0.05, rel=0.01)


def test_an_export_reads_back_whole(built, tmp_path):
    fm.export(built, output=tmp_path / "export.json")
    assert fm.fit(tmp_path / "export.json", "A") == fm.fit(built, "A")


def test_asimov_data_give_back_the_truth(built):
    found = fm.fit(fm.generate(built, mu=2, asimov=True), gof_toys=0)
    assert found.mu_hat == pytest.approx(2, rel=1e-3)
    assert found.fake_rate.value == pytest.approx(built["channels"][0]["samples"][-1]["data"][0], rel=1e-3)
    assert sum(fm.generate(built, events=77)["observations"][0]["data"][0].values()) == 77


def test_a_study_covers():
    options = {"mu": 15, "datasets": 100, "methods": "B", "limits": False, "gof_toys": 0, "workers": 1}
    rows = fm.study(workspace(), calculator="asymptotic", **options).rows
    assert rows["fake_rate"].mean() == pytest.approx(10, abs=4 * rows["fake_rate"].std() / 10)
    assert np.mean((rows["fake_rate"] - rows["down"] <= 10) & (rows["fake_rate"] + rows["up"] >= 10)) > 0.55


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda samples: samples.pop(), 'needs a sample with "role": "fake"'),
        (lambda samples: samples[1]["modifiers"][0]["data"].update(pi=0.5), "must be real"),
        (
            lambda samples: samples[1].update(loose_events={"tight": [1], "weighted": [1, 2]}),
            "2 values for 1 bin",
        ),
        (
            lambda samples: samples[2].update(loose_events={"tight": [1], "weighted": [1]}),
            "sample of real objects",
        ),
    ],
)
def test_faults_are_named(change, message):
    spec = workspace().to_dict()
    change(spec["channels"][0]["samples"])
    with pytest.raises(fm.ValidationError, match=message):
        fm.Workspace(spec)


def test_a_systematic_of_a_shape_is_the_same_in_pyhf():
    syst = {"scale": {"hi": {"beta_real": [0.5, -0.2]}, "lo": {"beta_real": [-0.3, 0.1]}}}
    components = [
        fm.Signal(fm.Tree(2, beta=[0.6, 0.4])),
        fm.Background(fm.Composition("RR", [0.3, 0.7], syst=syst), 30, name="prompt"),
        fm.Fakes(fm.Tree(2)),
    ]
    spec = fm.Workspace.build(categories=CATEGORIES, selection="2T", components=components, observed=OBSERVED)
    assert fm.fit(spec, gof_toys=0).parameters["scale"] > 0.5
    ours, theirs = (
        fm.cls(spec, mu=30, calculator="asymptotic", engine=e, gof_toys=0) for e in ("native", "pyhf")
    )
    assert theirs.q == pytest.approx(ours.q, abs=1e-3)
