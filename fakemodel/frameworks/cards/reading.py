"""From the text of a data card to a ``Card``."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from fakemodel.errors import InputError
from fakemodel.frameworks.cards.card import (
    LOG_NORMALS,
    SHAPE_PDFS,
    BinStatistics,
    Card,
    CardFormula,
    Column,
    FreeParameter,
    Gaussian,
    Nuisance,
    Shapes,
    card_number,
    effect_of,
)
from fakemodel.frameworks.cards.edits import edit_nuisances
from fakemodel.support.files import PathLike, read_text, source_name
from fakemodel.support.spreadsheets import is_number
from fakemodel.support.wording import listing, plural, quote, suggest

PARAM_REACH = 4  # sigma: the range of a param that states none

Line = tuple[int, list[str]]


def _lines(text: str) -> Iterator[Line]:
    for number, line in enumerate(re.split(r"\r\n?|\n", text.replace("\0", "")), 1):
        if (words := line.partition("#")[0].split()) and not words[0].startswith("--"):
            yield number, words


def _needs(words: list[str], least: int, most: int, form: str) -> None:
    if not least <= len(words) <= most:
        raise InputError(f"write it as: {form}")


def _range(text: str) -> tuple[float, float]:
    if not (found := re.fullmatch(r"\[([^,]+),([^,]+)\]", text)):
        raise InputError(f"{quote(text)} is no range; write [low,high] without spaces")
    low, high = map(card_number, found.groups())
    if low > high:
        raise InputError(f"the range {text} runs backwards")
    return low, high


class _Header:
    """The lines up to that of the rates. Combine skips any other text among them."""

    def __init__(self, card: Card) -> None:
        self.card = card
        self.declared: dict[str, tuple[int, int]] = {}  # imax, jmax and kmax: their lines and numbers
        self._bins: list[str] = []
        self._observed: list[float] = []
        self._processes: list[list[str]] = []

    def _add_shapes(self, line: int, words: list[str]) -> None:
        _needs(words, 4, 6, "shapes PROCESS CHANNEL FILE NOMINAL [VARIED]")
        if (column := Column(words[2], words[1])) in self.card.shapes:
            raise InputError(
                f"line {self.card.shapes[column].line} has the shapes of that process and channel too"
            )
        self.card.shapes[column] = Shapes(line, *words[3:])

    def _add_rates(self, rates: list[str]) -> None:
        card = self.card
        if len(self._processes) != 2:
            raise InputError("two process lines must come first: one with names, and one with numbers")
        is_numbers = [all(re.fullmatch(r"[-+]?\d+", word) for word in words) for words in self._processes]
        if not any(is_numbers):
            raise InputError("neither process line has whole numbers alone")
        names, numbers = self._processes if is_numbers[1] else self._processes[::-1]
        if len(lengths := {len(own) for own in (self._bins, names, numbers, rates)}) > 1:
            raise InputError(
                f"the lines bin, process and rate have from {min(lengths)} to {max(lengths)} columns"
            )
        card.channels = card.channels or list(dict.fromkeys(self._bins))
        for channel, process, rate in zip(self._bins, names, rates):
            if channel not in card.channels:
                raise InputError(
                    f"the channel {quote(channel)} has no observation{suggest(channel, card.channels)}"
                )
            if Column(channel, process) in card.rates:
                raise InputError(f"the process {quote(process)} comes twice in the channel {quote(channel)}")
            card.rates[Column(channel, process)] = card_number(rate)
        card.signals = list(dict.fromkeys(name for name, number in zip(names, numbers) if int(number) <= 0))
        if both := [name for name, number in zip(names, numbers) if int(number) > 0 and name in card.signals]:
            raise InputError(f"{quote(both[0])} is a signal in one channel and a background in another")
        if self._observed and len(self._observed) != len(card.channels):
            raise InputError(
                f"there are {plural(len(self._observed), 'observation')} for {plural(len(card.channels), 'channel')}"
            )
        card.observed = dict(zip(card.channels, self._observed))

    def add(self, line: int, words: list[str]) -> None:
        key, *values = words
        if key in ("imax", "jmax", "kmax") and values and values[0] != "*":
            self.declared[key] = line, int(card_number(values[0]))
        elif key == "shapes":
            self._add_shapes(line, words)
        elif key == "bin":
            self._bins = values
        elif key in ("observation", "Observation"):
            self._observed, self.card.channels = list(map(card_number, values)), self._bins
            if len(set(self._bins)) < len(self._bins):
                raise InputError("a channel is named twice in the bin line before it")
        elif key == "process":
            self._processes.append(values)
        elif key == "rate":
            self._add_rates(values)
            self.card.rate_line = line


def _add_nuisance(card: Card, line: int, words: list[str]) -> None:
    given, pdf, *cells = words
    name = given.removesuffix("[nofloat]")
    name = f"theta{name}" if name[:1].isdigit() else name
    if given.endswith("[nofloat]"):
        card.frozen.add(name)
    count = card_number(cells.pop(0)) if pdf == "gmN" and cells else 0
    if count < 0 or count != int(count):
        raise InputError("a gmN starts with the number of events in its control region")
    if len(cells) < len(card.rates):
        raise InputError(f"it has {plural(len(cells), 'cell')} for {plural(len(card.rates), 'column')}")
    if (extra := cells[len(card.rates) :]) and (is_number(extra[0]) or extra[0] == "-"):
        card.warnings.append(
            f"line {line} has more cells than there are columns; as in Combine, the last are ignored"
        )
    effects = {
        column: effect for column, cell in zip(card.rates, cells) if (effect := effect_of(cell, name, pdf))
    }
    card.nuisances.append(Nuisance(name, pdf, line, effects, int(count)))


def _add_free(card: Card, line: int, name: str, value: str, bounds: str | None = None) -> None:
    """The first line of a name gives its settings."""
    if ":" in value:
        raise InputError(
            "a parameter or function from a RooWorkspace cannot be read; write its value or formula"
        )
    start = card_number(value)
    span = (start, start) if bounds == "[const]" else _range(bounds) if bounds else None
    if span and not span[0] <= start <= span[1]:
        raise InputError(f"the value {value} lies outside its range")
    card.free.setdefault(name, FreeParameter(line, start, span))


def _add_rate_parameter(card: Card, line: int, words: list[str]) -> None:
    _needs(words, 5, 6, "NAME rateParam CHANNEL PROCESS VALUE [RANGE], or with a FORMULA and its ARGUMENTS")
    name, _, channels, processes, *given = words
    for pattern, known in ((channels, card.channels), (processes, [column.process for column in card.rates])):
        if not any(fnmatchcase(own, pattern) for own in known):
            raise InputError(f"no channel or process matches {quote(pattern)}{suggest(pattern, known)}")
    for column in card.rates:
        if fnmatchcase(column.channel, channels) and fnmatchcase(column.process, processes):
            card.factors.setdefault(column, []).append(name)
    if len(given) == 2 and not given[1].startswith("["):
        card.formulas.setdefault(name, CardFormula(line, given[0], given[1].split(",")))
    else:
        _add_free(card, line, name, *given)


def _add_gaussian(card: Card, line: int, words: list[str]) -> None:
    _needs(words, 4, 5, "NAME param MEAN SIGMA [RANGE], where SIGMA may be -DOWN/+UP")
    mean, widths = card_number(words[2]), [abs(card_number(text)) for text in words[3].split("/", 1)]
    if not min(widths) > 0:
        raise InputError("its sigma must be above 0")
    down, up = widths[0], widths[-1]
    bounds = _range(words[4]) if len(words) == 5 else (mean - PARAM_REACH * down, mean + PARAM_REACH * up)
    card.gaussians[words[0]] = Gaussian(line, mean, down, up, bounds)


def _add_constraint(card: Card, line: int, words: list[str]) -> None:
    _needs(words, 4, 5, "NAME constr FORMULA {ARGUMENTS} SIGMA")
    arguments = words[3].strip("{}").split(",") if len(words) == 5 else []
    named = re.fullmatch(r"\w+\[([^,]+)\]", words[-1])  # such as delta[0.1]
    sigma = card_number(named[1] if named else words[-1])
    if not sigma > 0:
        raise InputError("its sigma must be above 0")
    card.constraints.append((CardFormula(line, words[2], arguments), sigma))


def _add_group(card: Card, line: int, words: list[str]) -> None:
    if words[2:3] != ["+=" if words[0] in card.groups else "="]:
        raise InputError("a group is first made with =, and then extended with +=")
    card.groups.setdefault(words[0], []).extend(words[3:])


def _add_statistics(card: Card, line: int, words: list[str]) -> None:
    _needs(words, 3, 5, "CHANNEL autoMCStats THRESHOLD [INCLUDE_SIGNAL] [HIST_MODE]")
    threshold, with_signal, mode = map(card_number, [*words[2:], *["0", "1"][len(words) - 3 :]])
    if mode not in (1, 2):
        raise InputError("its hist-mode must be 1 or 2")
    if not (channels := [name for name in card.channels if fnmatchcase(name, words[0])]):
        raise InputError(f"no channel matches {quote(words[0])}{suggest(words[0], card.channels)}")
    card.statistics |= dict.fromkeys(channels, BinStatistics(threshold, bool(with_signal), mode == 1))


def _add_external(card: Card, line: int, words: list[str]) -> None:
    _needs(words, 3, 4, "NAME extArg VALUE [RANGE]")
    _add_free(card, line, words[0], *words[2:])


_READERS = {
    **dict.fromkeys((*LOG_NORMALS, "gmN", *SHAPE_PDFS), _add_nuisance),
    "rateParam": _add_rate_parameter,
    "extArg": _add_external,
    "param": _add_gaussian,
    "constr": _add_constraint,
    "group": _add_group,
    "autoMCStats": _add_statistics,
    "edit": edit_nuisances,
    "flatParam": lambda *_: None,  # any parameter without a constraint is free
}


_KINDS = [kind for kind in _READERS if kind not in SHAPE_PDFS[4:]]


def _check_numbers(card: Card, declared: dict[str, tuple[int, int]], is_edited: bool) -> None:
    """They show a card that was cut short."""
    found = {
        "imax": len(card.channels),
        "jmax": len({column.process for column in card.rates}) - 1,
        "kmax": len(card.nuisances) + len(card.gaussians) + len(card.constraints),
    }
    for key, (line, number) in declared.items():
        if number != found[key] and not (key == "kmax" and is_edited):
            with card.at(line):
                raise InputError(f"{key} is {number}, and the card has {found[key]}; correct it, or write *")


def read_card(path: PathLike) -> Card:
    card = Card(source_name(path))
    header, is_edited = _Header(card), False
    for line, words in _lines(read_text(path)):
        with card.at(line):
            if not card.rate_line:
                header.add(line, words)
            elif len(words) > 1 and words[1] not in _READERS:
                raise InputError(
                    f"a line of the kind {quote(words[1])} cannot be converted; those that can are "
                    f"{listing(_KINDS, 20)}"
                )
            elif len(words) > 1:
                _READERS[words[1]](card, line, words)
                is_edited |= words[1] == "edit"
    if not card.rate_line:
        raise InputError(f"{card.source}: it has no line that starts with rate, so it is no data card")
    _check_numbers(card, header.declared, is_edited)
    return card
