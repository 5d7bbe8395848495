"""Events drawn from kinematics, and not from any of fakemodel's shapes.

The leptons of an event share a hardness and a boost, and the leading one passes a threshold, so their categories are
not independent. Each is tight with exactly the probability that the map gives, so the matrix method is unbiased.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

FLAVOURS = ("el", "mu")


class Leptons(NamedTuple):
    """Arrays (events, leptons)."""

    muon: np.ndarray
    pt: np.ndarray
    eta: np.ndarray
    fake: np.ndarray

    def rows(self, chosen):
        return Leptons(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Process:
    fakes: tuple[float, ...]  # the shares of events with 0, 1, ... fake leptons, up to all of them
    real_pt: float = 22.0  # the scale of a real lepton's pT above 10 GeV
    fake_pt: float = 9.0
    spread: float = 0.4  # of the logarithm of the hardness
    fake_muons: float = 0.4  # the share of muons among the fakes
    flavours: str = "any"  # or "same", or "mixed", for the first two leptons

    def leptons(self, rng, events):
        shape = (events, len(self.fakes) - 1)
        fake = rng.choice(len(self.fakes), (events, 1), p=self.fakes) > np.arange(shape[1])
        hardness = rng.lognormal(0, self.spread, (events, 1))
        above = np.where(fake, rng.exponential(self.fake_pt, shape), rng.gamma(2, self.real_pt, shape))
        eta = rng.normal(0, 0.9, (events, 1)) + rng.normal(0, 0.8, shape)
        muon = rng.random(shape) < np.where(fake, self.fake_muons, 0.55)
        if self.flavours != "any":
            muon[:, 1] = muon[:, 0] ^ (self.flavours == "mixed")
        return Leptons(muon, 10 + hardness * above, eta, fake)


@dataclass(frozen=True)
class Recorded:
    """The events of a Pythia file that have so many leptons. The map, and not the file, decides what is tight."""

    path: Path
    size: int = 2

    @cached_property
    def _stored(self):
        import pyarrow.parquet as pq

        table = pq.read_table(self.path)
        event = table["event"].to_numpy()
        wanted = np.bincount(event)[event] == self.size
        pdg, pt, eta, fake = (
            table[name].to_numpy()[wanted].reshape(-1, self.size)
            for name in ("flavour", "pt", "eta", "is_fake")
        )
        return Leptons(pdg == 13, pt.astype(float), eta.astype(float), fake > 0)

    def leptons(self, rng, events):
        return self._stored.rows(rng.integers(len(self._stored.pt), size=events))


@dataclass(frozen=True)
class Detector:
    pt_edges: tuple[float, ...] = (10, 15, 20, 30, 50)  # the last bin is open
    eta_edges: tuple[float, ...] = (0, 0.8, 1.5)  # the last bin ends at 2.5
    leading: float = 25.0
    fake_rise: float = 0.0  # the fake efficiency gains this much at high pT

    def efficiency(self, leptons):
        above = np.take(self.pt_edges, np.searchsorted(self.pt_edges, leptons.pt, "right") - 1) - 10
        forward = np.take(self.eta_edges, np.searchsorted(self.eta_edges, abs(leptons.eta), "right") - 1)
        real = 0.97 - 0.27 * np.exp(-above / 14) - 0.03 * forward + 0.01 * leptons.muon
        fake = 0.07 + 0.05 * leptons.muon + 0.08 * np.exp(-above / 10) + 0.04 * forward
        return np.where(leptons.fake, fake + self.fake_rise * (1 - np.exp(-above / 20)), real)

    def maps_csv(self, rng=None, error=0.0):
        """With ``error``, the fake efficiencies are as if measured, each with that relative error."""
        rows = ["flavour,kind,pt_low,pt_high,abseta_low,abseta_high,value,stat"]
        pt_bins, eta_bins = (
            itertools.pairwise((*self.pt_edges, "")),
            itertools.pairwise((*self.eta_edges, 2.5)),
        )
        for muon, fake, pt, eta in itertools.product((0, 1), (0, 1), pt_bins, eta_bins):
            value = float(self.efficiency(Leptons(muon, pt[0], eta[0], fake)))
            stat = error * value * fake
            value = max(rng.normal(value, stat), 0.005) if stat else value
            rows.append(",".join(map(str, (FLAVOURS[muon], ("real", "fake")[fake], *pt, *eta, value, stat))))
        return "\n".join(rows) + "\n"

    def accepted(self, rng, process, events):
        """So many events that pass the cuts."""
        parts = []
        while not parts or sum(len(part.pt) for part in parts) < events:
            drawn = process.leptons(rng, events + 50)
            parts.append(
                drawn.rows((drawn.pt.max(axis=1) > self.leading) & (abs(drawn.eta) < 2.5).all(axis=1))
            )
        return Leptons(*map(np.concatenate, zip(*parts))).rows(slice(events))

    def tight_share(self, process, needed):
        """The probability of at least ``needed`` tight leptons, to about 0.2%."""
        efficiency = self.efficiency(self.accepted(np.random.default_rng(0), process, 200_000))
        share = 0.0
        for tight in itertools.product((False, True), repeat=efficiency.shape[1]):
            if sum(tight) >= needed:
                share += np.where(tight, efficiency, 1 - efficiency).prod(axis=1).mean()
        return float(share)

    def ntuple(self, rng, *samples, weight=None):
        """One row for each lepton, as ``build`` takes it. A sample is a process and its number of events."""
        parts, first = [], 0
        for process, events in samples:
            leptons = self.accepted(rng, process, events)
            parts.append(
                {
                    "event": np.broadcast_to(first + np.arange(events)[:, None], leptons.pt.shape),
                    "flavour": 11 + 2 * leptons.muon,
                    "pt": leptons.pt,
                    "eta": leptons.eta,
                    "tight": rng.random(leptons.pt.shape) < self.efficiency(leptons),
                }
            )
            first += events
        table = {name: np.concatenate([part[name].ravel() for part in parts]) for name in parts[0]}
        return table if weight is None else table | {"weight": np.full(len(table["pt"]), weight)}
