"""The limit of a model with many bins, which is first found without the search among minima."""

import pytest
from scipy.optimize import brentq

import fakemodel as fm
from benchmarks.peers import synthetic
from fakemodel.inference.calculators.statistic import Statistic

OPTIONS = {"calculator": "asymptotic", "gof_toys": 0, "workers": 1}


@pytest.mark.parametrize("excess", [0, 1.5], ids=["in the lowest minimum", "in a higher one"])
def test_the_limit_is_where_cls_falls_to_alpha(monkeypatch, excess):
    workspace, rough_q = fm.Workspace(synthetic(260)), Statistic.rough_q
    wanted = brentq(lambda mu: fm.cls(workspace, mu=mu, **OPTIONS).CLs - 0.05, 0.1, 10, rtol=1e-6)
    monkeypatch.setattr(Statistic, "rough_q", lambda self, mu: rough_q(self, mu) + excess)
    assert fm.limit(workspace, **OPTIONS).CLs.observed == pytest.approx(wanted, rel=5e-4)
