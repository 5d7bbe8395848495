"""Cuts that a region's ``objects`` makes always true. They are meant as vetoes on further objects, and veto nothing."""

import ast
from collections.abc import Iterator

import numpy as np

from fakemodel.analysis.plan import RegionPlan
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Column
from fakemodel.ntuples.collections.definitions import LOOSE_OBJECTS
from fakemodel.ntuples.expressions import OBJECTS, evaluate
from fakemodel.ntuples.layout import Layout
from fakemodel.support.language.syntax import parse
from fakemodel.support.wording import quote


def _conditions(node: ast.expr, layout: Layout) -> Iterator[ast.expr]:
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        for part in node.values:
            yield from _conditions(part, layout)
    elif isinstance(node, ast.Name) and node.id in layout.variables:
        yield from _conditions(parse(layout.variables[node.id]), layout)
    else:
        yield node


def _is_always_true(condition: str, region: RegionPlan, layout: Layout) -> bool:
    """In an event for each number of tight objects that the selection takes, and of which nothing else is known."""
    assert region.objects
    numbers = np.flatnonzero(region.selection.counts.by_tight(region.objects))
    counts = np.full(len(numbers), region.objects)
    tight = Column((np.arange(region.objects) < numbers[:, None]).ravel(), counts)
    every = Column(np.ones(counts.sum(), bool), counts)
    known = {OBJECTS: Column(counts), LOOSE_OBJECTS: every, "tight": tight, f"{LOOSE_OBJECTS}.tight": tight}

    def lookup(name: str, text: bool) -> Column:
        if name in layout.variables:
            return evaluate(layout.variables[name], lookup)
        if name not in known:
            raise InputError(name)
        return known[name]

    try:
        return bool(np.all(evaluate(condition, lookup).values))
    except InputError:
        return False


def lost_vetoes(region: RegionPlan, layout: Layout) -> Iterator[str]:
    for node in (
        _conditions(parse(region.cut), layout) if region.cut and region.objects and not region.parent else ()
    ):
        if not isinstance(node, ast.Constant) and _is_always_true(
            condition := ast.unparse(node), region, layout
        ):
            yield (
                f"region {quote(region.name)}: {quote(condition)} is always true, since it sees only the "
                f"{region.objects} leading objects. To veto others, use further, as in count(further.tight) == 0"
            )
