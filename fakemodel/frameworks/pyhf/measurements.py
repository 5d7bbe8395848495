"""The measurement settings with which pyhf reads a workspace as we do."""

import math

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import quote
from fakemodel.workspace.parameters import FREE_TYPES, ParameterSet, modifiers_of
from fakemodel.workspace.setup import Setup

NO_WIDTH = {"staterror": 1e-6, "shapesys": 1e12}  # for a bin without uncertainty, which pyhf cannot fix alone


def _wide_bound(setup: Setup, item: ParameterSet) -> float:
    """Enough for the factor's samples to make up everything that is seen or expected, many times over."""
    cells, counts = setup.counts
    observed = np.bincount(cells.bin, counts, setup.bins)
    bounds = []
    for region in setup.regions:
        own = [np.abs(s.data) for s in region.samples if any(m["name"] == item.name for m in s.modifiers)]
        if not own:
            continue
        events = observed[region.bins] + np.sum([np.abs(s.data) for s in region.samples], axis=0) + 10
        for other in setup.parameters.values():
            if other.type == "staterror" and region.name in other.first and other.upper.max() > 10:
                start = other.first[region.name]  # the fakes of a reduced workspace
                events = events + other.upper[start : start + len(region.bins)] / 2
        bounds += [10 * n / y for n, y in zip(events, np.sum(own, axis=0)) if y > 0]
    needed = max(bounds, default=0) if item.type == "shapefactor" else min(bounds, default=0)
    return min(10.0 ** math.ceil(math.log10(max(needed, 10, 10 * item.inits.max()))), 1e15)


def _settings(setup: Setup) -> list[Json]:
    """The measurement's settings, plus bounds for our open ranges and widths for negative yields."""
    sets = setup.parameters
    settings = {p["name"]: dict(p) for p in setup.measurement["config"]["parameters"] if p["name"] in sets}
    negative = {
        m["name"]
        for _, sample, m in modifiers_of(setup.spec)
        if min(sample["data"]) < 0 or (m["type"] == "shapesys" and min(m["data"]) < 0)
    }
    for name, item in sets.items():
        entry = settings.get(name, {"name": name})
        if item.type in FREE_TYPES and "bounds" not in entry:
            entry["bounds"] = [[0.0, _wide_bound(setup, item)]] * len(item.labels)
        if item.type == "shapefactor" and item.fixed.any() and not item.fixed.all():
            # pyhf cannot fix single bins, so those of pooled fakes get no room instead.
            held = zip(item.inits.tolist(), item.fixed.tolist(), entry["bounds"])
            entry["bounds"] = [[init, init] if is_fixed else bounds for init, is_fixed, bounds in held]
        if item.type == "lumi":
            width = float(item.widths[0])
            centre = float(item.auxdata[0])
            entry = {
                "auxdata": [centre],
                "sigmas": [width],
                "bounds": [[0.0, max(centre, item.inits[0]) + 10 * width]],
                "inits": item.inits.tolist(),
            } | entry
        if (
            "bounds" in entry
            and "inits" not in entry
            and (item.inits != (item.type not in ("theta", "tilts", "share errors"))).any()
            and item.type != "pi"
        ):
            entry["inits"] = item.inits.tolist()
        if item.type in NO_WIDTH and name in negative and item.widths.any():
            widths = np.where(item.widths > 0, item.widths, NO_WIDTH[item.type]).tolist()
            given = {"sigmas": widths} if item.type == "staterror" else {"factors": widths, "auxdata": widths}
            entry = given | {"fixed": False} | entry
        if item.blocks and "inits" in entry:
            raise InputError(
                f"pyhf cannot take inits for {quote(name)}; put these shares in the shape itself"
            )
        if len(entry) > 1:
            settings[name] = entry
    return list(settings.values())


def pyhf_measurements(setup: Setup) -> list[Json]:
    """The ``measurements`` of a workspace for pyhf."""
    config = {"poi": setup.poi, "parameters": _settings(setup)}
    return [{"name": setup.measurement["name"], "config": config}]
