"""A measurement: the parameter of interest, and the settings of the parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model.parameters import DEFAULTS, STATISTICAL_KINDS, Kind, ParameterSet
from fakemodel.support.arrays import Array
from fakemodel.support.wording import plural, quote

ARRAY_SETTINGS = ("inits", "bounds", "auxdata", "sigmas", "factors")


@dataclass(frozen=True, eq=False)
class ParameterSettings:
    """Those of one name, as in pyhf. Each array has one entry per parameter, and None leaves the default."""

    inits: Array | None = None
    bounds: Array | None = None  # (parameters, lower or upper)
    auxdata: Array | None = None
    sigmas: Array | None = None
    factors: Array | None = None
    fixed: bool | None = None


@dataclass(frozen=True)
class Constraint:
    """A Gaussian term on a formula, as for a regularisation."""

    formula: str
    mean: float
    sigma: float


@dataclass(frozen=True)
class Measurement:
    name: str
    poi: str
    settings: Mapping[str, ParameterSettings] = field(default_factory=dict)
    held: Mapping[str, float] = field(default_factory=dict)  # by label, what the user fixes for one command
    pois: Sequence[str] = ()  # all that are measured, ``poi`` among them; none in a search
    constraints: Sequence[Constraint] = ()

    def settings_of(self, name: str) -> ParameterSettings:
        return self.settings.get(name, ParameterSettings())


def configure(
    item: ParameterSet, settings: ParameterSettings, fault: Callable[[str, str], None]
) -> list[str]:
    """Apply the settings. ``fault`` gets the key and the cause of each that cannot be. Returns warnings."""
    warnings = []
    size = len(item.labels)
    given = {}
    for key in ARRAY_SETTINGS:
        if (values := getattr(settings, key)) is None:
            continue
        if key != "inits" and key not in DEFAULTS[item.kind].settings:
            fault(key, "this kind of parameter has no such setting")
        elif len(values) != size:
            fault(key, f"{plural(len(values), 'value')} for {plural(size, 'parameter')}")
        else:
            given[key] = np.array(values, float)
    if "bounds" in given:
        item.lower, item.upper = given["bounds"].T
        if (item.lower > item.upper).any():
            fault("bounds", "the lower bound is above the upper bound")
            return []
    if item.kind is Kind.PI and (item.lower.min() < 0 or item.upper.max() > 1):
        fault("bounds", "a probability must stay within [0, 1]")
    unconstrained = (item.widths == 0) & (item.kind in STATISTICAL_KINDS)
    if settings.fixed is False and unconstrained.any() and not given.keys() & {"sigmas", "factors"}:
        item.widths = np.where(unconstrained, 1.0, item.widths)
        item.auxdata = np.where(unconstrained, 1.0, item.auxdata)
        warnings.append(
            f'"fixed": false frees the bins of {quote(item.name)} that have no uncertainty, and as in pyhf they get '
            "one of 100%; leave that setting out"
        )
    item.auxdata = given.get("auxdata", item.auxdata)
    item.widths = given.get("sigmas", given.get("factors", item.widths))
    if item.constraint == "poisson" and item.auxdata.min() < 0:
        fault("auxdata", "a Poisson measurement cannot be negative")
    if "sigmas" in given and not 1e-12 <= item.widths.min() <= item.widths.max() <= 1e12:
        fault("sigmas", "must lie between 1e-12 and 1e12")
    if settings.fixed is not None:
        settled = item.fixed if item.kind is Kind.SHARES else (item.widths == 0) & bool(item.constraint)
        item.fixed = settled | settings.fixed
    inits = given.get("inits", np.clip(item.inits, item.lower, item.upper))
    if ((inits < item.lower) | (inits > item.upper)).any():
        fault("inits", "outside the parameter's bounds; change one or the other")
    elif any(abs(inits[block].sum() - 1) > 1e-4 for block in item.blocks):
        fault("inits", "the shares do not sum to 1")
    item.inits = inits
    return warnings


def hold(item: ParameterSet, values: Mapping[str, float]) -> None:
    """Fix the entries whose label, or whose common name, has a value."""
    for entry, label in enumerate(item.labels):
        if (value := values.get(label, values.get(item.name))) is None:
            continue
        if item.kind is Kind.SHARES:
            raise InputError(
                f"fixed: {quote(label)} is one of several shares that sum to 1; fix them in the shape"
            )
        if not item.lower[entry] <= value <= item.upper[entry]:
            raise InputError(
                f"fixed: {quote(label)} = {value:g} lies outside its bounds, {item.lower[entry]:g} to "
                f"{item.upper[entry]:g}; widen them in the measurement"
            )
        item.inits[entry] = value
        item.fixed[entry] = True
