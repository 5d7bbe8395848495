"""Selections and variables that depend on which objects are tight."""

import itertools

import numpy as np
import pytest

import fakemodel as fm
from tests.brute_force import probabilities
from tests.helpers import model_of
from tests.small_ntuples import VALUES, loop_weight, random_events, rows

EVENTS = random_events(3, 400, sizes=(2, 3, 4))


def _same_sign(charges):
    return len(charges) == 2 and charges[0] == charges[1]


def _tight(event, tight):
    return [item for item, flag in zip(event, tight) if flag]


def _total(events, passes):
    return sum(
        loop_weight(e, lambda tight, fake, e=e: any(fake) and passes(_tight(e, tight))) for e in events
    )


def test_the_matrix_method_of_a_workspace_with_signs(table):
    workspace = fm.build(rows(EVENTS), efficiencies=table, selection="2T,SS")
    expected = _total(EVENTS, lambda tight: _same_sign([item["charge"] for item in tight]))
    assert fm.fit(workspace, "A").fake_rate.value == pytest.approx(expected)


def test_the_rates_with_signs_are_those_of_an_enumeration():
    charges = {"a": 1, "b": 1, "c": -1}
    categories = [
        fm.Category(name, 0.8 + 0.05 * i, 0.1 + 0.1 * i, charge=q)
        for i, (name, q) in enumerate(charges.items())
    ]
    shape = fm.Grouped(
        {"plus": ["a", "b"], "minus": ["c"]},
        {"plus:R plus:F minus:F": 0.7, "plus:F plus:R": 0.3},
        [0.2, 0.3, 0.5],
        [0.4, 0.1, 0.5],
    )
    workspace = fm.Workspace.build(
        categories=categories, selection="2T,SS", components=[fm.Fakes(shape, 5)], observed={}
    )
    spec = workspace.to_dict()
    spread = probabilities(spec, spec["channels"][0]["samples"][0]["modifiers"][-1])
    tight = sum(p for key, p in spread.items() if _same_sign([charges[w[0]] for w in key if w[-1] == "T"]))
    model = model_of(workspace)
    assert sorted(x for x in model.expected_counts(model.inits) if x > 0) == pytest.approx(
        sorted(5 * p / tight for p in spread.values())
    )


def test_the_fit_with_signs_finds_the_truth(table):
    """Events of a real lepton and two fakes, of which the tight same-sign pairs are counted."""
    rng, events, truth = np.random.default_rng(0), random_events(4, 6000, sizes=(3,)), 0.0
    for event in events:
        kinds = ["real", "fake", "fake"]
        chance = [VALUES[item["flavour"], kind][item["pt"] >= 25] for item, kind in zip(event, kinds)]
        for item, p in zip(event, chance):
            item["tight"] = int(rng.random() < p)
        for tight in itertools.product((False, True), repeat=3):
            passes = _same_sign([item["charge"] for item in _tight(event, tight)])
            truth += passes * np.prod(np.where(tight, chance, 1 - np.array(chance)))
    rate = fm.fit(fm.build(rows(events), efficiencies=table, selection="2T,SS"), gof_toys=0).fake_rate
    assert abs(rate.value - truth) < 2 * rate.up < 0.3 * truth


def test_weights_cut_and_bin_on_the_tight_objects(table):
    edges = [20, 50, 80, 1000]
    options = {"efficiencies": table, "selection": "2T", "histograms": {"sum(pt[tight])": edges}}
    result = fm.weights(rows(EVENTS), layout={"cut": "min(pt[tight]) > 15"}, **options)

    def in_bin(low, high):
        return lambda tight: (
            len(tight) == 2 and tight[1]["pt"] > 15 and low <= tight[0]["pt"] + tight[1]["pt"] < high
        )

    expected = [_total(EVENTS, in_bin(*pair)) for pair in itertools.pairwise(edges)]
    assert result.histograms["sum(pt[tight])"].values == pytest.approx(expected)
