"""Maps from histograms: ``hist`` objects, and ROOT files with FakeBkgTools' names. Their edges extend to infinity."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fakemodel.efficiencies.maps import Bin, Map, Ranges, boxes, extended, variable_name
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root_files import open_root, reading
from fakemodel.support.wording import listing, plural, quote, suggest

_NAME = re.compile(
    r"(RealEfficiency|FakeEfficiency|FakeFactor)(?:[23]D)?_(el|mu|tau)((?:_[^_]+){1,3})(?:__(.+))?"
)
_KINDS = {"RealEfficiency": "real", "FakeEfficiency": "fake", "FakeFactor": "factor"}
SAME = 1e-3  # FakeBkgTools' tolerance when it compares a systematic's histogram with the nominal one


class Histogram(NamedTuple):
    source: str
    edges: list[list[float]]
    names: list[str]
    values: Array
    errors: Array | None  # None if it stores none


def from_plottable(histogram: Any, source: str) -> Histogram:
    """From a ``hist``, boost-histogram or uproot histogram."""
    if not all(hasattr(histogram, name) for name in ("axes", "values", "variances")):
        raise InputError(f"{source}: not a histogram, but a {type(histogram).__name__}")
    if any(isinstance(axis[0], str | int) for axis in histogram.axes):
        raise InputError(
            f"{source}: an axis has labels; give one histogram with numeric axes for each flavour"
        )
    edges = [[*(float(low) for low, _ in axis), float(axis[len(axis) - 1][1])] for axis in histogram.axes]
    values, variances = np.array(histogram.values(), float), histogram.variances()
    # Without stored errors ROOT gives the root of the content, which means nothing for an efficiency.
    stored = variances is not None and not (
        values.any() and np.allclose(variances, values, rtol=1e-6, atol=0, equal_nan=True)
    )
    names = [getattr(axis, "name", "") for axis in histogram.axes]
    return Histogram(source, edges, names, values, np.sqrt(np.array(variances, float)) if stored else None)


def read_histogram(path: PathLike, name: str) -> Histogram:
    with open_root(path) as file, reading(path):
        if name not in file:
            raise InputError(
                f"{source_name(path)}: no histogram {quote(name)}{suggest(name, file.keys(cycle=False))}"
            )
        return from_plottable(file[name], f"{source_name(path)}: {quote(name)}")


def histogram_bins(
    histogram: Histogram,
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
    errors = np.zeros_like(histogram.values) if histogram.errors is None else histogram.errors
    return [
        Bin(ranges | (within or {}), value, (error, -error), reach=extended(ranges, axes) | (within or {}))
        for ranges, value, error in zip(
            boxes(axes, histogram.source), histogram.values.ravel().tolist(), errors.ravel().tolist()
        )
    ]


def _systematic(found: Histogram, nominal: Histogram) -> Array:
    """The uncertainty is the content; or the error bars, if the content repeats the nominal values."""
    if found.values.shape != nominal.values.shape or not all(map(np.allclose, found.edges, nominal.edges)):
        raise InputError(f"{found.source}: its binning differs from that of the nominal histogram")
    if (
        found.errors is None
        or not (found.errors > 0).any()
        or (np.abs(found.values - nominal.values) > SAME).any()
    ):
        return found.values
    if nominal.errors is not None and np.allclose(found.errors, nominal.errors, equal_nan=True):
        raise InputError(
            f"{found.source}: it is a copy of the nominal histogram, which is ambiguous; for an uncertainty "
            "of 100%, set its errors to 0"
        )
    return found.errors


def read_root(path: PathLike, warnings: list[str]) -> list[Map]:
    source, maps = source_name(path), []
    with open_root(path) as file, reading(path):
        keys = file.keys(recursive=False, cycle=False)
        matches = {key: match for key in keys if (match := _NAME.fullmatch(key))}
        found = {key: from_plottable(file[key], f"{source}: {quote(key)}") for key in matches}
    if odd := [key for key in keys if key.startswith(tuple(_KINDS)) and key not in matches]:
        warnings.append(f"{source}: ignored {listing(odd)}, not named like FakeEfficiency2D_el_pt_eta__Syst")
    for key, match in matches.items():
        if match[4]:
            if key.removesuffix(f"__{match[4]}") not in matches:
                raise InputError(f"{source}: {quote(key)} is a systematic without its nominal histogram")
            continue
        bins = histogram_bins(found[key], match[3].split("_")[1:], warnings)
        for other in (other for other in matches if other.startswith(f"{key}__")):
            sizes = _systematic(found[other], found[key]).ravel().tolist()
            bins = [
                dataclasses.replace(b, syst=b.syst | {matches[other][4]: (s, -s)})
                for b, s in zip(bins, sizes)
            ]
        maps.append(Map(match[2], _KINDS[match[1]], bins, found[key].source))
    if not maps:
        raise InputError(
            f"{source}: no histogram is named like FakeEfficiency_el_pt (it has {listing(keys) or 'none'}); "
            "pick one by name, as in fake.el=FILE:NAME:pt,eta"
        )
    return maps
