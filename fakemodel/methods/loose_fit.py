"""The fake yield from the events that are not tight, for a fitter that is going to use the tight ones."""

from collections.abc import Iterable

import numpy as np

from fakemodel.likelihood.model import CompiledModel
from fakemodel.methods.estimate import BinEstimates
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.model.channels import Region, Sample
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.model.setup import Setup
from fakemodel.support.wording import listing, quote

NOTABLE_CONTAMINATION = 0.03
NOTABLE_SHIFT = 0.5  # sigma


def _free_factors(samples: Iterable[Sample]) -> set[str]:
    return {name for sample in samples for name in sample.free_names}


def _plain_nonclosures(setup: Setup) -> dict[str, list[NormSys]]:
    """By channel, those that are one factor on all its fakes and act on nothing else. The loose events know nothing
    of them, so they can stay factors under their own names."""
    found: dict[str, list[NormSys]] = {}
    others = {name for pair in setup.efficiencies for measured in pair for name in measured.shifts}
    others |= setup.measurement.settings.keys() | setup.measurement.held.keys()
    for region in setup.regions:
        fakes = [sample.nonclosures for sample in region.samples if sample.is_fake]
        others |= {m.name for s in region.samples for m in s.modifiers if not isinstance(m, NonClosure)}
        for name in dict.fromkeys(name for own in fakes for name in own):
            sides = {pair for own in fakes for pair in (zip(*own[name]) if name in own else [(1, 1)])}
            hi, lo = sides.pop()
            others |= {name} if sides or min(hi, lo) <= 0 else set()
            found.setdefault(region.name, []).append(NormSys(name, float(hi), float(lo)))
    return {channel: [m for m in factors if m.name not in others] for channel, factors in found.items()}


class LooseFit(LikelihoodFit):
    """There is no signal, and the free factors of the other backgrounds stay at their initial values: only tight
    events could tell those from the fakes."""

    def __init__(self, whole: Experiment) -> None:
        setup, minimizer = whole.setup, whole.minimizer
        model = CompiledModel(setup.without_tight([region.name for region in setup.regions]))
        self._measured = _free_factors(
            s for r in setup.regions if r.selection for s in r.samples if s.is_fake
        )
        is_held, point = np.zeros(model.size, bool), model.inits.copy()
        self._factors = _plain_nonclosures(setup)
        self._whole = whole
        self._held = _free_factors(s for r in setup.regions for s in r.samples) - self._measured
        for name in self._held.union(factor.name for factors in self._factors.values() for factor in factors):
            if name in model.first:  # a non-closure of 1 is no parameter
                model.by_name(is_held)[name][:] = True
        if model.poi is not None and setup.poi not in self._measured:
            point[model.poi] = setup.assumed_pois[setup.poi]
        bounds = np.where(is_held, point, model.lower), np.where(is_held, point, model.upper)
        super().__init__(model, minimizer=minimizer, bounds=bounds)

    def _estimates(self, region: Region) -> bool:
        """The fakes of an ordinary channel count only if the object channels measure them."""
        own = _free_factors(sample for sample in region.samples if sample.is_fake)
        return region.has_fakes and (region.selection is not None or (bool(own) and own <= self._measured))

    def estimates(self) -> BinEstimates:
        return super().estimates()._replace(factors=self._factors)

    def warnings(self) -> list[str]:
        return [*self._signal_warnings(), *self._normalisation_warnings()]

    def _normalisation_warnings(self) -> list[str]:
        """The loose events of the other backgrounds are subtracted at their initial normalisations."""
        model, names = self.model, sorted(self._held)
        if not model.setup.is_measurement:
            names = [name for name in names if name != model.setup.poi]
        if not names:
            return []
        whole, fitted, point = self._whole.fit.model, self._whole.fit.best.x, self.best.x.copy()
        is_held = self.fitter.bounds[0] == self.fitter.bounds[1]
        for name in names:
            model.by_name(point)[name][:] = whole.by_name(fitted)[name]
        lower, upper = (np.where(is_held, point, bound) for bound in self.fitter.bounds)
        moved = self.fitter.minimise((lower, upper), [point], thorough=False).x
        nodes = [model.fake_nodes[b] for b in self.bins]
        errors = np.maximum(self.upper_errors(self.bins), 1e-300)
        shift = np.abs(model.values(moved)[nodes] - self.values[nodes]) / errors
        if not shift.max(initial=0) > NOTABLE_SHIFT:
            return []
        values = listing(f"{quote(name)} at {whole.by_name(fitted)[name].mean():.3g}" for name in names)
        return [
            f"these fakes assume the initial values of the free normalisations, but the fit has {values}, which "
            f"would move them by up to {shift.max():.1f} sigma; scale those samples so that the factors come out near 1"
        ]

    def _signal_warnings(self) -> list[str]:
        """A signal has loose events too, which this fit takes for fakes."""
        model, poi = self.model, self.model.poi
        if poi is None or model.setup.is_measurement or not model.signal_yield > 0:
            return []
        points = np.array([self.best.x] * 2)
        points[1, poi] = 1
        signal = np.maximum(np.diff(model.bin_yields(model.values(points)), axis=0)[0][self.bins], 0)
        gradients = self.fitter.jacobian(self.best.x, [model.fake_nodes[b] for b in self.bins])
        lost = gradients @ self.covariance @ self.fitter.objective(self.best.x)[2][:, poi]
        share = float(signal @ lost / max(signal @ signal, 1e-300))
        if share < NOTABLE_CONTAMINATION:
            return []
        return [
            f"a signal's loose events would add {share:.0%} of its tight yield to these fakes, so a limit from this "
            "model can be too strong by about as much; Method B, Method A and reduce --fakes-from all allow for that"
        ]
