"""The parameters of a workspace: defaults by modifier type, then the measurement's settings."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fakemodel.objects.categories import read_efficiencies
from fakemodel.objects.shapes import Shape
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import plural, quote

PART_KEY = "part"  # marks the channels and samples that histogram_form.py adds; no user's workspace has it
STATISTICAL_TYPES = ("shapesys", "staterror")
PER_BIN_TYPES = ("shapefactor", *STATISTICAL_TYPES)
FREE_TYPES = ("normfactor", "shapefactor")
THETA_TYPES = ("normsys", "histosys", "nonclosure")  # those of one name share one unit Gaussian

# By type: initial value, bounds, constraint. These are pyhf's, but for the open upper end of free factors.
_DEFAULTS = {
    "normfactor": (1.0, 0.0, math.inf, ""),
    "shapefactor": (1.0, 0.0, math.inf, ""),
    "theta": (0.0, -5.0, 5.0, "gauss"),
    "lumi": (1.0, 0.0, math.inf, "gauss"),
    "staterror": (1.0, 1e-10, 10.0, "gauss"),
    "shapesys": (1.0, 1e-10, 10.0, "poisson"),
    "shares": (0.0, 0.0, math.inf, ""),
    "pi": (0.0, 0.0, 1.0, ""),
    "share errors": (0.0, -10.0, 10.0, "gauss"),
    "tilts": (0.0, -10.0, 10.0, "gauss"),
}
_SETTINGS = {
    "theta": ("bounds", "auxdata"),
    "share errors": ("bounds", "auxdata"),
    "tilts": ("bounds", "auxdata"),
    "lumi": ("bounds", "auxdata", "sigmas"),
    "staterror": ("bounds", "auxdata", "sigmas"),
    "shapesys": ("bounds", "auxdata", "factors"),
    "shares": (),
}


@dataclass(eq=False)
class ParameterSet:
    """The parameters of one name. Every array has one entry per parameter."""

    name: str
    type: str  # a key of _DEFAULTS
    labels: list[str]
    inits: Array
    lower: Array
    upper: Array
    fixed: Array
    constraint: str  # "gauss", "poisson" or ""
    auxdata: Array
    widths: Array  # sigma of a Gaussian, factor of a Poisson constraint; 0 where there is none
    first: dict[str, int] = field(default_factory=dict)  # staterror: each channel's first parameter
    blocks: list[Array] = field(default_factory=list)  # shares: the entries that float and sum to 1


def _new(name: str, kind: str, entries: Sequence[object] | None = None) -> ParameterSet:
    labels = [name] if entries is None else [f"{name}[{entry}]" for entry in entries]
    init, lower, upper, constraint = _DEFAULTS[kind]
    columns = np.array([init, lower, upper, init, float(bool(constraint))]).repeat(len(labels)).reshape(5, -1)
    inits, lowers, uppers, auxdata, widths = columns
    fixed = np.zeros(len(labels), bool)
    return ParameterSet(name, kind, labels, inits, lowers, uppers, fixed, constraint, auxdata, widths)


def modifiers_of(spec: Json) -> Iterator[tuple[Json, Json, Json]]:
    """Every (channel, sample, modifier) of a workspace."""
    for channel in spec["channels"]:
        for sample in channel["samples"]:
            for modifier in sample["modifiers"]:
                yield channel, sample, modifier


def _follows(channel: Json, name: str) -> bool:
    return name in channel.get(PART_KEY, {}).get("follows", ())


def _statistical(kind: str, uses: list[tuple[Json, Json, Json]], warnings: list[str]) -> ParameterSet:
    """A staterror or shapesys. Unlike pyhf, a negative yield keeps its uncertainty. In the histogram form, the loose
    part of a channel may use the parameters of its tight part."""
    name = uses[0][2]["name"]
    first: dict[str, int] = {}
    relative: list[float] = []
    parts = {channel["name"]: channel[PART_KEY]["of"] for channel, _, _ in uses if _follows(channel, name)}
    for channel in sorted({channel["name"] for channel, _, _ in uses} - parts.keys()):
        here = [(sample, modifier) for c, sample, modifier in uses if c["name"] == channel]
        total = np.abs(np.sum([sample["data"] for sample, _ in here], axis=0))
        error = np.sqrt(np.sum(np.square([modifier["data"] for _, modifier in here], dtype=float), axis=0))
        empty = total <= 1e-12 * error
        for b in np.flatnonzero(empty & (error > 0)):
            samples = ", ".join(quote(sample["name"]) for sample, _ in here)
            warnings.append(
                f"channel {quote(channel)}, sample {samples}, bin {b}: {kind} {quote(name)} scales a yield "
                f"of 0, so its {error[b]:.3g} has no effect; give the bin a small yield, or use a histosys"
            )
        first[channel] = len(relative)
        relative += list(ratio(error, np.where(empty, 0, total)))
    result = _new(name, kind, range(len(relative)))
    widths = np.array(relative)
    result.first = first | {part: first[whole] for part, whole in parts.items()}
    result.fixed = widths < 1e-7
    result.widths = np.where(result.fixed, 0, widths)
    if kind == "shapesys":
        result.widths = ratio(1, result.widths**2)
        result.auxdata = result.widths.copy()
    return result


def _shapefactor(uses: list[tuple[Json, Json, Json]], warnings: list[str]) -> ParameterSet:
    """Channels share their first bins, their second bins, and so on."""
    name = uses[0][2]["name"]
    sizes = dict(sorted((channel["name"], len(sample["data"])) for channel, sample, _ in uses))
    if len(set(sizes.values())) > 1:
        text = f"shapefactor {quote(name)} is shared by channels of unequal size, bin by bin from the first"
        if next(iter(sizes.values())) < max(sizes.values()):
            text += (
                ". pyhf sizes it by the first channel in alphabetical order and scales the further bins by an "
                "unrelated parameter, so its result differs; rename the largest channel to come first"
            )
        warnings.append(text)
    return _new(name, "shapefactor", range(max(sizes.values())))


def shape_parameters(shape: Shape) -> Iterator[ParameterSet]:
    for key in shape.values:
        if key not in shape.floating:
            continue
        result = _new(f"{shape.name}.{key}", "pi" if key == "pi" else "shares", shape.labels[key])
        result.inits = shape.values[key].copy()
        if key != "pi":
            result.blocks = [block for block in shape.blocks(key) if len(block) > 1]
            if not result.blocks:
                continue
            result.fixed[:] = True
            result.fixed[np.concatenate(result.blocks)] = False
        yield result
    for key, errors in shape.stat.items():
        if errors.any():
            yield _new(
                f"{shape.name}.{key}_stat",
                "share errors",
                [shape.labels[key][i] for i in errors.nonzero()[0].tolist()],
            )
    for name in dict.fromkeys(name for by_name in shape.syst.values() for name in by_name):
        yield _new(name, "theta")
    if shape.pooling and shape.pooling.tilt_names:
        yield _new(f"{shape.name}.tilts", "tilts", shape.pooling.tilt_names)


def default_parameters(
    spec: Json, shapes: dict[str, Shape], warnings: list[str], wanted: Container[str] | None = None
) -> dict[str, ParameterSet]:
    """Those of ordinary modifiers are left out unless they are ``wanted``; by default all are."""
    uses: dict[str, list[tuple[Json, Json, Json]]] = {}
    for use in modifiers_of(spec):
        uses.setdefault(use[2]["name"], []).append(use)
    sets: list[ParameterSet] = []
    for name, found in uses.items():
        kind = found[0][2]["type"]
        if name in shapes:
            sets += shape_parameters(shapes[name])
        elif wanted is not None and name not in wanted:
            continue
        elif kind in STATISTICAL_TYPES:
            sets.append(_statistical(kind, found, warnings))
        elif kind == "shapefactor":
            sets.append(_shapefactor(found, warnings))
        else:
            sets.append(_new(name, "theta" if kind in THETA_TYPES else kind))
    has_objects = any("selection" in channel for channel in spec["channels"])
    for category in spec.get("categories", ()) if has_objects else ():
        sets += [_new(name, "theta") for measured in read_efficiencies(category) for name in measured.shifts]
    return {item.name: item for item in sets}


def configure(item: ParameterSet, settings: Json, fault: Callable[[str, str], None]) -> list[str]:
    """Apply one entry of a measurement's ``parameters``. Returns warnings."""
    warnings = []
    size = len(item.labels)
    given = {}
    for key in ("inits", "bounds", "auxdata", "sigmas", "factors"):
        if key not in settings:
            continue
        if key != "inits" and key not in _SETTINGS.get(item.type, ("bounds",)):
            fault(key, "this kind of parameter has no such setting")
        elif len(settings[key]) != size:
            fault(key, f"{plural(len(settings[key]), 'value')} for {plural(size, 'parameter')}")
        else:
            given[key] = np.array(settings[key], float)
    if "bounds" in given:
        item.lower, item.upper = given["bounds"].T
        if (item.lower > item.upper).any():
            fault("bounds", "the lower bound is above the upper bound")
            return []
    if item.type == "pi" and (item.lower.min() < 0 or item.upper.max() > 1):
        fault("bounds", "a probability must stay within [0, 1]")
    unconstrained = (item.widths == 0) & (item.type in STATISTICAL_TYPES)
    if settings.get("fixed") is False and unconstrained.any() and not given.keys() & {"sigmas", "factors"}:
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
    if "fixed" in settings:
        settled = item.fixed if item.type == "shares" else (item.widths == 0) & bool(item.constraint)
        item.fixed = settled | settings["fixed"]
    inits = given.get("inits", np.clip(item.inits, item.lower, item.upper))
    if ((inits < item.lower) | (inits > item.upper)).any():
        fault("inits", "outside the parameter's bounds; change one or the other")
    elif any(abs(inits[block].sum() - 1) > 1e-4 for block in item.blocks):
        fault("inits", "the shares do not sum to 1")
    item.inits = inits
    return warnings
