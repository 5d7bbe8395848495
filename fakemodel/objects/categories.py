"""Categories of objects and their efficiencies."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fakemodel.support.api.public import public
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import listing

Shifts = dict[str, tuple[float, float]]
"""By parameter name, the change of an efficiency at +1 and at -1 sigma."""


@public
@dataclass(frozen=True)
class Efficiency:
    """``value + stat * theta_own + sum of syst[name] * theta_name``, kept within [0, 1].

    Args:
        value: The probability that a loose object is tight.
        stat: Its own statistical error.
        syst: By name, the change at +1 sigma, or ``{"hi": change at +1, "lo": change at -1}``.

    Example:
        >>> fake = fm.Efficiency(0.2, stat=0.02, syst={"heavy_flavour": 0.015})
    """

    value: float
    stat: float = 0.0
    syst: Mapping[str, float | Mapping[str, float]] = field(default_factory=dict)


@public
@dataclass(frozen=True)
class Category:
    """A class of objects that share their efficiencies.

    Args:
        real: The probability that a real object is tight.
        fake: The same for a fake one.
        charge: +1 or -1, for a selection with SS or OS whose events differ in their signs.

    Example:
        >>> barrel = fm.Category("barrel", real=0.8, fake=0.1)
    """

    name: str
    real: float | Efficiency
    fake: float | Efficiency
    charge: int | None = None


def category_to_json(category: Category) -> Json:
    def efficiency(given: float | Efficiency) -> Any:
        if not isinstance(given, Efficiency):
            return given
        errors = {key: value for key, value in (("stat", given.stat), ("syst", given.syst)) if value}
        return {"value": given.value, **errors} if errors else given.value

    return {
        "name": category.name,
        "real_efficiency": efficiency(category.real),
        "fake_efficiency": efficiency(category.fake),
    } | ({} if category.charge is None else {"charge": category.charge})


@dataclass(frozen=True)
class Measured:
    """An efficiency as the engine reads it: its own ``stat`` is one more named shift."""

    value: float
    shifts: Shifts

    @property
    def slopes(self) -> dict[str, float]:
        return {name: (hi - lo) / 2 for name, (hi, lo) in self.shifts.items()}


def one_sided(shifts: Iterable[Shifts]) -> list[str]:
    """A warning for the sources whose two sides move an efficiency the same way, if there are any."""
    names = sorted({name for entry in shifts for name, (hi, lo) in entry.items() if hi * lo > 0})
    text = (
        f"up and down of {listing(names)} move an efficiency the same way, and the matrix method takes only half "
        "their difference; they are signed changes, so is a minus missing?"
    )
    return [text] if names else []


def own_parameter(category: str, key: str) -> str:
    return f"{category}.{key}"


def read_category(entry: Json) -> Category:
    real, fake = (
        Efficiency(**given) if isinstance(given, dict) else given
        for given in (entry["real_efficiency"], entry["fake_efficiency"])
    )
    return Category(entry["name"], real, fake, entry.get("charge"))


def measured_efficiencies(category: Category) -> tuple[Measured, Measured]:
    """The real and the fake one."""

    def measured(given: float | Efficiency, key: str) -> Measured:
        if not isinstance(given, Efficiency):
            return Measured(float(given), {})
        sources = dict(given.syst)
        if given.stat:
            sources[own_parameter(category.name, key)] = given.stat
        shifts = {
            name: (s["hi"], s["lo"]) if isinstance(s, Mapping) else (s, -s) for name, s in sources.items()
        }
        return Measured(float(given.value), shifts)

    return measured(category.real, "real_efficiency"), measured(category.fake, "fake_efficiency")


class CategoryTable:
    """All the categories of a model. ``nominal`` is (categories, real or fake)."""

    def __init__(self, categories: Sequence[Category] = ()) -> None:
        self.categories = categories
        self.names = [category.name for category in categories]
        self.efficiencies = list(map(measured_efficiencies, categories))
        self.nominal = np.array([[measured.value for measured in pair] for pair in self.efficiencies])
