"""The selections, cuts, variables and variations to draw from, each as text and as Python."""

import math
from dataclasses import replace

from benchmarks.random_analyses.description import Expression, Selection, Side


def _tight_count(leptons):
    return sum(lepton.tight for lepton in leptons)


def _tight_charge(leptons):
    return sum(lepton.charge for lepton in leptons if lepton.tight)


def _pattern(leptons):
    return [lepton.tight for lepton in leptons]


def _tight_pt(event, leptons):
    return sum(lepton.pt for lepton in leptons if lepton.tight)


TWO_TIGHT = Selection("2T", lambda leptons: _tight_count(leptons) == 2, 2)
THREE_TIGHT = Selection("3T", lambda leptons: _tight_count(leptons) == 3, 3)
SAME_SIGN = Selection("2T,SS", lambda leptons: _tight_count(leptons) == 2 and _tight_charge(leptons) != 0, 2)
SELECTIONS = (
    TWO_TIGHT,
    SAME_SIGN,
    Selection("1T", lambda leptons: _tight_count(leptons) == 1, 1),
    Selection(">=2T", lambda leptons: _tight_count(leptons) >= 2, 2),
    Selection("2T,OS", lambda leptons: _tight_count(leptons) == 2 and _tight_charge(leptons) == 0, 2),
    Selection("TT", lambda leptons: _pattern(leptons) == [True, True], 2, "pattern"),
    Selection("T!T+!TT", lambda leptons: _pattern(leptons) in ([True, False], [False, True]), 2, "pattern"),
)
# The likelihood of the fakes does not know the order of the leptons, so this needs an analysis without maps.
ORDERED_PATTERN = Selection("T!T", lambda leptons: _pattern(leptons) == [True, False], 2, "pattern")

CUTS = (
    Expression("count(Jet_pt > 30) >= 1", lambda event, leptons: any(pt > 30 for pt in event.jet_pts)),
    Expression("pt[0] > 25", lambda event, leptons: leptons[0].pt > 25),
    Expression(
        "Jet_pt[0] - Jet_pt[1] > 10",
        lambda event, leptons: len(event.jet_pts) > 1 and event.jet_pts[0] - event.jet_pts[1] > 10,
        "missing entry",
    ),
    Expression(
        "Jet_pt[0] < 70", lambda event, leptons: not event.jet_pts or event.jet_pts[0] < 70, "missing entry"
    ),
    Expression(
        "abs(Jet_pt[0] - 50) > 5",
        lambda event, leptons: bool(event.jet_pts) and abs(event.jet_pts[0] - 50) > 5,
        "missing entry",
    ),
    Expression(
        "sum(pt[tight]) > 35", lambda event, leptons: _tight_pt(event, leptons) > 35, "tight in a cut"
    ),
)
TWO_LEPTONS = Expression("count() == 2", lambda event, leptons: len(leptons) == 2)
POSITIVE_CHARGE = Expression(
    "sum(charge) > 0", lambda event, leptons: sum(lepton.charge for lepton in leptons) > 0
)
CENTRAL_PROBE = Expression("abs(eta) < 2", lambda lepton: abs(lepton.eta) < 2)

MET = Expression("met", lambda event, leptons: event.met)
HT = Expression("ht_NOSYS", lambda event, leptons: event.ht)
VARIABLES_AND_EDGES = (
    (HT, (0, 100, 200, math.inf)),
    (HT, (20, 80, 140, 200, 260)),
    (Expression("pt[0]", lambda event, leptons: leptons[0].pt), (10, 40, math.inf)),
    (Expression("sum(pt[tight])", _tight_pt, "tight in a cut"), (0, 55, 110)),
)


def times(event, factor):
    """The event with that factor on its weight."""
    return replace(event, generator_weight=event.generator_weight * factor)


def _normalisation(factor):
    return Side(factor, lambda event: times(event, factor))


def _electron_scale(factor):
    def vary(event):
        leptons = [
            replace(lepton, pt=lepton.pt * factor) if lepton.flavour == "el" else lepton
            for lepton in event.leptons
        ]
        return replace(event, leptons=tuple(leptons))

    return Side({"columns": {"Electron_pt": f"Electron_pt * {factor}"}}, vary)


UP_AND_DOWN = {
    "normalisation": (_normalisation(1.2), _normalisation(0.9)),
    "weight factor": (
        Side({"factor": "pileup_up / pileup"}, lambda event: replace(event, pileup=event.pileup_up)),
        Side({"factor": "pileup_down / pileup"}, lambda event: replace(event, pileup=event.pileup_down)),
    ),
    "shifted met": (
        Side({"columns": {"met": "met_up"}}, lambda event: replace(event, met=event.met_up)),
        Side({"columns": {"met": "met * 0.95"}}, lambda event: replace(event, met=event.met * 0.95)),
    ),
    "shifted by tag": (
        Side({"columns": {"_NOSYS": "_JES__1up"}}, lambda event: replace(event, ht=event.ht_up)),
        None,
    ),
    "shifted leptons": (_electron_scale(1.1), _electron_scale(0.9)),
}
