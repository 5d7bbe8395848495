"""The lines ``nuisance edit``. Their names are regular expressions, or * for all."""

import math
import re
from collections.abc import Iterator, Sequence

from fakemodel.errors import InputError
from fakemodel.frameworks.cards.card import LOG_NORMALS, SHAPE_PDFS, Card, Column, Effect, Nuisance, effect_of
from fakemodel.support.wording import listing, printable, quote


def _matches(pattern: str, name: str) -> bool:
    try:
        return pattern == "*" or re.fullmatch(pattern, name) is not None
    except re.error as error:
        raise InputError(f"{quote(pattern)} is no regular expression: {error}") from None


def _in_quadrature(first: Effect, second: Effect) -> Effect:
    sides = []
    for ours, theirs in zip(map(math.log, first.factors), map(math.log, second.factors)):
        if ours * theirs < 0:
            raise InputError("effects in opposite directions cannot be added in quadrature")
        sides.append(math.exp(math.copysign(math.hypot(ours, theirs), ours + theirs)))
    return Effect(sides[0], sides[1])


class _Edit:
    """One that starts with a process and a channel. Each method returns whether it found anything to do."""

    def __init__(self, card: Card, line: int, process: str, channel: str) -> None:
        self.card, self.line = card, line
        self.columns = [
            column
            for column in card.rates
            if _matches(process, column.process) and _matches(channel.replace("+", r"\+"), column.channel)
        ]

    def _taken(self, pattern: str) -> Iterator[tuple[Nuisance, Column, Effect]]:
        """Each is removed from its line."""
        for nuisance in [own for own in self.card.nuisances if _matches(pattern, own.name)]:
            for column in (column for column in self.columns if column in nuisance.effects):
                yield nuisance, column, nuisance.effects.pop(column)

    def _put(
        self, name: str, pdf: str, column: Column, effect: Effect | None, options: Sequence[str]
    ) -> None:
        if effect is None:
            return
        if pdf == "gmN":
            raise InputError("a gmN cannot be edited")
        nuisance = next((own for own in self.card.nuisances if (own.name, own.pdf) == (name, pdf)), None)
        if nuisance is None:
            self.card.nuisances.append(nuisance := Nuisance(name, pdf, self.line, {}))
        before = nuisance.effects.get(column)
        if before and before.factors != (1, 1) and "overwrite" not in options:
            if "addq" not in options or not pdf.startswith("ln"):
                raise InputError(
                    f"{quote(name)} acts on {quote(column.process)} already; write overwrite, or addq for a lnN"
                )
            effect = _in_quadrature(before, effect)
        nuisance.effects[column] = effect

    def add(self, name: str, pdf: str, value: str, *options: str) -> bool:
        for column in self.columns:
            self._put(name, pdf, column, effect_of(value, name, pdf), options)
        return bool(self.columns)

    def drop(self, name: str, *_: str) -> bool:
        list(self._taken(name))
        return bool(self.columns) and any(_matches(name, own.name) for own in self.card.nuisances)

    def rename(self, old: str, new: str, *_: str) -> bool:
        for nuisance, column, effect in list(self._taken(re.escape(old))):
            self._put(new, nuisance.pdf, column, effect, ["overwrite"])
        return bool(self.columns) and any(own.name == old for own in self.card.nuisances)

    def merge(self, kept: str, other: str, *_: str) -> bool:
        for nuisance, column, effect in (taken := list(self._taken(other))):
            self._put(kept, nuisance.pdf, column, effect, ["addq"])
        return bool(taken)

    def split(self, old: str, first: str, second: str, first_value: str, second_value: str, *_: str) -> bool:
        for nuisance, column, effect in (taken := list(self._taken(old))):
            for name, value in (
                ((first, first_value), (second, second_value)) if effect.factors != (1, 1) else ()
            ):
                self._put(name, nuisance.pdf, column, effect_of(value, name, nuisance.pdf), ["overwrite"])
        return bool(taken)


def _rename_everywhere(card: Card, old: str, new: str) -> bool:
    if old in card.gaussians:
        raise InputError("a param cannot be renamed here; rename it in its own line")
    for nuisance in (found := [own for own in card.nuisances if own.name == old]):
        nuisance.name = new
    return bool(found)


def _freeze(card: Card, pattern: str) -> bool:
    """As in Combine, a pattern that matches a free parameter leaves the constrained ones alone."""
    for names in (card.free, [*(own.name for own in card.nuisances), *card.gaussians]):
        if found := {name for name in names if _matches(pattern, name)}:
            card.frozen |= found
            return True
    return False


def _change_pdf(card: Card, pattern: str, pdf: str) -> bool:
    for nuisance in (found := [own for own in card.nuisances if _matches(pattern, own.name)]):
        if not any({pdf, nuisance.pdf} <= set(kinds) for kinds in (LOG_NORMALS, SHAPE_PDFS)):
            raise InputError(f"a {nuisance.pdf} cannot become a {printable(pdf)}")
        nuisance.pdf = pdf
    return bool(found)


_LEAST_ARGUMENTS = {"add": 5, "drop": 3, "rename": 2, "merge": 4, "split": 7, "freeze": 1, "changepdf": 2}


def edit_nuisances(card: Card, line: int, words: list[str]) -> None:
    action, *given = words[2:] or [""]
    if action not in _LEAST_ARGUMENTS:
        raise InputError(
            f"the edit {quote(action)} cannot be converted; there are {listing(_LEAST_ARGUMENTS)}"
        )
    if len(given) < _LEAST_ARGUMENTS[action] or (action, len(given)) == ("rename", 3):
        raise InputError(f"the edit {action} lacks arguments")
    if action == "add" and given[3] not in (*LOG_NORMALS, *SHAPE_PDFS):
        raise InputError(f"a {printable(given[3])} cannot be added")
    if action == "freeze":
        has_acted = _freeze(card, given[0])
    elif action == "changepdf":
        has_acted = _change_pdf(card, *given[:2])
    elif action == "rename" and len(given) == 2:
        has_acted = _rename_everywhere(card, *given)
    else:
        has_acted = getattr(_Edit(card, line, *given[:2]), action)(*given[2:])
    if not has_acted and "ifexists" not in given:
        card.warnings.append(f"line {line}: the edit {action} matches nothing")
