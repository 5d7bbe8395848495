"""``staterror``: a factor on each bin, with a Gaussian constraint. The samples of a channel may share it."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fakemodel.model.modifier import Modifier, PlainFactor, Quantity, Use, Values, wrong_sizes
from fakemodel.model.parameters import Kind, ParameterSet
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import quote


@dataclass(frozen=True, eq=False)
class StatError(PlainFactor):
    """Each channel has parameters of its own, unless it ``follows`` another: the loose events of a simulation move
    with its tight ones. Unlike in pyhf, a negative yield keeps its uncertainty."""

    type = "staterror"
    kind = Kind.STATERROR
    errors: Array
    follows: str | None = None

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        return cls(name, np.array(data, float))

    @property
    def data(self) -> list[float]:
        return list(self.errors.tolist())

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        return wrong_sizes(bins, data=self.errors)

    @classmethod
    def _relative_errors(cls, uses: Sequence[Use], warnings: list[str]) -> Array:
        """Of the sum of the samples of one channel."""
        total = np.abs(np.sum([use.nominal for use in uses], axis=0))
        error = np.sqrt(np.sum([use.modifier.errors**2 for use in uses], axis=0))
        is_empty = total <= 1e-12 * error
        for b in np.flatnonzero(is_empty & (error > 0)):
            samples = ", ".join(quote(use.sample) for use in uses)
            warnings.append(
                f"channel {quote(uses[0].channel)}, sample {samples}, bin {b}: {cls.type} "
                f"{quote(uses[0].modifier.name)} scales a yield of 0, so its {error[b]:.3g} has no effect; give the "
                "bin a small yield, or use a histosys"
            )
        return ratio(error, np.where(is_empty, 0, total))

    @classmethod
    def parameters(cls, uses: Sequence[Use], warnings: list[str]) -> Iterator[ParameterSet]:
        first: dict[str, int] = {}
        relative: list[float] = []
        for channel in sorted({use.channel for use in uses if not use.modifier.follows}):
            first[channel] = len(relative)
            relative += list(cls._relative_errors([use for use in uses if use.channel == channel], warnings))
        item = ParameterSet.new(uses[0].modifier.name, cls.kind, range(len(relative)))
        item.first = first | {
            use.channel: first[use.modifier.follows] for use in uses if use.modifier.follows
        }
        item.fixed = np.array(relative) < 1e-7
        item.widths = np.where(item.fixed, 0, relative)
        yield item

    def factor(self, values: Values) -> list[Quantity]:
        return values.by_bin(self.name)

    def in_one_bin(self, nominal: Array) -> Modifier:
        return dataclasses.replace(self, errors=np.linalg.norm(self.errors, axis=0, keepdims=True))
