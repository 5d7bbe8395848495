"""The channel of one region in the default likelihood, from its counted data and samples."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.analysis.counting.counts import Counted
from fakemodel.analysis.counting.sums import TIGHT
from fakemodel.analysis.gathering.records import Gathered, RegionCounts, SampleCounts
from fakemodel.analysis.loose_events import PromptEvents, any_real_events, own_loose_events, prompt_events
from fakemodel.analysis.plan import FLIPS
from fakemodel.analysis.shapes.fakes import matrix_weights
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.errors import InputError
from fakemodel.objects.cells import labels
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import quote
from fakemodel.workspace.components import Background, Channel, Component, Fakes, Signal

LEAST_YIELD = 0.2  # of its statistical error. The error scales the yield, so a yield of 0 would lose it.
LEAST_FAKES = 0.5  # the nominal value, from which a fit starts


def rise(sample: SampleCounts) -> Array:
    """What a bin needs whose negative weights cancel the others."""
    return np.maximum(LEAST_YIELD * sample.errors - sample.yields, 0)


def observed_events(
    counted: Counted, categories: Sequence[MapCategory], bins: range
) -> list[dict[str, float]]:
    observed: list[dict[str, float]] = [{} for _ in bins]
    names = labels(counted.cells, (item.name for item in categories))
    for b, label, n in zip(counted.cells.bin.tolist(), names, counted.events.tolist()):
        if n:
            observed[b - bins.start][label] = int(n) if n.is_integer() else n
    return observed


class Channels:
    """``ShapedChannels`` extends it to the paper's likelihood, and ``TemplateChannels`` to the template method."""

    def __init__(self, region: RegionCounts, gathered: Gathered) -> None:
        self.name, self.plan, self.region = region.plan.name, region.plan, region
        self.data, self.samples, self.selection = region.data, region.samples, region.selection
        self.categories = gathered.items

    def bins(self) -> dict[str, range]:
        """Those of each channel."""
        return {self.name: range(self.plan.size)}

    def check(self, name: str) -> list[str]:
        """Warnings about a simulation."""
        return [] if self.region.lacks_real_maps else self._efficiency_warnings(self.samples[name].events)

    def _efficiency_warnings(self, sample: Counted) -> list[str]:
        """The model takes a simulation's objects to be real, and tight at the real efficiency."""
        cells, real = sample.cells, np.array([item.real.value for item in self.categories])
        excess = cells.n_tight - (real[cells.category] * cells.is_present).sum(axis=1)
        objects = sample.by_category(len(real))
        miss, error = sample.weights @ excess, math.sqrt(sample.squares @ excess**2)
        if objects.sum() <= 0 or abs(miss) <= max(0.02 * objects.sum(), 3 * error):
            return []
        expected = objects @ real / objects.sum()
        return [
            f"{expected + miss / objects.sum():.1%} of its objects are tight, but the real efficiencies give "
            f"{expected:.1%}; check them, and keep fake objects out with simulation > cut in the layout"
        ]

    def negative_bins(self, name: str) -> list[str]:
        yields, errors, found = self.samples[name].yields, self.samples[name].errors, []
        for b in np.flatnonzero(rise(self.samples[name])).tolist():
            if yields[b] < -3 * errors[b]:
                where = f"region {quote(self.name)}, sample {quote(name)}, bin {b}"
                raise InputError(
                    f"{where}: its weights sum to {yields[b]:.3g}; check them, or merge bins or samples"
                )
            found.append(
                f"its weights in bin {b} sum to {yields[b]:.3g} +- {errors[b]:.3g}, so the workspace has "
                f"{LEAST_YIELD * errors[b]:.3g} with that error; merge bins or samples"
            )
        return found

    def _modifiers(self, sample: SampleCounts, bins: range) -> list[Json]:
        modifiers: list[Json] = []
        if sample.normfactor:
            modifiers.append({"name": sample.normfactor, "type": "normfactor", "data": None})
        raised = sample.yields + rise(sample)
        changes = np.reshape([own.sums[:, TIGHT] for own in sample.changes.values()], (-1, 2, len(raised)))
        nominal, varied = np.maximum(raised, 0)[bins], np.maximum(raised + changes, 0)[:, :, bins]
        moves = (np.abs(varied - nominal) > 1e-12 * nominal).any(axis=(1, 2))
        for name, (hi, lo) in itertools.compress(zip(sample.changes, varied.tolist()), moves):
            modifiers.append({"name": name, "type": "histosys", "data": {"hi_data": hi, "lo_data": lo}})
        return modifiers

    def _loose_events(self, prompt: PromptEvents, yields: Array, changes: Mapping[str, Array]) -> Json:
        """``changes`` are by systematic: (up or down, passing or weighted, bins)."""
        has_passing = prompt.passing.any() or any(change[:, 0].any() for change in changes.values())

        def parts(passing: Array, weighted: Array) -> Json:
            return {"passing": passing, "weighted": weighted} if has_passing else {"weighted": weighted}

        nominal = np.array([prompt.passing, prompt.weighted])
        found = {"tight": yields, **parts(*nominal), "stat": prompt.stat}
        for key, slopes in (("slopes", prompt.slopes), ("factor_slopes", prompt.factor_slopes)):
            if slopes.any():
                found[key] = {self.categories[k].name: slopes[k] for k in np.flatnonzero(slopes.any(axis=1))}
        found["variations"] = {
            name: {"hi": parts(*(nominal + up)), "lo": parts(*(nominal + down))}
            for name, (up, down) in changes.items()
        }
        return found

    def _prompt_events(self, sample: SampleCounts) -> PromptEvents:
        own_events = self.region.lacks_real_maps and sample.role != FLIPS
        return (own_loose_events if own_events else prompt_events)(sample, self.selection, self.categories)

    def _loose_events_of(self, sample: SampleCounts, yields: Array) -> Json | None:
        """None if it has no such event."""
        prompt = self._prompt_events(sample)
        least = 1e-9 * max(yields.max(), prompt.weighted.max())
        changes = {
            key: own.sums[:, 1:] for key, own in sample.changes.items() if np.abs(own.sums).max() > least
        }
        return self._loose_events(prompt, yields, changes) if least or changes else None

    def _simulated(self, name: str, title: str, bins: range) -> list[Component]:
        """The backgrounds of a bin share one statistical error, so that the parameters do not grow with them."""
        sample = self.samples[name]
        yields, modifiers = sample.yields + rise(sample), self._modifiers(sample, bins)
        loose_events = self._loose_events_of(sample, yields)
        if not (
            yields.any() or loose_events or any(modifier["type"] == "histosys" for modifier in modifiers)
        ):
            return []
        stat = f"{name}_{title}_stat" if sample.role == "signal" else f"staterror_{title}"
        modifiers.append({"name": stat, "type": "staterror", "data": np.where(yields > 0, sample.errors, 0)})
        kind = Signal if sample.role == "signal" else Background
        return [
            kind(
                yields=yields.tolist(),
                normsys=sample.factors,
                modifiers=modifiers,
                loose_events=loose_events,
                name=name,
            )
        ]

    def _any_signal(self, data: Counted, title: str) -> Signal:
        prompt = any_real_events(data, self.samples.values(), self.selection, self.categories)
        return Signal(loose_events=self._loose_events(prompt, np.ones(1), {}))

    def _fakes(self, data: Counted, title: str, bins: range) -> Fakes:
        """The nominal yield is that of the matrix method."""
        weights = matrix_weights(data, self.categories, lambda fakes, objects: fakes > 0, self.selection)
        nominal = np.bincount(data.cells.bin - bins.start, data.events * weights, len(bins))
        nonclosure: Json = {}
        for name, (hi, lo) in self.region.nonclosures.items():
            if np.ndim(hi) == 0:
                nonclosure[name] = {"hi": hi, "lo": lo}
            elif (hi[bins] != 1).any() or (lo[bins] != 1).any():
                nonclosure[name] = {"hi": hi[bins], "lo": lo[bins]}
        return Fakes(yields=np.maximum(nominal, LEAST_FAKES).tolist(), nonclosure=nonclosure)

    def signal_warnings(self, name: str) -> list[str]:
        sample = self.samples[name]
        passing = self._prompt_events(sample).passing
        share = float(ratio(passing.sum(), sample.yields.sum()))
        if share <= 0.5:
            return []
        return [
            f"{share:.0%} of its tight events have a loose object too. The likelihood cannot tell those from fakes, "
            "so they add next to nothing to a limit; choose a selection that the signal passes with all objects tight"
        ]

    def _real_components(self, title: str, bins: range, any_signal: bool) -> list[Component]:
        """A signal comes first."""
        names = sorted(self.samples, key=lambda name: self.samples[name].role != "signal")
        components = [component for name in names for component in self._simulated(name, title, bins)]
        if any_signal:
            components.insert(0, self._any_signal(self.data.in_bins(bins), title))
        return components

    def channel(self, title: str, bins: range, any_signal: bool) -> Channel:
        data = self.data.in_bins(bins)
        return Channel(
            title,
            [*self._real_components(title, bins, any_signal), self._fakes(data, title, bins)],
            observed_events(data, self.categories, bins),
            self.selection.text,
            categories=self.plan.categories,
            fake_factors=self.region.by_factors,
        )


class TemplateChannels(Channels):
    """The channel of a region that has only simulations, and counts its tight events."""

    def check(self, name: str) -> list[str]:
        return []

    def signal_warnings(self, name: str) -> list[str]:
        return []

    def _loose_events_of(self, sample: SampleCounts, yields: Array) -> None:
        return None

    def _any_signal(self, data: Counted, title: str) -> Signal:
        return Signal()

    def channel(self, title: str, bins: range, any_signal: bool) -> Channel:
        components = self._real_components(title, bins, any_signal)
        if not components:
            raise InputError(
                f"region {quote(self.name)}: no simulated event passes its cuts, and without efficiencies there is "
                "no other background"
            )
        return Channel(title, components, [round(n) for n in self.region.tight_data.tolist()])
