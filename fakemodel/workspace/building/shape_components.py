"""The shapes of the paper's likelihood, as Python writes them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.support.api.public import public
from fakemodel.support.json_documents import Json

PerCategory = Sequence[float] | Mapping[str, float]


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


@public
@dataclass(frozen=True)
class Tree:
    """Objects drawn independently: their number, then each one's category and whether it is fake.

    Args:
        objects: A number, several numbers, or probabilities by number.
        beta: The share of each category.
        pi: The probability that an object is fake; by default 1 for ``Fakes``, and else 0.

    Example:
        >>> signal = fm.Signal(fm.Tree(objects=2, beta=[0.6, 0.4]))
    """

    objects: int | Sequence[int] | Mapping[int, float]
    beta: PerCategory | None = None
    pi: float | PerCategory | None = None
    _: KW_ONLY
    floating: Sequence[str] | None = None
    name: str | None = None


@public
@dataclass(frozen=True)
class Composition:
    """Events by real/fake make-up.

    Args:
        weights: Such as ``{"RF": 0.7, "FF": 0.3}``, or ``["RF", "FF"]`` to fit them.
        stat: Relative errors of fixed shares, as in ``{"beta_real": [0.1, 0.3]}``.

    Example:
        >>> fakes = fm.Fakes(fm.Composition(["RF", "FF"]))
    """

    weights: str | Sequence[str] | Mapping[str, float]
    beta_real: PerCategory | None = None
    beta_fake: PerCategory | None = None
    _: KW_ONLY
    floating: Sequence[str] | None = None
    name: str | None = None
    stat: Mapping[str, PerCategory] | None = None
    syst: Mapping[str, Mapping[str, Mapping[str, PerCategory]]] | None = None


@public
@dataclass(frozen=True)
class Grouped:
    """A composition over groups of categories.

    Args:
        weights: Keyed like ``"el:R mu:F"``.
        stat: Relative errors of fixed shares, as in ``{"beta_real": [0.1, 0.3]}``.

    Example:
        >>> shape = fm.Grouped({"el": ["el"], "mu": ["mu"]}, ["el:R mu:F", "el:F mu:R"])
    """

    groups: Mapping[str, Sequence[str]]
    weights: str | Sequence[str] | Mapping[str, float]
    beta_real: PerCategory | None = None
    beta_fake: PerCategory | None = None
    _: KW_ONLY
    floating: Sequence[str] | None = None
    name: str | None = None
    stat: Mapping[str, PerCategory] | None = None
    syst: Mapping[str, Mapping[str, Mapping[str, PerCategory]]] | None = None


@public
@dataclass(frozen=True)
class Free:
    """A free rate for each combination of categories and each make-up with a fake object.

    Args:
        objects: A number, or several.

    Example:
        >>> fakes = fm.Fakes(fm.Free(objects=2))
    """

    objects: int | Sequence[int]
    _: KW_ONLY
    name: str | None = None


@public
@dataclass(frozen=True)
class Pooled:
    """Events by the groups of their objects, with one real/fake make-up for all.

    Args:
        patterns: The groups of the objects of an event, such as ``"hard soft"``.
        makeup: Such as ``["RF", "FF"]``.
        beta: The shares of the categories among the fake objects. Real ones have them times exp(log_odds + sum of tilt
            * theta).
        log_odds: By category.
        tilts: By name, a value for each category. Each has a unit Gaussian theta.

    Example:
        >>> shape = fm.Pooled({"hard": ["a"], "soft": ["b"]}, ["hard soft", "soft soft"], ["RF", "FF"])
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
    return {
        "name": shape.name or made_up.SHAPE_OF_ALL_CHANNELS.name("", sample),
        "type": type(shape).__name__.lower(),
        "data": data,
    }
