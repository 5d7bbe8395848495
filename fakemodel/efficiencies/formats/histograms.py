"""Maps from histograms: ``hist`` objects, and ROOT's TH1, TEfficiency and TGraphAsymmErrors.

Their edges extend to infinity.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fakemodel.efficiencies.maps import Bin, Ranges, boxes, extended, variable_name
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root.files import object_name, open_root, reading
from fakemodel.support.wording import listing, plural, quote, suggest

ONE_SIGMA_TAIL = 0.158655


class MapHistogram(NamedTuple):
    source: str
    edges: list[list[float]]
    names: list[str]
    values: Array
    errors: Array | None  # None if it stores none
    lower_errors: Array | None = None  # if they differ from the upper ones


def _axis_bins(axis: Any, source: str) -> tuple[list[float], list[int]]:
    """The edges, and for each bin its place on the axis. An axis of whole numbers may have gaps, which get -1."""
    if isinstance(axis[0], str):
        raise InputError(
            f"{source}: an axis has labels; give one histogram with numeric axes for each flavour"
        )
    if not isinstance(axis[0], int):
        return [*(float(low) for low, _ in axis), float(axis[len(axis) - 1][1])], list(range(len(axis)))
    places = {number: i for i, number in enumerate(axis)}
    edges = sorted({*places, *(number + 1 for number in places)})
    return list(map(float, edges)), [places.get(low, -1) for low in edges[:-1]]


def _from_plottable(histogram: Any, source: str) -> MapHistogram:
    axes = [_axis_bins(axis, source) for axis in histogram.axes]
    edges, places = [own for own, _ in axes], np.ix_(*(own for _, own in axes))

    def with_gaps(contents: Any, empty: float) -> Array:
        return np.asarray(np.pad(np.array(contents, float), (0, 1), constant_values=empty)[places])

    values, variances = np.array(histogram.values(), float), histogram.variances()
    # Without stored errors ROOT gives the root of the content, which means nothing for an efficiency.
    stored = variances is not None and not (
        values.any() and np.allclose(variances, values, rtol=1e-6, atol=0, equal_nan=True)
    )
    names = [getattr(axis, "name", "") for axis in histogram.axes]
    return MapHistogram(
        source,
        edges,
        names,
        with_gaps(values, math.nan),
        np.sqrt(with_gaps(variances, 0)) if stored else None,
    )


def _from_efficiency(efficiency: Any, source: str) -> MapHistogram:
    """Clopper and Pearson's interval for counts, and the normal one for weights: ROOT's defaults."""
    from scipy.special import betaincinv

    passed, total = (efficiency.member(name) for name in ("fPassedHistogram", "fTotalHistogram"))
    k, n = (np.array(part.values(), float) for part in (passed, total))
    with np.errstate(all="ignore"):
        values = k / n
        if np.allclose(total.variances(), n):
            up = np.where(k < n, betaincinv(k + 1, n - k, 1 - ONE_SIGMA_TAIL), 1) - values
            down = values - np.where(k > 0, betaincinv(k, n - k + 1, ONE_SIGMA_TAIL), 0)
        else:
            up = down = np.sqrt(passed.variances() * (1 - 2 * values) + total.variances() * values**2) / n
    return _from_plottable(total, source)._replace(values=values, errors=up, lower_errors=down)


def _from_graph(graph: Any, source: str) -> MapHistogram:
    """Each point's horizontal error bar is its bin. A gap between two is an empty bin."""
    x, y, left, right, down, up = (
        np.array(graph.member(name), float) for name in ("fX", "fY", "fEXlow", "fEXhigh", "fEYlow", "fEYhigh")
    )
    edges: list[float] = []
    rows = []
    for i in np.argsort(x):
        low, high = (float(f"{edge:.7g}") for edge in (x[i] - left[i], x[i] + right[i]))
        gap = low - edges[-1] if edges else 0.0
        if not high > low or gap < -1e-5 * (high - low):
            raise InputError(
                f"{source}: the horizontal error bars must be the bins; at {x[i]:g} one is 0 or overlaps"
            )
        if gap > 1e-5 * (high - low):
            rows.append((math.nan, 0.0, 0.0))
        edges += [low, high] if not edges or gap > 1e-5 * (high - low) else [high]
        rows.append((y[i], up[i], down[i]))
    if not rows:
        raise InputError(f"{source}: the graph has no points")
    values, upper, lower = np.array(rows).T
    return MapHistogram(source, [edges], [""], values, upper, lower)


def as_histogram(given: Any, source: str) -> MapHistogram:
    """From a ``hist`` or boost-histogram object, or from one that uproot read."""
    kind = getattr(given, "classname", type(given).__name__)
    if kind == "TEfficiency":
        return _from_efficiency(given, source)
    if kind == "TGraphAsymmErrors":
        return _from_graph(given, source)
    if not all(hasattr(given, name) for name in ("axes", "values", "variances")):
        raise InputError(f"{source}: not a histogram, a TEfficiency or a TGraphAsymmErrors, but a {kind}")
    return _from_plottable(given, source)


def read_histogram(path: PathLike, name: str) -> MapHistogram:
    with open_root(path) as file, reading(path):
        if name not in file:
            raise InputError(
                f"{source_name(path)}: no histogram {quote(name)}{suggest(name, file.keys(cycle=False))}"
            )
        return as_histogram(file[name], f"{source_name(path)}: {quote(name)}")


def variations_beside(path: PathLike, name: str, warnings: list[str]) -> dict[str, dict[bool, str]]:
    """By systematic, the names for up (True) and down: NAME_up or NAMEUp for "", and NAME_X_up or NAME_X__1up for "X".

    NAME_X_up belongs to NAME_X if there is such a histogram.
    """
    with open_root(path) as file, reading(path):
        keys = set(file.keys(cycle=False))
    name, found, unclear = object_name(name), dict[str, dict[bool, str]](), []
    pattern = re.compile(rf"{re.escape(name)}(?:_+(.+?))??(?:_+1?(?i:(up|down|dn))|(Up|Down|UP|DOWN))")
    longer = [key for key in keys if key.startswith(name) and key != name]
    for key in sorted(longer):
        match = pattern.fullmatch(key)
        if match and not (match[1] and key[: match.end(1)] in keys):
            found.setdefault(match[1] or "", {})[(match[2] or match[3]).lower() == "up"] = key
        elif re.search("up|down", key[len(name) :], re.IGNORECASE) and not any(
            key.startswith(other) for other in longer if other != key
        ):
            unclear.append(key)
    if unclear:
        warnings.append(
            f"{source_name(path)}: {listing(unclear)} may vary {quote(name)}, and are not used; if they do, "
            "name them, as in fake.el.NAME_up"
        )
    return found


def check_same_bins(found: MapHistogram, nominal: MapHistogram) -> None:
    if found.values.shape != nominal.values.shape or not all(map(np.allclose, found.edges, nominal.edges)):
        raise InputError(f"{found.source}: its binning differs from that of the nominal histogram")


def histogram_bins(
    histogram: MapHistogram,
    variables: Sequence[str],
    warnings: list[str],
    fold: bool = True,
    within: Ranges | None = None,
) -> list[Bin]:
    """With ``fold``, an eta axis that starts at 0 or above means |eta|."""
    names = [variable_name(name) for name in variables or histogram.names]
    if len(names) != len(histogram.edges) or not all(names) or len(set(names)) < len(names):
        raise InputError(
            f"{histogram.source}: it has {plural(len(histogram.edges), 'axis', 'axes')}; name a variable for each"
        )
    if histogram.errors is None:
        warnings.append(f"{histogram.source}: it stores no bin errors, so its values count as exact")
    axes = {"|eta|" if fold and n == "eta" and e[0] >= 0 else n: e for n, e in zip(names, histogram.edges)}
    up = np.zeros_like(histogram.values) if histogram.errors is None else histogram.errors
    down = up if histogram.lower_errors is None else histogram.lower_errors
    values = np.where((histogram.values == 0) & (up == 0), math.nan, histogram.values)  # never filled
    bins = []
    for ranges, (value, above, below) in zip(
        boxes(axes, histogram.source), np.stack([values, up, down], -1).reshape(-1, 3).tolist()
    ):
        bins.append(
            Bin(
                ranges | (within or {}), value, (above, -below), reach=extended(ranges, axes) | (within or {})
            )
        )
    return bins
