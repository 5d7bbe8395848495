"""A spectrum in the bins of the truth, from the POIs of those bins."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.methods.fit import Fit
from fakemodel.model.description import Unfolding
from fakemodel.objects.axes import bin_names
from fakemodel.results.parameters import Interval
from fakemodel.results.regions import ByBin, RegionResult
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.labels import label_or
from fakemodel.support.tables import Table, number
from fakemodel.support.wording import listing, quote

Matrix = tuple[ByBin, ...]


def _matrix(rows: Array) -> Matrix:
    return tuple(map(tuple, rows.tolist()))


@dataclass(frozen=True)
class Spectrum:
    """Each bin's 68% interval runs from ``value - down`` to ``value + up``. ``predicted`` is the simulation's."""

    value: ByBin
    down: ByBin
    up: ByBin
    covariance: Matrix
    predicted: ByBin

    def scaled(self, factor: float) -> "Spectrum":
        value, down, up, predicted = _matrix(
            factor * np.array([self.value, self.down, self.up, self.predicted])
        )
        return Spectrum(value, down, up, _matrix(factor**2 * np.array(self.covariance)), predicted)

    def as_shares(self) -> "Spectrum | None":
        """Each bin over the sum of all, with errors from the covariance."""
        values, predicted = np.array(self.value), np.array(self.predicted)
        if not values.sum() > 0:
            return None
        shares = values / values.sum()
        slopes = (np.eye(len(shares)) - shares[:, None]) / values.sum()
        covariance = slopes @ self.covariance @ slopes.T
        errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
        value, error, predicted_shares = _matrix(np.array([shares, errors, predicted / predicted.sum()]))
        return Spectrum(value, error, error, _matrix(covariance), predicted_shares)


@dataclass(frozen=True, kw_only=True)
class Unfolded(Spectrum):
    """In events before any cut; ``fb`` is that over the luminosity, and ``normalised`` over its sum. ``statistics`` has
    the distances down and up from the data's statistics alone. ``migration[i][j]`` is the share of the events in bin i
    of the truth that are tight in the fitted bin ``seen_bins[j]``."""

    edges: ByBin
    fb: Spectrum | None
    normalised: Spectrum | None
    statistics: Matrix
    migration: Matrix
    seen_bins: tuple[str, ...]
    label: str | None = None
    axis_label: str | None = None

    def table(self, name: str) -> Table:
        columns: list[tuple[str, Iterable[Any]]] = [(label_or(self.label, name), bin_names(self.edges))]
        for title, spectrum in (("events", self), ("fb", self.fb), ("share", self.normalised)):
            if spectrum:
                intervals = map(Interval, spectrum.value, spectrum.down, spectrum.up)
                columns += [(title, map(str, intervals)), ("predicted", map(number, spectrum.predicted))]
        return Table.of_columns(*columns)


def unfolded_of(
    unfolding: Unfolding,
    fit: Fit,
    intervals: Mapping[str, Interval],
    regions: Mapping[str, RegionResult],
    luminosity: float | None,
) -> Unfolded:
    if lacking := [name for name in unfolding.pois if name not in intervals]:
        raise InputError(f"no fitted bin measures {listing(map(quote, lacking))}; merge bins of the truth")
    yields, places = np.array(unfolding.yields), [fit.model.first[name] for name in unfolding.pois]
    found = [intervals[name] for name in unfolding.pois]
    value, down, up = _matrix(yields * np.array([(one.value, one.down, one.up) for one in found]).T)
    covariance = fit.covariance_with_mu[np.ix_(places, places)] * np.outer(yields, yields)
    spectrum = Spectrum(value, down, up, _matrix(covariance), tuple(unfolding.yields))

    seen_bins, columns = [], []
    for name, region in regions.items():
        parts = [
            region.samples[part].prefit.value if part in region.samples else [0] * len(region.bin_names)
            for part in unfolding.samples
        ]
        if region.role == "signal" and np.any(parts):
            seen_bins += [
                f"{name} {span}" if len(region.bin_names) > 1 else name for span in region.bin_names
            ]
            columns.append(np.array(parts))
    nominal = np.array([fit.model.inits[p] for p in places]) * yields
    migration = ratio(np.hstack([np.zeros((len(yields), 0)), *columns]), nominal[:, None])
    return Unfolded(
        **vars(spectrum),
        edges=tuple(unfolding.edges),
        fb=spectrum.scaled(1000 / luminosity) if luminosity else None,
        normalised=spectrum.as_shares(),
        statistics=_matrix(yields * np.array([one.statistics or (0, 0) for one in found]).T),
        migration=_matrix(migration),
        seen_bins=tuple(seen_bins),
        label=unfolding.label,
        axis_label=unfolding.axis_label,
    )
