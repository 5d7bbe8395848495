"""Maps from a ROOT file whose histograms have FakeBkgTools' names."""

import dataclasses
import re

import numpy as np

from fakemodel.efficiencies.formats.histograms import (
    MapHistogram,
    as_histogram,
    check_same_bins,
    histogram_bins,
)
from fakemodel.efficiencies.maps import Map
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root.files import open_root, reading
from fakemodel.support.wording import listing, quote

_NAME = re.compile(
    r"(RealEfficiency|FakeEfficiency|FakeFactor)(?:[23]D)?_(el|mu|tau)((?:_[^_]+){1,3})(?:__(.+))?"
)
_KINDS = {"RealEfficiency": "real", "FakeEfficiency": "fake", "FakeFactor": "factor"}
SAME = 1e-3  # FakeBkgTools' tolerance when it compares a systematic's histogram with the nominal one


def _systematic(found: MapHistogram, nominal: MapHistogram) -> Array:
    """The uncertainty is the content; or the error bars, if the content repeats the nominal values."""
    check_same_bins(found, nominal)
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
        keys = list(dict.fromkeys(file.keys(recursive=False, cycle=False)))
        matches = {key: match for key in keys if (match := _NAME.fullmatch(key))}
        found = {key: as_histogram(file[key], f"{source}: {quote(key)}") for key in matches}
    if matches and (odd := [key for key in keys if key not in matches]):
        warnings.append(f"{source}: ignored {listing(odd)}, not named like FakeEfficiency2D_el_pt_eta__Syst")
    for key, match in matches.items():
        if match[4]:
            if key.removesuffix(f"__{match[4]}") not in matches:
                raise InputError(f"{source}: {quote(key)} is a systematic without its nominal histogram")
            continue
        variables = match[3].split("_")[1:]
        bins = histogram_bins(found[key], variables, warnings)
        for other in (other for other in matches if other.startswith(f"{key}__")):
            sizes = _systematic(found[other], found[key]).ravel().tolist()
            bins = [
                dataclasses.replace(b, syst=b.syst | {matches[other][4]: (s, -s)})
                for b, s in zip(bins, sizes)
            ]
        maps.append(Map(match[2], _KINDS[match[1]], bins, found[key].source, spellings=variables))
    if not maps:
        raise InputError(
            f"{source}: no histogram is named like FakeEfficiency_el_pt (it has {listing(keys) or 'none'}); "
            "pick one by name, as in fake.el=FILE:NAME:pt,eta"
        )
    return maps
