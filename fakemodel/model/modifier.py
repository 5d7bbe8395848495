"""What every modifier is. Each type has one file in ``modifiers/``, and an entry in the workspace's schema.

A new type derives from ``Scaling``, and writes its factor with ordinary arithmetic. That one formula then serves the
compiled likelihood with its derivatives, the matrix method, and the tables. ``modifiers/normsys.py`` is an example.
Give it ``in_one_bin`` too, which the limits on any signal need.
"""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model import modifiers
from fakemodel.model.interpolation import factor_at, shift_at
from fakemodel.model.parameters import Kind, ParameterSet
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.language.formulas import Arithmetic, OfNumbers, Quantity
from fakemodel.support.wording import plural, quote, suggest

Sides = tuple[Array, Array]
"""By bin, at +1 and at -1 sigma."""


class Values(Arithmetic, Protocol):
    """The parameters, as the modifiers of one channel see them. ``parameter(name)`` gives a plain one."""

    def by_bin(self, name: str) -> list[Quantity]: ...

    def quadratic(self, names: Sequence[str], coefficients: Array) -> list[Quantity]:
        """For each row of ``coefficients``, a form in (1, names) whose lower triangle it lists."""

    def interpolated(self, name: str, hi: float, lo: float) -> Quantity:
        """The factor that is 1 at 0, and ``hi`` and ``lo`` at +1 and -1 sigma."""

    def shifted(self, name: str, up: float, down: float, smooth_within: float) -> Quantity:
        """What is 0 at 0, ``up`` and ``down`` at +1 and -1 sigma, and linear beyond ``smooth_within`` sigma."""


def quadratic_terms(values: Sequence[float]) -> Array:
    """1, a, a^2, b, a b, b^2, ...: what the coefficients of a quadratic form multiply."""
    vector = np.append(1.0, values)
    return np.asarray(np.outer(vector, vector)[np.tril_indices(len(vector))])


class Numbers(OfNumbers):
    """``Values`` that are plain numbers: by name, those of all its entries."""

    def __init__(self, values: Mapping[str, Array], bins_of: Mapping[str, slice] | None = None) -> None:
        super().__init__(values)
        self._bins_of = bins_of or {}

    def by_bin(self, name: str) -> list[float]:
        return list(self._values[name][self._bins_of[name]])

    def quadratic(self, names: Sequence[str], coefficients: Array) -> list[float]:
        return list(coefficients @ quadratic_terms([self.parameter(name) for name in names]))

    def interpolated(self, name: str, hi: float, lo: float) -> float:
        return factor_at(self.parameter(name), hi, lo)

    def shifted(self, name: str, up: float, down: float, smooth_within: float) -> float:
        return float(smooth_within * shift_at(self.parameter(name) / smooth_within, up, down))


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

    def in_histfactory(self) -> "Modifier":
        """Itself; or if it has Combine's interpolation, the nearest one that other programs know."""
        return self

    def in_one_bin(self, nominal: Array) -> "Modifier":
        """For the sum of these bins."""
        raise InputError(f"the bins of the {self.type} {quote(self.name)} cannot be merged")


@dataclass(frozen=True, eq=False)
class Scaling(Modifier):
    """It multiplies all events of a sample, the tight and the loose ones."""

    @abstractmethod
    def factor(self, values: Values) -> Quantity | list[Quantity]:
        """One for all bins, or a list with one for each."""

    def factor_at(self, values: Mapping[str, float]) -> float:
        """Of one that is the same in all bins."""
        return float(np.asarray(self.factor(Numbers({name: np.array([x]) for name, x in values.items()}))))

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


@dataclass(frozen=True, eq=False)
class Function(Scaling):
    """Its factor is a function of other parameters, and its own name is none. One that nothing else defines is a free
    factor. ``kinds`` has those that are of another kind."""

    kind = Kind.FORMULA
    kinds: Mapping[str, Kind] = field(default_factory=dict, kw_only=True)

    @classmethod
    def parameters(cls, uses: Sequence[Use], warnings: list[str]) -> Iterator[ParameterSet]:
        for function in (use.modifier for use in uses):
            for name in function.parameter_names:
                yield ParameterSet.new(name, function.kinds.get(name, Kind.NORMFACTOR))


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
