"""``shapesys``: a factor on each bin of one sample, with a Poisson constraint."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fakemodel.model.modifier import Use
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import Kind, ParameterSet
from fakemodel.support.arrays import ratio


@dataclass(frozen=True, eq=False)
class ShapeSys(StatError):
    type = "shapesys"
    kind = Kind.SHAPESYS

    @classmethod
    def parameters(cls, uses: Sequence[Use], warnings: list[str]) -> Iterator[ParameterSet]:
        """A relative error e is a count of 1 / e^2."""
        for item in super().parameters(uses, warnings):
            item.widths = ratio(1, item.widths**2)
            item.auxdata = item.widths.copy()
            yield item
