"""What a data card says."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from fakemodel.errors import InputError
from fakemodel.support.wording import quote

LOG_NORMALS = ("lnN", "lnU")
SHAPE_PDFS = tuple(f"shape{kind}{end}" for kind in ("", "N", "2", "N2") for end in ("", "?"))


class Column(NamedTuple):
    channel: str
    process: str


class Effect(NamedTuple):
    """One cell of a systematic's line: a number, or the two of ``down/up``."""

    up: float
    down: float | None = None
    histogram: str = ""  # the $SYSTEMATIC in the names of its shapes

    @property
    def factors(self) -> tuple[float, float]:
        """As a log-normal, at +1 and -1 sigma."""
        return self.up, 1 / self.up if self.down is None else self.down


@dataclass
class Nuisance:
    name: str
    pdf: str
    line: int
    effects: dict[Column, Effect]
    count: int = 0  # of a gmN


class Shapes(NamedTuple):
    line: int
    file: str
    nominal: str = ""
    varied: str = ""


class FreeParameter(NamedTuple):
    """Of a rateParam or an extArg."""

    line: int
    value: float
    bounds: tuple[float, float] | None


class CardFormula(NamedTuple):
    line: int
    text: str  # as ROOT has it
    arguments: list[str]


class Gaussian(NamedTuple):
    """A ``param`` line."""

    line: int
    mean: float
    down: float
    up: float
    bounds: tuple[float, float]


class BinStatistics(NamedTuple):
    """An ``autoMCStats`` line."""

    threshold: float
    with_signal: bool
    splits_shapes: bool  # into norm and form


@dataclass
class Card:
    source: str
    channels: list[str] = field(default_factory=list)
    observed: dict[str, float] = field(default_factory=dict)
    rates: dict[Column, float] = field(default_factory=dict)
    rate_line: int = 0
    signals: list[str] = field(default_factory=list)
    shapes: dict[Column, Shapes] = field(default_factory=dict)  # either name may be *
    nuisances: list[Nuisance] = field(default_factory=list)
    factors: dict[Column, list[str]] = field(default_factory=dict)  # the names of its rateParams
    free: dict[str, FreeParameter] = field(default_factory=dict)
    formulas: dict[str, CardFormula] = field(default_factory=dict)
    gaussians: dict[str, Gaussian] = field(default_factory=dict)
    constraints: list[tuple[CardFormula, float]] = field(default_factory=list)  # with their sigmas
    groups: dict[str, list[str]] = field(default_factory=dict)
    statistics: dict[str, BinStatistics] = field(default_factory=dict)  # by channel
    frozen: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        """An ``InputError`` within it gets that line."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.source}: line {line}: {error}") from None


def card_number(text: str) -> float:
    try:
        if abs(value := float(text)) < 1e30:
            return value
    except ValueError:
        pass
    raise InputError(f"{quote(text)} is no finite number")


def effect_of(text: str, name: str, pdf: str) -> Effect | None:
    """None for a cell without one."""
    if not text.strip("-"):
        return None
    *down, up = map(card_number, text.split("/", 1))
    if down and not (pdf in ("lnN", "lnU") or pdf.endswith("?")):
        raise InputError(f"only a log-normal has two sides, and {quote(text)} is a cell of a {pdf}")
    if up < 0 or (down and min(up, *down) <= 0):
        raise InputError(f"the effect {quote(text)} must be positive")
    return Effect(up, down[0] if down else None, name) if up else None
