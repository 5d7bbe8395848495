"""Python building blocks that compile into a workspace's JSON."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.objects.categories import Category, category_to_json
from fakemodel.support.json_documents import Json

PerCategory = Sequence[float] | Mapping[str, float]
Observed = Mapping[str, float] | Sequence[Mapping[str, float]] | float | Sequence[float]


def _shares(given: Any) -> tuple[Json, bool]:
    """Weights by key, and whether they were left open: bare keys get equal shares."""
    if isinstance(given, Mapping):
        return {str(key): value for key, value in given.items()}, False
    keys = [str(key) for key in np.atleast_1d(given)]
    return {key: 1 / len(keys) for key in keys}, len(keys) > 1


def _data(weights_key: str, weights: Any, betas: Json, floating: Sequence[str] | None, size: int) -> Json:
    """A shape's data. Unless ``floating`` says otherwise, what the user left open floats."""
    shares, is_open = _shares(weights)
    data: Json = {weights_key: shares}
    unknown = [weights_key] if is_open else []
    for key, beta in betas.items():
        data[key] = [1 / size] * size if beta is None else beta
        unknown += [key] if beta is None else []
    groups = unknown if floating is None else [floating] if isinstance(floating, str) else list(floating)
    return data | ({"float": groups} if groups else {})


@dataclass(frozen=True)
class Tree:
    """Objects drawn independently: their number, then each one's category and whether it is fake.

    ``objects`` is a number, several numbers, or probabilities by number. ``pi``, the probability that an
    object is fake, is 1 for ``Fakes`` and 0 for other components unless given.
    """

    objects: int | Sequence[int] | Mapping[int, float]
    beta: PerCategory | None = None
    pi: float | PerCategory | None = None
    _: KW_ONLY
    floating: Sequence[str] | None = None
    name: str | None = None


@dataclass(frozen=True)
class Composition:
    """Events by real/fake make-up: ``weights`` is ``{"RF": 0.7, "FF": 0.3}``, or ``["RF", "FF"]`` to fit.

    ``stat`` gives relative errors to fixed shares, as in ``{"beta_real": [0.1, 0.3]}``. ``syst`` has the changes of
    their logarithms by systematic, as in ``{"scale": {"hi": {"beta_real": [-0.1, 0.1]}, "lo": {...}}}``.
    """

    weights: str | Sequence[str] | Mapping[str, float]
    beta_real: PerCategory | None = None
    beta_fake: PerCategory | None = None
    _: KW_ONLY
    floating: Sequence[str] | None = None
    name: str | None = None
    stat: Mapping[str, PerCategory] | None = None
    syst: Mapping[str, Mapping[str, Mapping[str, PerCategory]]] | None = None


@dataclass(frozen=True)
class Grouped:
    """A composition over groups of categories, with weights keyed like ``"el:R mu:F"``."""

    groups: Mapping[str, Sequence[str]]
    weights: str | Sequence[str] | Mapping[str, float]
    beta_real: PerCategory | None = None
    beta_fake: PerCategory | None = None
    _: KW_ONLY
    floating: Sequence[str] | None = None
    name: str | None = None
    stat: Mapping[str, PerCategory] | None = None
    syst: Mapping[str, Mapping[str, Mapping[str, PerCategory]]] | None = None


@dataclass(frozen=True)
class Free:
    """A free rate for each combination of categories and each make-up with a fake object."""

    objects: int | Sequence[int]
    _: KW_ONLY
    name: str | None = None


@dataclass(frozen=True)
class Pooled:
    """Events by the ``patterns`` of their objects' groups, such as ``"hard soft"``, with one ``makeup`` for all.

    ``beta`` is that of the fake objects. Real ones have it times exp(log_odds + sum of tilt * theta), where each
    of the ``tilts`` has a value for each category and a unit Gaussian theta.
    """

    groups: Mapping[str, Sequence[str]]
    patterns: str | Sequence[str] | Mapping[str, float]
    makeup: str | Sequence[str] | Mapping[str, float]
    beta: PerCategory | None = None
    log_odds: PerCategory | None = None
    tilts: Mapping[str, PerCategory] | None = None
    _: KW_ONLY
    floating: Sequence[str] | None = None
    name: str | None = None


AnyShape = Tree | Composition | Grouped | Free | Pooled


def _pooled_data(shape: Pooled, size: int) -> Json:
    data = {
        "groups": shape.groups,
        **_data("patterns", shape.patterns, {"beta": shape.beta}, shape.floating, size),
    }
    data["makeup"] = _shares(shape.makeup)[0]
    if not isinstance(shape.makeup, Mapping):
        sizes = [len(key) for key in data["makeup"]]
        data["makeup"] = {key: 1 / sizes.count(len(key)) for key in data["makeup"]}
        if shape.floating is None and len(set(sizes)) < len(sizes):
            data["float"] = [*data.get("float", ()), "makeup"]
    if shape.log_odds is not None:
        data["log_odds"] = shape.log_odds
    return data | ({"tilts": shape.tilts} if shape.tilts else {})


def fake_terms(groups: Sequence[str]) -> list[str]:
    """The keys for one object in each of ``groups``, with at least one of them fake."""
    options = [[f"{name}:R", f"{name}:F"] for name in groups]
    terms = dict.fromkeys(tuple(sorted(choice)) for choice in itertools.product(*options))
    return [" ".join(term) for term in terms if any(word.endswith(":F") for word in term)]


def shape_modifier(shape: AnyShape, sample: str, is_fake: bool, categories: Sequence[str]) -> Json:
    size = len(categories)
    if not size:
        raise InputError(f"the shape of {sample} needs categories")
    if isinstance(shape, Tree):
        data = _data("alpha", shape.objects, {"beta": shape.beta}, shape.floating, size)
        data["pi"] = int(is_fake) if shape.pi is None else shape.pi
    elif isinstance(shape, Pooled):
        data = _pooled_data(shape, size)
    elif isinstance(shape, Free):
        sizes = np.atleast_1d(shape.objects).tolist()
        combinations = (c for m in sizes for c in itertools.combinations_with_replacement(categories, m))
        terms = (term for combination in combinations for term in fake_terms(combination))
        keys = list(itertools.islice(terms, 5001))  # one more than the schema allows
        data = _data("weights", keys, {}, None, size)
    else:
        betas = {"beta_real": shape.beta_real, "beta_fake": shape.beta_fake}
        data = _data("weights", shape.weights, betas, shape.floating, size)
        if isinstance(shape, Grouped):
            data = {"groups": shape.groups, **data}
        if shape.stat:
            data["stat"] = shape.stat
        if shape.syst:
            data["syst"] = shape.syst
    return {"name": shape.name or f"{sample}_shape", "type": type(shape).__name__.lower(), "data": data}


@dataclass(frozen=True)
class _Component:
    shape: AnyShape | None = None
    yields: float | Sequence[float] | None = None
    _: KW_ONLY
    normsys: Mapping[str, float | tuple[float, float]] | None = None
    stat: float | Sequence[float] | None = None
    modifiers: Sequence[Mapping[str, Any]] = ()
    loose_events: Mapping[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Signal(_Component):
    """The sample that carries the parameter of interest. ``yields`` are its tight events per bin at mu = 1."""

    name: str = "signal"


@dataclass(frozen=True, kw_only=True)
class Fakes(_Component):
    """The fake background, with a free rate in every bin. ``yields`` is the truth for toy data.

    ``nonclosure`` scales the tight fakes and not the loose ones. It maps a name to a relative error, or to
    ``{"hi": factors, "lo": factors}``; errors and factors are numbers, or lists with one for each bin.
    """

    name: str = "fakes"
    nonclosure: Mapping[str, float | Sequence[float] | Mapping[str, float | Sequence[float]]] | None = None


@dataclass(frozen=True, kw_only=True)
class Background(_Component):
    """A simulated background. ``normsys`` maps a name to a relative error, or to factors (hi, lo)."""

    name: str


Component = Signal | Fakes | Background


@dataclass(frozen=True)
class Channel:
    """A channel: an object channel if it has a ``selection``, else an ordinary one.

    With ``merge_tight``, the likelihood sees only the number of the tight events that have no loose object, and
    not their categories. With ``categories="loose"``, it is the default likelihood of ``build`` and ``run``.
    With ``fake_factors`` too, Method A is the fake-factor method there.
    """

    name: str
    components: Sequence[Component]
    observed: Observed
    selection: str | None = None
    merge_tight: bool = False
    categories: str = "all"
    fake_factors: bool = False


def _observed_bins(channel: Channel) -> list[Any]:
    observed = channel.observed
    return [observed] if isinstance(observed, Mapping) or np.ndim(observed) == 0 else list(observed)  # type: ignore[arg-type]


def _sample(component: Component, channel: Channel, categories: Sequence[str], poi: str) -> Json:
    bins = len(_observed_bins(channel))
    sample: Json = {"name": component.name}
    modifiers: list[Any] = []
    yields = component.yields
    if yields is None:
        if isinstance(component, Background) or (isinstance(component, Signal) and bins > 1):
            raise InputError(f"{component.name} in channel {channel.name} needs yields, one per bin")
        yields = [1.0] * bins
    if isinstance(component, Signal):
        modifiers.append({"name": poi, "type": "normfactor", "data": None})
    elif isinstance(component, Fakes):
        sample["role"] = "fake"
        kind = "normfactor" if bins == 1 else "shapefactor"
        modifiers.append({"name": f"{component.name}_{channel.name}_norm", "type": kind, "data": None})
        for name, given in (component.nonclosure or {}).items():
            factors = (
                given if isinstance(given, Mapping) else {"hi": np.add(1, given), "lo": np.subtract(1, given)}
            )
            modifiers.append({"name": name, "type": "nonclosure", "data": factors})
    for name, size in (component.normsys or {}).items():
        hi, lo = size if isinstance(size, tuple | list) else (1 + size, 1 - size)
        modifiers.append({"name": name, "type": "normsys", "data": {"hi": hi, "lo": lo}})
    if component.stat is not None:
        name = f"{component.name}_{channel.name}_stat"
        modifiers.append({"name": name, "type": "staterror", "data": np.atleast_1d(component.stat)})
    modifiers += component.modifiers
    if component.shape is not None:
        modifiers.append(shape_modifier(component.shape, component.name, "role" in sample, categories))
    sample |= {"data": np.atleast_1d(yields), "modifiers": modifiers}
    if component.loose_events is not None:
        sample["loose_events"] = component.loose_events
    return sample


def compile_workspace(
    categories: Sequence[Category],
    channels: Sequence[Channel],
    poi: str,
    parameters: Sequence[Mapping[str, Any]],
) -> Json:
    names = [category.name for category in categories]
    spec: Json = {"version": "1.0.0", "fakemodel": 1}
    if categories:
        spec["categories"] = [category_to_json(category) for category in categories]
    spec["channels"] = [
        {"name": channel.name}
        | ({} if channel.selection is None else {"selection": channel.selection})
        | ({"merge_tight": True} if channel.merge_tight else {})
        | ({} if channel.categories == "all" else {"categories": channel.categories})
        | ({"fake_factors": True} if channel.fake_factors else {})
        | {"samples": [_sample(component, channel, names, poi) for component in channel.components]}
        for channel in channels
    ]
    spec["observations"] = [{"name": channel.name, "data": _observed_bins(channel)} for channel in channels]
    spec["measurements"] = [{"name": "limit", "config": {"poi": poi, "parameters": list(parameters)}}]
    return spec
