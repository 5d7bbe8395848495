"""The measurement settings with which pyhf reads a workspace as we do."""

import dataclasses
import math
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model.measurement import ParameterSettings
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import DEFAULTS, FREE_KINDS, Kind, ParameterSet
from fakemodel.model.setup import Setup
from fakemodel.support.wording import quote

NO_WIDTH = {
    Kind.STATERROR: 1e-6,
    Kind.SHAPESYS: 1e12,
}  # for a bin without uncertainty, which pyhf cannot fix alone


def _wide_bound(setup: Setup, item: ParameterSet) -> float:
    """Enough for the factor's samples to make up everything that is seen or expected, many times over."""
    cells, counts = setup.counts
    observed = np.bincount(cells.bin, counts, setup.bins)
    bounds = []
    for region in setup.regions:
        own = [np.abs(s.data) for s in region.samples if item.name in s.parameter_names]
        if not own:
            continue
        events = observed[region.bins] + np.sum([np.abs(s.data) for s in region.samples], axis=0) + 10
        for other in setup.parameters.values():
            if other.kind is Kind.STATERROR and region.name in other.first and other.upper.max() > 10:
                start = other.first[region.name]  # the fakes of a reduced workspace
                events = events + other.upper[start : start + len(region.bins)] / 2
        bounds += [10 * n / y for n, y in zip(events, np.sum(own, axis=0)) if y > 0]
    needed = max(bounds, default=0) if item.kind is Kind.SHAPEFACTOR else min(bounds, default=0)
    return min(10.0 ** math.ceil(math.log10(max(needed, 10, 10 * item.inits.max()))), 1e15)


def _for_pyhf(setup: Setup, item: ParameterSet, has_negative_yields: bool) -> ParameterSettings:
    """Its settings, plus bounds for our open ranges and widths for negative yields."""
    given = setup.measurement.settings_of(item.name)
    added: dict[str, Any] = {}
    if item.kind in FREE_KINDS:
        added["bounds"] = np.tile([0.0, _wide_bound(setup, item)], (len(item.labels), 1))
    if item.name in setup.in_formulas:
        added["inits"] = item.inits
    if item.kind is Kind.LUMI:
        highest = max(item.auxdata[0], item.inits[0]) + 10 * item.widths[0]
        added = {"auxdata": item.auxdata, "sigmas": item.widths, "bounds": np.array([[0.0, highest]])}
    is_moved = (item.inits != DEFAULTS[item.kind].initial).any() and item.kind is not Kind.PI
    if item.kind is Kind.LUMI or (is_moved and ("bounds" in added or given.bounds is not None)):
        added["inits"] = item.inits
    if item.kind in NO_WIDTH and has_negative_yields and item.widths.any():
        widths = np.where(item.widths > 0, item.widths, NO_WIDTH[item.kind])
        added |= {"sigmas": widths} if item.kind is Kind.STATERROR else {"factors": widths, "auxdata": widths}
        added["fixed"] = False
    found = dataclasses.replace(given, **{key: x for key, x in added.items() if getattr(given, key) is None})
    if item.kind is Kind.SHAPEFACTOR and item.fixed.any() and not item.fixed.all():
        # pyhf cannot fix single bins, so those of pooled fakes get no room instead.
        assert found.bounds is not None
        found = dataclasses.replace(
            found, bounds=np.where(item.fixed[:, None], item.inits[:, None], found.bounds)
        )
    if item.blocks and found.inits is not None:
        raise InputError(
            f"pyhf cannot take inits for {quote(item.name)}; put these shares in the shape itself"
        )
    return found


def with_settings_for_pyhf(setup: Setup) -> Setup:
    negative = {
        modifier.name
        for _, sample in setup.samples()
        for modifier in sample.of_class(StatError)
        if sample.data.min() < 0 or (modifier.kind is Kind.SHAPESYS and modifier.errors.min() < 0)
    }
    settings = {name: given for name, given in setup.measurement.settings.items() if name in setup.parameters}
    for name, item in setup.parameters.items():
        found = _for_pyhf(setup, item, name in negative)
        if any(value is not None for value in vars(found).values()):
            settings[name] = found
    return setup.with_measurement(settings=settings)
