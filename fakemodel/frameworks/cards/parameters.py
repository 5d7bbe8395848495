"""The rateParams, extArgs, params and constraints of a card, as those of a workspace."""

import keyword
import math
from collections import Counter
from collections.abc import Collection, Iterator

from fakemodel.errors import InputError
from fakemodel.frameworks.cards.card import Card, CardFormula, Column
from fakemodel.frameworks.root_formulas import from_root
from fakemodel.model.modifier import Modifier
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.support.json_documents import Json
from fakemodel.support.language.formulas import CONSTANTS, Circle, parameters_in, substituted, written_out
from fakemodel.support.wording import quote, suggest
from fakemodel.workspace.writing import NO_BOUND


def _in_formula(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name) or name in CONSTANTS:
        raise InputError(f"{quote(name)} cannot stand in a formula; give it a name of letters, digits and _")
    return name


class CardParameters:
    """``others`` are the names of the POIs and of the systematics, which a formula may use too."""

    def __init__(self, card: Card, others: Collection[str]) -> None:
        self.card, self._others = card, others
        self._texts = {name: self._translated(formula) for name, formula in card.formulas.items()}
        try:
            self._texts = written_out(self._texts)
        except Circle as circle:
            with card.at(card.formulas[circle.name].line):
                raise
        self.used: set[str] = set()

    def _translated(self, formula: CardFormula) -> str:
        known = {*self.card.free, *self.card.formulas, *self.card.gaussians, *self._others}
        with self.card.at(formula.line):
            text = from_root(formula.text, list(map(_in_formula, formula.arguments)))
            for name in (name for name in parameters_in(text) if name not in known):
                raise InputError(f"no line defines {quote(name)}{suggest(name, known)}")
        return text

    def _is_measured(self, name: str) -> bool:
        return name in self.card.gaussians and self.card.gaussians[name].down == self.card.gaussians[name].up

    def initial_factor(self, column: Column) -> float:
        """The product of its rateParams."""
        card = self.card
        values = dict.fromkeys(self._others, 1.0) | dict.fromkeys((own.name for own in card.nuisances), 0.0)
        values |= {name: own.value for name, own in card.free.items()}
        values |= {name: own.mean for name, own in card.gaussians.items()}
        return math.prod(
            Formula(name, self._texts[name]).factor_at(values) if name in self._texts else values[name]
            for name in card.factors.get(column, ())
        )

    def factors_of(self, column: Column) -> Iterator[Modifier]:
        for name, power in Counter(self.card.factors.get(column, ())).items():
            if name in self._texts or power > 1 or self._is_measured(name):
                with self.card.at((self.card.formulas.get(name) or self.card.free[name]).line):
                    text = self._texts.get(name) or _in_formula(name)
                title = name if name in self._texts else f"times_{name}"
                found: Modifier = (
                    Formula(title, text) if power == 1 else Formula(f"{title}_{power}", f"({text})**{power}")
                )
            else:
                found = NormFactor(name)
            self.used.update(found.parameter_names)
            yield found

    def constraints(self) -> Iterator[Json]:
        for formula, sigma in self.card.constraints:
            yield {"formula": substituted(self._translated(formula), self._texts), "mean": 0, "sigma": sigma}
        for name, (line, mean, down, up, _) in self.card.gaussians.items():
            if name in self.used and down != up:
                with self.card.at(line):
                    step = f"({_in_formula(name)} - {mean!r})"
                yield {
                    "formula": f"maximum({step}, 0) / {up!r} + minimum({step}, 0) / {down!r}",
                    "mean": 0,
                    "sigma": 1,
                }

    def settings(self) -> Iterator[Json]:
        """Call it after all ``factors_of``."""
        card = self.card
        for name in dict.fromkeys([*card.free, *card.gaussians]):
            gaussian = card.gaussians.get(name)
            if name not in self.used or (name in self._others and name not in card.free):
                if name not in self._others:
                    card.warnings.append(f"{quote(name)} acts on nothing, and is left out")
                elif gaussian and gaussian[1:4] != (0, 1, 1):
                    with card.at(gaussian.line):
                        raise InputError(f"{quote(name)} is a systematic too, so its param must be 0 1")
                continue
            if gaussian:
                value, (low, high) = gaussian.mean, gaussian.bounds
            else:
                value, (low, high) = card.free[name].value, card.free[name].bounds or (-NO_BOUND, NO_BOUND)
            entry: Json = {"name": name, "inits": [min(max(value, low), high)], "bounds": [[low, high]]}
            if low == high:
                entry |= {"fixed": True, "bounds": [[low - 1, high + 1]]}
            if gaussian and self._is_measured(name):
                entry |= {"auxdata": [gaussian.mean], "sigmas": [gaussian.up]}
            yield entry
