"""What every modifier is. Each type has one file in ``modifiers/``, and an entry in the workspace's schema.

A new type derives from ``Scaling``, and writes its factor with ordinary arithmetic. That one formula then serves the
compiled likelihood with its derivatives, the matrix method, and the tables. ``modifiers/normsys.py`` is an example.
"""

import importlib
import math
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model import modifiers
from fakemodel.model.interpolation import factor_at
from fakemodel.model.parameters import Kind, ParameterSet
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import plural, quote, suggest

Quantity = Any
"""A number, or a node of the likelihood's graph. Both can be added and multiplied."""

Sides = tuple[Array, Array]
"""By bin, at +1 and at -1 sigma."""


class Values(Protocol):
    """The parameters, as the modifiers of one channel see them."""

    def parameter(self, name: str) -> Quantity: ...

    def by_bin(self, name: str) -> list[Quantity]: ...

    def exp(self, exponent: Quantity) -> Quantity: ...

    def interpolated(self, name: str, hi: float, lo: float) -> Quantity:
        """The factor that is 1 at 0, and ``hi`` and ``lo`` at +1 and -1 sigma."""


class Numbers:
    """``Values`` that are plain numbers: by name, those of all its entries."""

    def __init__(self, values: Mapping[str, Array], bins_of: Mapping[str, slice] | None = None) -> None:
        self._values = values
        self._bins_of = bins_of or {}

    def parameter(self, name: str) -> float:
        return float(self._values[name][0])

    def by_bin(self, name: str) -> list[float]:
        return list(self._values[name][self._bins_of[name]])

    def exp(self, exponent: float) -> float:
        return math.exp(exponent)

    def interpolated(self, name: str, hi: float, lo: float) -> float:
        return factor_at(self.parameter(name), hi, lo)


class Use(NamedTuple):
    """One place where a modifier stands."""

    modifier: Any
    channel: str
    sample: str
    nominal: Array


@dataclass(frozen=True, eq=False)
class Modifier(ABC):
    type: ClassVar[str]  # as in the JSON
    kind: ClassVar[Kind]  # of its parameters
    name: str

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        """From JSON that fits the schema."""
        return cls(name)

    @property
    def data(self) -> Any:
        """What ``read`` takes."""
        return None

    def to_json(self) -> Json:
        return {"name": self.name, "type": self.type, "data": self.data}

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        """Those that the schema cannot see, each with its key."""
        return iter(())

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (self.name,)

    @classmethod
    def parameters(cls, uses: Sequence[Use], warnings: list[str]) -> Iterator[ParameterSet]:
        """Those of all ``uses`` of one name."""
        yield ParameterSet.new(uses[0].modifier.name, cls.kind)

    def sides(self, nominal: Array) -> Sides | None:
        """The yields at +1 and -1 sigma, if its parameter is a unit Gaussian."""
        return None

    def is_one_sided(self, nominal: Array) -> bool:
        """Whether both sides move some bin the same way."""
        sides = self.sides(nominal)
        return sides is not None and bool(((sides[0] - nominal) * (sides[1] - nominal) > 0).any())

    def in_one_bin(self, nominal: Array) -> "Modifier":
        """For the sum of these bins."""
        raise InputError(f"the bins of the {self.type} {quote(self.name)} cannot be merged")


@dataclass(frozen=True, eq=False)
class Scaling(Modifier):
    """It multiplies all events of a sample, the tight and the loose ones."""

    @abstractmethod
    def factor(self, values: Values) -> Quantity | list[Quantity]:
        """One for all bins, or a list with one for each."""

    def can_be_negative(self, sets: Mapping[str, ParameterSet]) -> bool:
        """If so, the likelihood cuts a bin's expectation at 0."""
        return True

    def sides(self, nominal: Array) -> Sides | None:
        if self.kind is not Kind.THETA:
            return None
        up, down = (self.factor(Numbers({self.name: np.array([theta])})) for theta in (1.0, -1.0))
        return nominal * up, nominal * down


@dataclass(frozen=True, eq=False)
class PlainFactor(Scaling):
    """Its parameter is the factor."""

    def can_be_negative(self, sets: Mapping[str, ParameterSet]) -> bool:
        return bool(sets[self.name].lower.min() < 0)


def wrong_sizes(bins: int, **arrays: Array) -> Iterator[tuple[str, str]]:
    """The faults of those that lack one value for each bin."""
    for key, values in arrays.items():
        if values.ndim and len(values) != bins:
            yield key, f"{plural(len(values), 'value')} for {plural(bins, 'bin')}"


@cache
def modifier_types() -> dict[str, type[Modifier]]:
    found = {}
    for file in pkgutil.iter_modules(modifiers.__path__):
        for member in vars(importlib.import_module(f"{modifiers.__name__}.{file.name}")).values():
            if isinstance(member, type) and issubclass(member, Modifier) and hasattr(member, "type"):
                found[member.type] = member
    return found


def read_modifier(entry: Json, categories: Sequence[str] = ()) -> Modifier:
    known = modifier_types()
    if entry["type"] not in known:
        raise InputError(f"unknown type of modifier {quote(entry['type'])}{suggest(entry['type'], known)}")
    return known[entry["type"]].read(entry["name"], entry["data"], categories)
