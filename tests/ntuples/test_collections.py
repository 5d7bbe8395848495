"""Named collections, against loops over the events."""

import itertools
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest

import fakemodel as fm
from tests.analysis.small_analyses import QUICK, told

SIZE = 400
LEPTONS = [
    {"flavour": name, "prefix": prefix, "loose": "pt > 10"} for name, prefix in (("el", "El_"), ("mu", "Mu_"))
]
COLLECTIONS = {
    "jets": {"prefix": "Jet_", "cut": "pt > 20 and delta_r(objects) > 0.4", "variables": {"soft": "pt < 40"}},
    "tagged": {"from": "jets", "cut": "btag > 0.6"},
    "pairs": {
        "combinations": ["objects", "objects"],
        "cut": "a.flavour == b.flavour and a.charge != b.charge",
    },
    "tops": {"combinations": ["jets", "objects[tight]", "jets"]},
    "missing": {"prefix": "MET_", "variables": {"eta": "0"}},
}


def drawn():
    rng, table = (
        np.random.default_rng(1),
        {"MET_pt": np.full(SIZE, 50.0), "MET_phi": np.linspace(-3, 3, SIZE)},
    )
    for prefix, most in (("El_", 2), ("Mu_", 3), ("Jet_", 6)):
        counts = rng.integers(0, most + 1, SIZE)
        size = counts.sum()
        fields = {
            "pt": 8 + rng.exponential(35, size),
            "eta": rng.uniform(-1, 1, size),
            "phi": rng.uniform(-3.1, 3.1, size),
        }
        if prefix == "Jet_":
            fields |= {"btag": rng.random(size), "mass": rng.uniform(0, 10, size)}
        else:
            fields |= {"charge": rng.choice([-1, 1], size), "tight": rng.random(size) < 0.7}
        table |= {prefix + name: ak.unflatten(values, counts) for name, values in fields.items()}
    return table


TABLE = drawn()


def distance(a, b):
    return np.hypot(a.eta - b.eta, np.angle(np.exp(1j * (a.phi - b.phi))))


def mass(parts):
    momenta = np.array(
        [
            [own.pt * np.cos(own.phi), own.pt * np.sin(own.phi), own.pt * np.sinh(own.eta), own.mass]
            for own in parts
        ]
    )
    return (np.linalg.norm(momenta, axis=1).sum() ** 2 - (momenta[:, :3].sum(axis=0) ** 2).sum()) ** 0.5


def as_objects():
    for row in ak.zip(TABLE, depth_limit=1).tolist():
        found = {}
        for prefix in ("El_", "Mu_", "Jet_"):
            keys = [key for key in row if key.startswith(prefix)]
            entries = (
                dict(zip((key.removeprefix(prefix) for key in keys), own)) for own in zip(*map(row.get, keys))
            )
            found[prefix] = [SimpleNamespace(**{"mass": 0, "kind": prefix} | own) for own in entries]
        leptons = sorted((own for own in found["El_"] + found["Mu_"] if own.pt > 10), key=lambda own: -own.pt)
        jets = [
            jet for jet in found["Jet_"] if jet.pt > 20 and all(distance(jet, own) > 0.4 for own in leptons)
        ]
        pairs = [
            (a, b) for a, b in itertools.combinations(leptons, 2) if a.kind == b.kind and a.charge != b.charge
        ]
        yield SimpleNamespace(
            leptons=leptons,
            tight=[own for own in leptons if own.tight],
            jets=sorted(jets, key=lambda own: -own.pt),
            pairs=pairs,
            missing=SimpleNamespace(eta=0, phi=row["MET_phi"]),
        )


EVENTS = list(as_objects())


def run(region, collections=COLLECTIONS, **sample):
    analysis = fm.Analysis(
        layout={"objects": LEPTONS, "collections": collections},
        samples=[{"name": "top", "files": TABLE, "weight": 1} | sample],
        regions=[{"name": "SR", "selection": ">=1T"} | region],
        asimov={},
    )
    return fm.run(analysis, **QUICK)


@pytest.mark.parametrize(
    "text, value",
    [
        (
            "count(jets) + 10 * count(tagged.pt)",
            lambda e: len(e.jets) + 10 * sum(jet.btag > 0.6 for jet in e.jets),
        ),
        (
            "sum(tagged.soft) + sum(jets[btag < 0.2].pt)",
            lambda e: sum((j.pt < 40) * (j.btag > 0.6) + j.pt * (j.btag < 0.2) for j in e.jets),
        ),
        ("maximum(jets[1].pt, 0)", lambda e: e.jets[1].pt if len(e.jets) > 1 else 0),
        (
            "sum(pairs.a.pt + 2 * delta_r(pairs.a, pairs.b))",
            lambda e: sum(a.pt + 2 * distance(a, b) for a, b in e.pairs),
        ),
        (
            "maximum(pairs.mass[argmin(abs(pairs.mass - 91.2))], 0)",
            lambda e: min(map(mass, e.pairs), key=lambda own: abs(own - 91.2), default=0),
        ),
        (
            "sum(tops.mass)",
            lambda e: sum(mass([*two, own]) for two in itertools.combinations(e.jets, 2) for own in e.tight),
        ),
        ("pt[argmax(eta)]", lambda e: max(e.leptons, key=lambda own: own.eta).pt),
        ("delta_r(objects[0], missing[0]) / pi", lambda e: distance(e.leptons[0], e.missing) / np.pi),
    ],
)
def test_an_expression_is_that_of_a_loop(text, value):
    found = run({}, weight=text).regions["SR"].samples["top"].prefit
    wanted = np.array([value(event) for event in EVENTS if event.tight])
    assert [found.sum, found.sum_error] == pytest.approx([wanted.sum(), np.linalg.norm(wanted)])


def test_further_objects_are_those_beyond_the_leading_ones():
    result = run({"selection": "2T", "objects": 2, "cut": "count(further.tight) == 0 and count(further) < 2"})
    kept = [e for e in EVENTS if len(e.tight) == 2 and e.tight == e.leptons[:2] and len(e.leptons) < 4]
    assert result.regions["SR"].samples["top"].prefit.sum == pytest.approx(len(kept))
    assert not told(result, "always true")
    assert told(
        run({"selection": "2T", "objects": 2, "cut": "count(tight) < 3 and MET_pt > 0"}), "use further"
    )


def test_event_weights_clean_a_loose_event_as_if_it_were_tight():
    jets = {"prefix": "Jet_", "cut": "delta_r(objects[tight]) > 1"}
    layout = {"objects": LEPTONS, "collections": {"jets": jets}, "cut": "count() == 1 and count(jets) >= 2"}
    found = fm.weights(
        TABLE,
        layout=layout,
        efficiencies={"real.el": 1, "real.mu": 1, "fake.el": 0.2, "fake.mu": 0.2},
        selection="1T",
    )
    raw = ak.zip({name: TABLE[f"Jet_{name}"] for name in ("eta", "phi")}).tolist()
    counts = [
        sum(distance(SimpleNamespace(**jet), e.leptons[0]) > 1 for jet in own)
        for e, own in zip(EVENTS, raw)
        if len(e.leptons) == 1 and not e.tight
    ]
    assert found.fake_rate.value == pytest.approx(0.25 * sum(count >= 2 for count in counts))


@pytest.mark.parametrize(
    "cut, more, words",
    [
        ("sum(jets.btga) > 0", {}, 'no field "btga"; did you mean "btag"'),
        ("sum(jets.charge) > 0", {}, 'no field "charge"'),
        ("count(jest.pt) > 0", {}, 'no collection "jest"'),
        ("sum(jets.pt[El_charge]) > 0", {}, "cut and sorted"),
        ("!any(tight)", {}, "write not x"),
        ("1", {"x": {"from": "y"}, "y": {"from": "jets", "cut": "delta_r(x) > 1"}}, "circle"),
        (
            "count(many) > 0",
            {"many": {"combinations": ["tops"] * 4}},
            "combinations, and the limit is 20,000",
        ),
    ],
)
def test_a_fault_is_named(cut, more, words):
    with pytest.raises(fm.InputError, match=words):
        run({"cut": cut}, COLLECTIONS | more)
