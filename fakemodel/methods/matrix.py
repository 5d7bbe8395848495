"""Method A: the matrix method on a workspace's counts.

In a channel with ``"fake_factors": true``, the real efficiencies count as 1, and the real samples are subtracted.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from fakemodel.errors import InputError
from fakemodel.methods.common_factors import with_common_factors
from fakemodel.methods.estimate import (
    STATISTICS,
    BinEstimates,
    FakeRate,
    joint_covariance,
    makeup_label,
    symmetrised,
)
from fakemodel.methods.inversion import blocks_by_charges, event_weights, states
from fakemodel.methods.subtraction import Subtraction
from fakemodel.model.channels import Region
from fakemodel.model.interpolation import factor_at, shift_at
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.shapes import ShapeModifier
from fakemodel.model.parameters import FREE_KINDS, Kind, ParameterSet
from fakemodel.model.setup import Setup
from fakemodel.objects.categories import Measured, one_sided
from fakemodel.objects.cells import Cells, Counts
from fakemodel.support.arrays import Array, correlation, ratio
from fakemodel.support.wording import listing, quote


def _efficiency_at(measured: Measured, thetas: Mapping[str, float]) -> float:
    value = measured.value + sum(shift_at(thetas[name], *sides) for name, sides in measured.shifts.items())
    return min(max(value, 0.0), 1.0)


def _nonclosures(region: Region) -> dict[str, tuple[Array, Array]]:
    """Those of the region's fakes, which the matrix method cannot tell apart."""
    first, *others = (sample.nonclosures for sample in region.samples if sample.is_fake)
    for other in others:
        if other.keys() != first.keys() or any(not np.array_equal(other[n], first[n]) for n in first):
            raise InputError(
                f"channel {quote(region.name)}: its samples of fakes differ in their nonclosure, and the matrix "
                "method estimates only their sum; make them equal, or use Method B or C"
            )
    return first


def _known_values(setup: Setup, auxdata: Mapping[str, Array]) -> dict[str, Array]:
    known = {}
    for name, item in setup.parameters.items():
        default = item.auxdata if item.constraint else item.inits
        value = auxdata.get(
            name, np.full(len(default), setup.assumed_pois[name]) if name in setup.assumed_pois else default
        )
        known[name] = np.where(item.fixed, item.inits, value)
    return known


class MatrixMethod:
    """``counts`` and ``auxdata`` (by parameter name) replace those of the setup. ``auxdata`` may also give the values
    of free factors; by default there is no signal, and the others are at their initial values."""

    def __init__(
        self, setup: Setup, counts: Counts | None = None, auxdata: Mapping[str, Array] | None = None
    ) -> None:
        self.setup = setup
        self.counts = counts or setup.counts
        self.regions = [region for region in setup.regions if region.selection and region.has_fakes]
        if setup.has_objects and not self.regions:
            raise InputError('no object channel has a sample with "role": "fake"; mark the fakes with it')
        for name in setup.measurement.held:
            if any(name in (item.name, *item.labels) for item in self._free_rates()):
                raise InputError(
                    f"fixed: the matrix method solves for {quote(name)}, and cannot fix it; use Method B"
                )
        known = _known_values(setup, auxdata or {})
        self._thetas = thetas = {
            name: float(known[name][0]) for name, item in setup.parameters.items() if item.kind is Kind.THETA
        }
        pairs = setup.efficiencies if self.regions else []
        self._efficiency = np.reshape([[_efficiency_at(m, thetas) for m in pair] for pair in pairs], (-1, 2))
        for k in np.flatnonzero(np.abs(np.diff(self._efficiency)) < 1e-9).tolist():
            raise InputError(f"category {quote(setup.categories[k])}: the shifted efficiencies are equal")
        self._by_factors = np.array([region.by_factors for region in setup.regions for _ in region.bins])
        self._closure, closure_slopes = self._nonclosure(thetas)
        self.values, self.variances = np.zeros(setup.bins), np.zeros(setup.bins)
        self._slopes = np.zeros((setup.bins, len(pairs), 2))  # by each efficiency
        self._of_tight = np.zeros(setup.bins)  # the weights of the events whose objects are all tight
        self._variance_slopes = np.zeros((len(pairs), 2))  # half those of the sum of all variances
        self._add_events(self.counts, weights_only=False)
        self._add_events(setup.weights_only, weights_only=True)

        self.subtraction = real = Subtraction(setup, known, self._efficiency)
        self.values -= self._closure * real.total.values
        self.variances += self._closure**2 * real.variances
        self._slopes -= self._closure[:, None, None] * real.slopes

        shifts = {name: self.values * slope for name, slope in closure_slopes.items()}
        for name, shift in real.total.shifts.items():
            shifts[name] = shifts.get(name, 0) - self._closure * shift
        for k, pair in enumerate(pairs):
            for nature, measured in enumerate(pair):
                for name, slope in measured.slopes.items():
                    shifts[name] = shifts.get(name, 0) + slope * self._slopes[:, k, nature]
        self.shifts = {name: shift for name, shift in shifts.items() if not setup.parameters[name].fixed[0]}

    def _free_rates(self) -> list[ParameterSet]:
        """The free factors on the fakes, which its estimate replaces."""
        factors = (m for region in self.regions for sample in region.fakes for m in sample.free_factors)
        return [self.setup.parameters[factor.name] for factor in factors]

    @property
    def by_normfactor(self) -> dict[str, Array]:
        """The derivative of the values by each free factor of a subtracted sample."""
        return {name: -self._closure * slope for name, slope in self.subtraction.by_normfactor.items()}

    def _add_events(self, counts: Counts, weights_only: bool) -> None:
        for passes, fakes, cells, rows in self._blocks(counts.cells):
            n = counts.values[rows]
            weights, derivatives = self._weights(passes & (fakes > 0), cells)
            if weights_only:  # these pass, and count as themselves elsewhere
                weights = weights - self._closure[cells.bin]
            np.add.at(self.values, cells.bin, n * weights)
            np.add.at(self._of_tight, cells.bin, n * weights * (cells.n_loose == 0))
            np.add.at(self.variances, cells.bin, np.maximum(n, 0) * weights**2)
            np.add.at(self._slopes, (cells.bin[:, None], cells.category), n[:, None, None] * derivatives)
            np.add.at(
                self._variance_slopes,
                cells.category,
                (np.maximum(n, 0) * weights)[:, None, None] * derivatives,
            )

    def _shares(self) -> dict[str, float]:
        """By parameter of the efficiencies: the relative change of the statistical error at +1 sigma."""
        shares, slopes = dict[str, float](), ratio(self._variance_slopes, self.variances.sum())
        for pair, by_nature in zip(self.setup.efficiencies, slopes.tolist()):
            for measured, slope in zip(pair, by_nature):
                for name, change in measured.slopes.items():
                    shares[name] = shares.get(name, 0.0) + slope * change
        return shares

    def _nonclosure(self, thetas: Mapping[str, float]) -> tuple[Array, dict[str, Array]]:
        """The factor on each bin, and by name its relative error."""
        factors = np.ones(self.setup.bins)
        slopes: dict[str, Array] = {}
        for region in self.regions:
            for name, (hi, lo) in _nonclosures(region).items():
                factors[region.bins] *= [max(factor_at(thetas[name], *sides), 0) for sides in zip(hi, lo)]
                slope = slopes.setdefault(name, np.zeros(self.setup.bins))
                slope[region.bins] = symmetrised(hi - 1, lo - 1)
        return factors, slopes

    def _blocks(self, cells: Cells) -> Iterator[tuple[Array, Array, Cells, Array]]:
        """By region, multiplicity and charges: which states pass, their numbers of fakes, the cells and their rows."""
        for region in self.regions:
            for rows, own, passes in blocks_by_charges(cells, region.selection, region.holds(cells)):
                yield passes, states(own.positions)[1].sum(axis=1), own, rows

    def _weights(self, counted: Array, cells: Cells, slopes: bool = True) -> tuple[Array, Array]:
        efficiency = self._efficiency[cells.category]
        is_loose, closure = cells.is_loose, self._closure[cells.bin]
        by_factors = self._by_factors[cells.bin]
        efficiency[by_factors, :, 0] = 1
        weights, derivatives = event_weights(
            counted, efficiency[..., 0], efficiency[..., 1], is_loose, slopes
        )
        derivatives[by_factors, :, 0] = 0
        return closure * weights, closure[:, None, None] * derivatives

    def cell_weights(self, cells: Cells) -> Array:
        """What one event in each of the cells adds to the fake yield."""
        weights = np.zeros(len(cells))
        for passes, fakes, own, rows in self._blocks(cells):
            weights[rows] = self._weights(passes & (fakes > 0), own, slopes=False)[0]
        return weights

    @property
    def bins(self) -> list[int]:
        return [b for region in self.regions for b in region.bins]

    def by_source(self, bins: list[int] | None = None) -> dict[str, float]:
        chosen = self.bins if bins is None else bins
        sources = {name: abs(float(shift[chosen].sum())) for name, shift in self.shifts.items()}
        variance = self.variances[chosen].sum()
        if len(chosen) > 1 and len(self.setup.shared_events.events):
            variance += self._shared_covariance[np.ix_(chosen, chosen)].sum()
        return {STATISTICS: math.sqrt(max(variance, 0)), **sources}

    @cached_property
    def _shared_covariance(self) -> Array:
        """(bins, bins), from the events that count in two channels."""
        first, second, events = self.setup.shared_events
        one_way = np.zeros((self.setup.bins, self.setup.bins))
        np.add.at(
            one_way, (first.bin, second.bin), events * self.cell_weights(first) * self.cell_weights(second)
        )
        return one_way + one_way.T

    def _with_shared_events(self, found: BinEstimates) -> BinEstimates:
        """Only a part of the variance of a bin that shares events is then its own."""
        if not len(self.setup.shared_events.events):
            return found
        assert found.independent is not None
        shared = self._shared_covariance[np.ix_(found.bins, found.bins)]
        least = max(np.linalg.eigvalsh(correlation(np.diag(found.independent) + shared))[0], 0)
        independent = np.where(shared.any(axis=1), least, 1) * found.independent
        return found._replace(covariance=found.covariance + shared, independent=independent)

    def rate(self, bins: list[int] | None = None) -> FakeRate:
        sigma = math.hypot(*self.by_source(bins).values())
        return FakeRate(float(self.values[self.bins if bins is None else bins].sum()), sigma, sigma)

    def by_makeup(self) -> dict[str, float]:
        """Empty where real samples are subtracted, as those have no make-up."""
        result: dict[str, float] = {}
        if self._by_factors.any():
            return result
        for passes, fakes, cells, rows in self._blocks(self.counts.cells):
            m, n = cells.positions, self.counts.values[rows]
            for k in range(1, m + 1):
                weights, _ = self._weights(passes & (fakes == k), cells, slopes=False)
                result[makeup_label(m, k)] = result.get(makeup_label(m, k), 0.0) + float(n @ weights)
        return result

    def _variances_for_a_fit(self) -> Array:
        """Tight events lower the estimate, so it is low where their count n is high: the covariance is -c. A fit of
        many bins would take that for a non-closure, and lower all fakes. With Gaussian counts, this variance leaves
        a common factor on the fakes without a bias."""
        by_weights = np.array([region.by_weights for region in self.setup.regions for _ in region.bins])
        c, n = by_weights * np.maximum(-self._of_tight, 0), self.setup.tight_counts(self.counts)
        return np.maximum((self.variances + c) / (1 + ratio(c, n)), self.variances)

    def estimates(self) -> BinEstimates:
        replaced = {item.name for item in self._free_rates()}
        for region in self._ordinary_with_fakes():
            for name in replaced.intersection(name for s in region.fakes for name in s.parameter_names):
                raise InputError(
                    f"channel {quote(region.name)}: its fakes share {quote(name)} with an object channel, and "
                    "the matrix method cannot estimate fakes in an ordinary channel; use Method B or C"
                )
        bins, free = self.bins, self.subtraction.free  # which is left to the fit
        values = self.values + self._closure * free.values
        shifts = {
            name: (shift + self._closure * free.shifts.get(name, 0))[bins]
            for name, shift in self.shifts.items()
        }
        variances, has_many_bins = self.variances[bins], len(bins) > 1 and self.setup.has_weights
        if has_many_bins:
            variances = self._variances_for_a_fit()[bins]
        covariance = joint_covariance(variances, shifts)
        found = BinEstimates(bins, values[bins], covariance, variances, shifts, twins=self.subtraction.twins)
        if has_many_bins:
            found = with_common_factors(found, self.regions, self.values[bins], self._shares(), self._thetas)
        return self._with_shared_events(found)

    def _ordinary_with_fakes(self) -> list[Region]:
        return [region for region in self.setup.regions if region.has_fakes and not region.selection]

    def warnings(self) -> list[str]:
        found = one_sided(measured.shifts for pair in self.setup.efficiencies for measured in pair)
        for b in self.bins:
            where = self.setup.describe_bin(b)
            if self.values[b] < -1e-12:
                found.append(f"{where}: the matrix method gives a negative fake yield ({self.values[b]:.4g})")
            elif self.variances[b] == 0:
                found.append(
                    f"{where}: no event has a weight, so the matrix method's 0 +- 0 is no upper bound; "
                    "Method B gives one"
                )
        for region in self._ordinary_with_fakes():
            found.append(
                f"channel {quote(region.name)} is ordinary, so the matrix method's rate leaves out its fakes"
            )
        for region in self.regions:
            for sample in region.samples:
                where, shape = f"channel {quote(region.name)}, sample {quote(sample.name)}", sample.shape
                ignored = [
                    m.name
                    for m in sample.modifiers
                    if not (m.kind in FREE_KINDS or isinstance(m, NonClosure | ShapeModifier))
                ]
                if sample.is_fake and ignored:
                    found.append(
                        f"{where}: the matrix method ignores its modifiers {listing(map(quote, ignored))}; "
                        "put uncertainties on the efficiencies, or in a nonclosure"
                    )
                if shape and shape.has_fake_objects and not sample.is_fake:
                    found.append(
                        f"{where}: it has fake objects, which the matrix method counts a second time"
                    )
        return found
