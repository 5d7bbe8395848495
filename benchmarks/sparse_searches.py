"""Searches for a signal of 3 sigma in many bins with few loose events. Each event has one lepton.

The counts are Poisson numbers about a known truth. The fit is never told the spectrum of the fakes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import fakemodel as fm

REAL = 0.9
LOOSE_PER_TIGHT = (1 - REAL) / REAL  # of real leptons
MOST_REGIONS = 30


class Truth(NamedTuple):
    """Tight yields by bin."""

    signal: np.ndarray
    prompt: np.ndarray
    fakes: np.ndarray
    shares: np.ndarray  # (categories, bins) of the fakes


class Data(NamedTuple):
    tight: np.ndarray  # (bins,)
    loose: np.ndarray  # (categories, bins)
    measured: dict  # by systematic, its auxiliary measurement


@dataclass(frozen=True)
class SparseSearch:
    """The signal is a bump on falling backgrounds. The fakes can differ from a smooth fall in several ways."""

    bins: int
    loose_events: float  # the mean number of loose fakes in a bin
    fake_factors: tuple = (0.3,)  # by category. With two, the fakes change from the first to the second.
    signal_width: float = 0.25
    bump: float = 0.0  # the fakes under the signal are 1 + bump times the smooth fall
    roughness: float = 0.0  # the spread of the logarithm of the fakes between bins
    spike_every: int = 0  # so many bins apart, a bin has 25 times the fakes
    is_shuffled: bool = False
    is_flat: bool = False  # all bins expect the same
    prompt_per_fake: float = 0.5
    has_systematics: bool = False  # 10% on the prompt yield, and a non-closure of 30%
    in_small_regions: bool = False  # the bins are dealt out to regions like cards

    @cached_property
    def truth(self):
        rng = np.random.default_rng(0)
        x = np.full(self.bins, 0.5) if self.is_flat else (np.arange(self.bins) + 0.5) / self.bins
        signal = np.exp(-0.5 * ((x - 0.6) / self.signal_width) ** 2)
        fakes = np.exp(-3 * x) * (1 + self.bump * signal)
        if self.roughness:
            fakes *= np.exp(self.roughness * rng.normal(size=self.bins))
        if self.spike_every:
            fakes[:: self.spike_every] *= 25
        factor = np.mean(self.fake_factors)
        fakes *= self.loose_events * factor / fakes.mean()
        prompt = np.exp(-2 * x)
        prompt *= self.prompt_per_fake * fakes.mean() / prompt.mean()

        def squared_significance(scale):
            return ((scale * signal) ** 2 / (scale * signal / 2 + prompt + fakes * (1 + factor))).sum()

        signal = signal * brentq(lambda scale: squared_significance(scale) - 9, 1e-6, 1e4)
        order = rng.permutation(self.bins) if self.is_shuffled else slice(None)
        shares = np.array([1 - x, x]) if len(self.fake_factors) == 2 else np.ones((1, self.bins))
        return Truth(signal[order], prompt[order], fakes[order], shares)

    @property
    def regions(self):
        """By name, which bins each has."""
        count = min(self.bins // 2, MOST_REGIONS) if self.in_small_regions else 1
        return {f"SR{i}": slice(i, None, count) for i in range(count)}

    def draw(self, rng, mu):
        truth, factors = self.truth, np.array(self.fake_factors)[:, None]
        real = mu * truth.signal + truth.prompt
        loose = real * LOOSE_PER_TIGHT / len(factors) + truth.fakes * truth.shares / factors
        measured = dict(zip(["theory", "closure"], rng.normal(size=2))) if self.has_systematics else {}
        return Data(rng.poisson(real + truth.fakes), rng.poisson(loose), measured)

    def _real_samples(self, bins, shape=None):
        theory = {"theory": (np.exp(0.1), np.exp(-0.1))} if self.has_systematics else None
        return [
            fm.Signal(shape, self.truth.signal[bins]),
            fm.Background(shape, self.truth.prompt[bins], name="prompt", normsys=theory),
        ]

    def workspace(self, data, knows_spectrum=False):
        """With the default likelihood. If it ``knows_spectrum``, the fakes are the true ones times one factor."""
        names = [f"lepton{k}" for k in range(len(self.fake_factors))]
        categories = [fm.Category(name, REAL, F / (1 + F)) for name, F in zip(names, self.fake_factors)]
        labels = [f"{names[0]}:T", *(f"{name}:L" for name in names)]
        observed = [dict(zip(labels, row)) for row in np.vstack([data.tight, data.loose]).T.tolist()]
        shape = fm.Tree(objects=1, beta=[1 / len(names)] * len(names))
        closure = {"closure": {"hi": np.exp(0.3), "lo": np.exp(-0.3)}} if self.has_systematics else None
        channels = []
        for name, bins in self.regions.items():
            fakes = fm.Fakes(yields=self.truth.fakes[bins] if knows_spectrum else None, nonclosure=closure)
            samples = [*self._real_samples(bins, shape), fakes]
            channels.append(fm.Channel(name, samples, observed[bins], "1T", categories="loose"))
        workspace = fm.Workspace.build(categories=categories, channels=channels, parameters=_settings(data))
        if not knows_spectrum:
            return workspace
        spec = workspace.to_dict()
        for channel in spec["channels"]:
            channel["samples"][-1]["modifiers"][0] = {"name": "all_fakes", "type": "normfactor", "data": None}
        return fm.Workspace(spec)

    def floored_workspace(self, data):
        """The matrix method as groups use it: each bin's weights less the simulation's, raised to a small positive
        number, with the Gaussian error of the weights."""
        factors = np.array(self.fake_factors)
        subtracted = self.truth.prompt * LOOSE_PER_TIGHT * factors.mean()
        estimate = np.maximum(factors @ data.loose - subtracted, 1e-3 * factors.mean())
        errors = np.sqrt(factors**2 @ data.loose + 1e-7)
        closure = {"closure": (np.exp(0.3), np.exp(-0.3))} if self.has_systematics else None
        fakes = fm.Background(None, estimate, name="fakes", stat=errors, normsys=closure)
        bounds = {"name": "fakes_SR_stat", "bounds": [[1e-10, 1e4]] * self.bins}
        channel = fm.Channel("SR", [*self._real_samples(slice(None)), fakes], data.tight)
        return fm.Workspace.build(channels=[channel], parameters=[bounds, *_settings(data)])


def _settings(data):
    return [{"name": name, "auxdata": [value]} for name, value in data.measured.items()]


SEARCHES = {
    "10 bins of 0.3 loose events": SparseSearch(10, 0.3),
    "10 of 1": SparseSearch(10, 1),
    "40 of 1": SparseSearch(40, 1),
    "200 of 3": SparseSearch(200, 3, (0.1,)),
    "200 of 0.3": SparseSearch(200, 0.3, (0.5,)),
    "100 of 1, with a peak of fakes": SparseSearch(100, 1, signal_width=0.05, bump=4),
    "100 of 2, with a dip": SparseSearch(100, 2, signal_width=0.1, bump=-0.8, has_systematics=True),
    "40 of 3, rough": SparseSearch(40, 3, roughness=1),
    "100 of 1, a peak, shuffled": SparseSearch(100, 1, signal_width=0.05, bump=4, is_shuffled=True),
    "100 of 1, two fake factors": SparseSearch(100, 1, (0.1, 0.5), has_systematics=True),
    "100 of 3, with spikes": SparseSearch(100, 3, spike_every=4),
    "60 equal bins of 2": SparseSearch(60, 2, (0.5,), is_flat=True),
    "40 of 2, under much prompt": SparseSearch(40, 2, prompt_per_fake=300),
}
