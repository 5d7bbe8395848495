"""The shapes of the paper's likelihood, which spread a sample's events over the event categories."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from fakemodel.model.modifier import Modifier, Use
from fakemodel.model.parameters import Kind, ParameterSet
from fakemodel.objects.shape_reading import read_shape
from fakemodel.objects.shapes import Shape
from fakemodel.support.json_documents import Json


def shape_parameters(shape: Shape) -> Iterator[ParameterSet]:
    for key in (key for key in shape.values if key in shape.floating):
        item = ParameterSet.new(
            f"{shape.name}.{key}", Kind.PI if key == "pi" else Kind.SHARES, shape.labels[key]
        )
        item.inits = shape.values[key].copy()
        if item.kind is Kind.SHARES:
            item.blocks = [block for block in shape.blocks(key) if len(block) > 1]
            if not item.blocks:
                continue
            item.fixed[:] = True
            item.fixed[np.concatenate(item.blocks)] = False
        yield item
    for key, errors in shape.stat.items():
        if uncertain := [shape.labels[key][i] for i in np.flatnonzero(errors).tolist()]:
            yield ParameterSet.new(f"{shape.name}.{key}_stat", Kind.SHARE_ERRORS, uncertain)
    for name in dict.fromkeys(name for by_name in shape.syst.values() for name in by_name):
        yield ParameterSet.new(name, Kind.THETA)
    if shape.pooling and shape.pooling.tilt_names:
        yield ParameterSet.new(f"{shape.name}.tilts", Kind.TILTS, shape.pooling.tilt_names)


@dataclass(frozen=True, eq=False)
class ShapeModifier(Modifier):
    """It changes no tight yield."""

    kind = Kind.SHARES
    definition: Json
    categories: Sequence[str]

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        return cls(name, data, categories)

    @property
    def data(self) -> Json:
        return self.definition

    @cached_property
    def shape(self) -> Shape:
        shape = read_shape(self.to_json(), self.categories)
        assert shape is not None
        return shape

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ()

    @classmethod
    def parameters(cls, uses: Sequence[Use], warnings: list[str]) -> Iterator[ParameterSet]:
        return shape_parameters(uses[0].modifier.shape)


class TreeShape(ShapeModifier):
    type = "tree"


class CompositionShape(ShapeModifier):
    type = "composition"


class GroupedShape(ShapeModifier):
    type = "grouped"


class FreeShape(ShapeModifier):
    type = "free"


class PooledShape(ShapeModifier):
    type = "pooled"
