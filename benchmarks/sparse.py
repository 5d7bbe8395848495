"""Bias, false signals and limits in many sparse bins: the table of docs/validation.md, and the README's figure.

Each search is fitted as one region, and dealt out to small regions. The tests use the asymptotic formulae.
"""

import dataclasses
import logging
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import fakemodel as fm
from benchmarks.measuring import ROOT, line
from benchmarks.sparse_searches import SEARCHES

QUICK = {"calculator": "asymptotic", "gof_toys": 0, "workers": 1}
SHARE_WITH_LIMITS = 0.3  # of the data sets without a signal
NOMINAL_2_SIGMA = 0.0228


class Rates(NamedTuple):
    mean_mu: float  # for a true 1
    excluded: float  # how often that signal is
    above_2_sigma: float  # without a signal
    above_3_sigma: float
    median_limit: float


class Study(NamedTuple):
    one_region: Rates
    small_regions: Rates
    limit_with_true_spectrum: float
    floored_above_2_sigma: float


def _limit(workspace):
    return fm.limit(workspace, **QUICK).CLs.observed


def _rates(search, with_signal, without_signal):
    mus, is_excluded, sigmas, limits = [], [], [], []
    for workspace in map(search.workspace, with_signal):
        mus.append(fm.significance(workspace, **QUICK).mu_hat)
        is_excluded.append(fm.cls(workspace, mu=1, **QUICK).CLs < 0.05)
    for workspace in map(search.workspace, without_signal):
        sigmas.append(fm.significance(workspace, **QUICK).significance)
        if len(limits) < SHARE_WITH_LIMITS * len(without_signal):
            limits.append(_limit(workspace))
    sigmas = np.array(sigmas)
    return Rates(
        np.mean(mus), np.mean(is_excluded), np.mean(sigmas > 2), np.mean(sigmas > 3), np.median(limits)
    )


def study(search, datasets, seed):
    logging.disable()
    rng = np.random.default_rng(seed)
    with_signal = [search.draw(rng, mu=1) for _ in range(datasets)]
    without_signal = [search.draw(rng, mu=0) for _ in range(datasets)]
    with_limits = without_signal[: round(SHARE_WITH_LIMITS * datasets)]
    floored = [
        fm.significance(search.floored_workspace(data), **QUICK).significance for data in without_signal
    ]
    return Study(
        _rates(search, with_signal, without_signal),
        _rates(dataclasses.replace(search, in_small_regions=True), with_signal, without_signal),
        np.median([_limit(search.workspace(data, knows_spectrum=True)) for data in with_limits]),
        np.mean(np.array(floored) > 2),
    )


def _row(name, found):
    columns = [
        f"{found.one_region.mean_mu:.2f} ({found.small_regions.mean_mu:.2f})",
        *(
            f"{getattr(found.one_region, rate):.1%} ({getattr(found.small_regions, rate):.1%})"
            for rate in ("excluded", "above_2_sigma", "above_3_sigma")
        ),
        "{:.2f} ({:.2f})".format(*_relative_limits(found)),
        f"{found.floored_above_2_sigma:.0%}",
    ]
    return f"| {name} | {' | '.join(columns)} |"


def _relative_limits(found):
    return [r.median_limit / found.limit_with_true_spectrum for r in (found.one_region, found.small_regions)]


def draw(names, floored, ours):
    """The rates of a false 2 sigma."""
    figure = Figure((7.2, 4.2), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(names))
    axes.barh(
        places - 0.2, 100 * np.array(floored), 0.4, color="#ffa90e", label="matrix method, floored bins"
    )
    axes.barh(places + 0.2, 100 * np.array(ours), 0.4, color="#3f90da", label="Method B")
    axes.axvline(100 * NOMINAL_2_SIGMA, color="k", lw=1, ls="--", label="as it should be")
    axes.set_yticks(places, names)
    axes.invert_yaxis()
    axes.set_xlabel("data sets without a signal that exceed 2 sigma [%]")
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(ROOT / "docs" / "figures" / "false_signals.png", dpi=110)


def sparse(datasets=1000, workers=None):
    print("| Search | Mean mu | Excluded | Above 2 sigma | Above 3 sigma | Limit | Floored, above 2 sigma |")
    studies = []
    with ProcessPoolExecutor(workers) as pool:
        futures = [
            pool.submit(study, search, datasets, seed) for seed, search in enumerate(SEARCHES.values())
        ]
        for name, future in zip(SEARCHES, futures):
            studies.append(future.result())
            print(_row(name, studies[-1]), flush=True)

    every = [rates for found in studies for rates in (found.one_region, found.small_regions)]
    line("The largest bias of mu", "", max(abs(rates.mean_mu - 1) for rates in every), at_most=0.08)
    line("A true signal is excluded", "", max(rates.excluded for rates in every), at_most=0.075)
    line("A false 2 sigma", "", max(rates.above_2_sigma for rates in every), at_most=0.045)
    line("A false 3 sigma", "", max(rates.above_3_sigma for rates in every), at_most=0.008)
    worst_limit = max(ratio for found in studies for ratio in _relative_limits(found))
    line("The limit, over that with the true spectrum", "", worst_limit, at_most=1.2)
    floored = [found.floored_above_2_sigma for found in studies]
    draw(list(SEARCHES), floored, [found.one_region.above_2_sigma for found in studies])
