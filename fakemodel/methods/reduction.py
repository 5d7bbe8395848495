"""The reduced workspace of Methods A and C: plain pyhf, with one Poisson count per bin.

The fakes of a channel become a sample of ``data: 1`` whose ``staterror`` parameter is the fake yield, at
least 0, with the estimate as its auxiliary datum. What bins share with each other, or with other samples,
goes to a second sample around 0 with one ``histosys`` per source.
"""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from fakemodel.methods.estimate import BinEstimates
from fakemodel.model import made_up
from fakemodel.model.channels import Observation, Region, Sample
from fakemodel.model.measurement import ParameterSettings
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import Kind, Note, Origin
from fakemodel.model.setup import ByBin, Setup
from fakemodel.objects.categories import CategoryTable
from fakemodel.support.arrays import Array, correlation
from fakemodel.support.wording import unused_name

FIXED_SIGMA = 1e-6  # pyhf cannot fix one bin of a staterror, so a bin without uncertainty gets this one


def _split(estimates: BinEstimates, shared: dict[str, Array]) -> tuple[Array, list[Array]]:
    """Each bin's own sigma, and independent shifts for the rest of the covariance less ``shared``."""
    rest = estimates.covariance - sum(np.outer(shift, shift) for shift in shared.values())
    variance = np.maximum(np.diag(rest), 0)
    own = estimates.independent
    if own is None:
        own = variance * max(np.linalg.eigvalsh(correlation(rest))[0], 0)
    alone = ~(rest - np.diag(np.diag(rest))).any(axis=1)
    own = np.where(alone, variance, own)
    scale = np.sqrt(np.where(variance > 0, variance, 1))
    values, vectors = np.linalg.eigh((rest - np.diag(own)) / np.outer(scale, scale))
    shifts = [scale * vector * math.sqrt(value) for value, vector in zip(values, vectors.T) if value > 1e-9]
    return np.sqrt(own), [shift * np.sign(shift[np.abs(shift).argmax()]) for shift in reversed(shifts)]


def _fake_samples(
    region: Region, rate: str, values: Array, sigma: Array, shifts: dict[str, Array], centre: Array
) -> list[Sample]:
    """``rate`` names the parameters that are the fakes."""
    name = region.fakes[0].name
    samples = [Sample(name, np.maximum(values, 0))]
    if sigma.any():
        errors = StatError(rate, np.where(sigma > 0, sigma, FIXED_SIGMA))
        samples = [Sample(name, np.ones(len(values)), [errors])]
    variations = [
        HistoSys(source, centre + shift, centre - shift) for source, shift in shifts.items() if shift.any()
    ]
    if variations:
        second = unused_name(f"{name}_correlated", [sample.name for sample in region.samples])
        samples.append(Sample(second, centre, variations))
    return samples


def _rate_settings(values: Array, sigma: Array, tight: Array, negative_background: bool) -> ParameterSettings:
    highest = np.ceil(2 * (np.abs(values) + tight) + 20 * sigma + 10)
    return ParameterSettings(
        inits=np.where(values > 0, values, np.maximum(sigma, FIXED_SIGMA)),
        bounds=np.transpose([-highest if negative_background else 0 * highest, highest]),
        auxdata=values,
    )


def reduced_setup(
    setup: Setup,
    estimates: BinEstimates,
    tight: ByBin,
    auxdata: Mapping[str, Array] | None = None,
    negative_background: bool = False,
    keep_names: bool = False,
) -> Setup:
    """``tight`` is n_T by bin. ``auxdata`` (by parameter name) replaces that of the setup.

    With ``keep_names``, the parameters that act on the fakes alone stay too, so that a fit can tell their values.
    """
    row = {b: i for i, b in enumerate(estimates.bins)}
    kept = {r: [s for s in r.samples if not (s.is_fake and r.bins[0] in row)] for r in setup.regions}
    samples = (sample for of_channel in (*kept.values(), *estimates.twins.values()) for sample in of_channel)
    used = {name for sample in samples for name in sample.parameter_names}
    used |= {
        factor.name for factors in estimates.factors.values() for factor in factors
    } & estimates.shifts.keys()
    if keep_names:
        used |= estimates.shifts.keys()
    sets = {name: item for name, item in setup.parameters.items() if name in used}
    settings = {name: given for name, given in setup.measurement.settings.items() if name in used}
    for name, item in sets.items():
        if auxdata and item.constraint:
            settings[name] = dataclasses.replace(setup.measurement.settings_of(name), auxdata=auxdata[name])

    shared = {
        name: shift
        for name, shift in estimates.shifts.items()
        if name in used and sets[name].kind is Kind.THETA
    }
    centre = np.zeros(len(row))  # the estimate holds where each shared parameter equals its measurement
    for name, shift in shared.items():
        centre -= shift * (auxdata[name] if auxdata else sets[name].auxdata)[0]
    sigma, common = _split(estimates, shared) if row else (np.zeros(0), [])
    shifts, notes = dict(shared), {}
    for number, shift in enumerate(common):
        name = unused_name(f"fake_correlation_{number}", used)
        shifts[name] = shift
        notes[name] = Note(Origin.FAKES, f"fakes, common part {number}")

    channels = []
    for region, of_region in kept.items():
        ordinary = [sample.as_ordinary() for sample in of_region]
        if region.bins[0] in row:
            rows = [row[b] for b in region.bins]
            values = estimates.values[rows]
            rate = unused_name(made_up.REDUCED_FAKES.name(region.name), used)
            notes[rate] = Note(Origin.FAKES, made_up.REDUCED_FAKES.label(region.name))
            here = {source: shift[rows] for source, shift in shifts.items()}
            fakes = _fake_samples(region, rate, values, sigma[rows], here, centre[rows])
            for sample in (*fakes, *estimates.twins.get(region.name, ())):
                modifiers = [*sample.modifiers, *estimates.factors.get(region.name, ())]
                ordinary.append(
                    dataclasses.replace(sample, modifiers=modifiers, part_of=region.fakes[0].name)
                )
            if sigma[rows].any():
                settings[rate] = _rate_settings(values, sigma[rows], tight[region.bins], negative_background)
        channels.append(Region(region.name, ordinary, Observation.plain(tight[region.bins])))
    reduced = dataclasses.replace(setup.derived(channels, notes), category_table=CategoryTable(), doubts=())
    return reduced.with_measurement(settings=settings)
