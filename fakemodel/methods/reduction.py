"""The reduced workspace of Methods A and C: plain pyhf, with one Poisson count per bin.

The fakes of a channel become a sample of ``data: 1`` whose ``staterror`` parameter is the fake yield, at
least 0, with the estimate as its auxiliary datum. What bins share with each other, or with other samples,
goes to a second sample around 0 with one ``histosys`` per source.
"""

import math
from collections.abc import Mapping

import numpy as np

from fakemodel.methods.estimate import BinEstimates
from fakemodel.support.arrays import Array, correlation
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import unused_name
from fakemodel.workspace.setup import ByBin, Region, Setup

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
    region: Region, name: str, values: Array, sigma: Array, shifts: dict[str, Array], centre: Array
) -> list[Json]:
    title = next(sample.name for sample in region.samples if sample.is_fake)
    samples: list[Json] = [{"name": title, "data": np.maximum(values, 0).tolist(), "modifiers": []}]
    if sigma.any():
        errors = np.where(sigma > 0, sigma, FIXED_SIGMA).tolist()
        samples[0] |= {
            "data": [1.0] * len(values),
            "modifiers": [{"name": name, "type": "staterror", "data": errors}],
        }
    modifiers = [
        {
            "name": source,
            "type": "histosys",
            "data": {"hi_data": (centre + s).tolist(), "lo_data": (centre - s).tolist()},
        }
        for source, s in shifts.items()
        if s.any()
    ]
    if modifiers:
        second = unused_name(f"{title}_correlated", [sample.name for sample in region.samples])
        samples.append({"name": second, "data": centre.tolist(), "modifiers": modifiers})
    return samples


def reduced_spec(
    setup: Setup,
    estimates: BinEstimates,
    tight: ByBin,
    auxdata: Mapping[str, Array] | None = None,
    negative_background: bool = False,
    keep_names: bool = False,
) -> Json:
    """``tight`` is n_T by bin. ``auxdata`` (by parameter name) replaces that of the setup.

    With ``keep_names``, the parameters that act on the fakes alone stay too, so that a fit can tell their values.
    """
    row = {b: i for i, b in enumerate(estimates.bins)}
    kept = {r: [s for s in r.samples if not (s.is_fake and r.bins[0] in row)] for r in setup.regions}
    used = {m["name"] for samples in kept.values() for sample in samples for m in sample.modifiers}
    used |= {m["name"] for twins in estimates.twins.values() for twin in twins for m in twin["modifiers"]}
    used |= {name for factors in estimates.factors.values() for name in factors} & estimates.shifts.keys()
    if keep_names:
        used |= estimates.shifts.keys()
    sets = {name: item for name, item in setup.parameters.items() if name in used}
    settings = {p["name"]: p for p in setup.measurement["config"]["parameters"] if p["name"] in used}
    for name, item in sets.items():
        if auxdata and item.constraint:
            settings[name] = settings.get(name, {"name": name}) | {"auxdata": auxdata[name].tolist()}
    shared = {
        name: shift for name, shift in estimates.shifts.items() if name in used and sets[name].type == "theta"
    }
    sigma, common = _split(estimates, shared) if row else (np.zeros(0), [])
    shifts = shared | {unused_name(f"fake_correlation_{i}", used): shift for i, shift in enumerate(common)}
    centre = np.zeros(len(row))  # the estimate holds where each shared parameter equals its measurement
    for name, shift in shared.items():
        centre -= shift * (auxdata[name] if auxdata else sets[name].auxdata)[0]
    channels = []
    for region, samples in kept.items():
        entries = [{"name": s.name, "data": s.data, "modifiers": s.modifiers} for s in samples]
        if region.bins[0] in row:
            rows = [row[b] for b in region.bins]
            name, values = unused_name(f"fake_rate_{region.name}", used), estimates.values[rows]
            here = {source: shift[rows] for source, shift in shifts.items()}
            factors = estimates.factors.get(region.name, {})
            scaling = [{"name": key, "type": "normsys", "data": sides} for key, sides in factors.items()]
            fakes = _fake_samples(region, name, values, sigma[rows], here, centre[rows])
            for entry in (*fakes, *estimates.twins.get(region.name, [])):
                entries.append(entry | {"modifiers": [*entry["modifiers"], *scaling]})
            if sigma[rows].any():
                tops = np.ceil(2 * (np.abs(values) + tight[region.bins]) + 20 * sigma[rows] + 10).tolist()
                settings[name] = {
                    "name": name,
                    "auxdata": values.tolist(),
                    "inits": np.where(values > 0, values, np.maximum(sigma[rows], FIXED_SIGMA)).tolist(),
                    "bounds": [[-top if negative_background else 0.0, top] for top in tops],
                }
        channels.append({"name": region.name, "samples": entries})
    counts = [int(n) if n.is_integer() else n for n in tight.tolist()]
    config = {"poi": setup.poi, "parameters": list(settings.values())}
    return {
        "version": "1.0.0",
        "channels": channels,
        "observations": [{"name": r.name, "data": counts[r.bins.start : r.bins.stop]} for r in setup.regions],
        "measurements": [{"name": setup.measurement["name"], "config": config}],
    }
