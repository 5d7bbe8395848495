"""Categories of objects and their efficiencies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fakemodel.support.json_documents import Json
from fakemodel.support.wording import listing

Shifts = dict[str, tuple[float, float]]
"""By parameter name, the change of an efficiency at +1 and at -1 sigma."""


@dataclass(frozen=True)
class Efficiency:
    """``value + stat * theta_own + sum of syst[name] * theta_name``, kept within [0, 1].

    A systematic is the change at +1 sigma, or ``{"hi": change at +1, "lo": change at -1}``.
    """

    value: float
    stat: float = 0.0
    syst: Mapping[str, float | Mapping[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Category:
    """A class of objects, with the probabilities that a real and a fake one are tight.

    A selection with SS or OS needs the ``charge``, +1 or -1.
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


def read_efficiencies(category: Json) -> tuple[Measured, Measured]:
    """The real and the fake efficiency of a category in JSON."""

    def read(key: str) -> Measured:
        given = category[key]
        if not isinstance(given, dict):
            return Measured(float(given), {})
        sources = dict(given.get("syst", {}))
        if given.get("stat"):
            sources[own_parameter(category["name"], key)] = given["stat"]
        shifts = {name: (s["hi"], s["lo"]) if isinstance(s, dict) else (s, -s) for name, s in sources.items()}
        return Measured(float(given["value"]), shifts)

    return read("real_efficiency"), read("fake_efficiency")
