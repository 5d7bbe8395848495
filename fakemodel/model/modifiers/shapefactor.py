"""``shapefactor``: a free factor on each bin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fakemodel.model.modifier import Modifier, PlainFactor, Quantity, Use, Values
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.parameters import Kind, ParameterSet
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote


@dataclass(frozen=True, eq=False)
class ShapeFactor(PlainFactor):
    type = "shapefactor"
    kind = Kind.SHAPEFACTOR

    @classmethod
    def parameters(cls, uses: Sequence[Use], warnings: list[str]) -> Iterator[ParameterSet]:
        """Channels share their first bins, their second bins, and so on."""
        name = uses[0].modifier.name
        sizes = [len(use.nominal) for use in sorted(uses, key=lambda use: use.channel)]
        if len(set(sizes)) > 1:
            text = (
                f"shapefactor {quote(name)} is shared by channels of unequal size, bin by bin from the first"
            )
            if sizes[0] < max(sizes):
                text += (
                    ". pyhf sizes it by the first channel in alphabetical order and scales the further bins by an "
                    "unrelated parameter, so its result differs; rename the largest channel to come first"
                )
            warnings.append(text)
        yield ParameterSet.new(name, cls.kind, range(max(sizes)))

    def factor(self, values: Values) -> list[Quantity]:
        return values.by_bin(self.name)

    def in_one_bin(self, nominal: Array) -> Modifier:
        return NormFactor(self.name)
