"""A mutated workspace runs to finite numbers, or gives our own error."""

import copy
import math
import random

import pytest

import fakemodel as fm
from tests.helpers import EXPECTED, reference
from tests.random_workspaces import random_objects, random_plain

SEEDS = [
    *map(reference, EXPECTED),
    random_plain(0),
    random_objects(0, "grouped", (2,)).to_dict(),
    random_objects(0, "free", (2,), 2).to_dict(),
    fm.export(reference("simple")).to_dict(),
]
NUMBERS = [0, 1, -1, 0.5, 2, 1e-12, 1e-300, 1 - 1e-12, 1e6, 1e9, 1e12, 1e99, math.nan]
OTHERS = [
    None,
    True,
    "",
    "mu",
    "w1",
    "2T",
    "0T",
    "fake",
    "tree",
    "shapesys",
    "\x1b[2J$_^",
    [],
    [0],
    {},
    {"value": 1},
]


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


def mutate(spec, rng):
    everything = list(places(spec))
    numbers = [(node, key) for node, key in everything if type(node[key]) in (int, float)]
    kind = rng.random()
    node, key = rng.choice(numbers if kind < 0.6 and numbers else everything)
    if kind < 0.6:
        node[key] = rng.choice(NUMBERS)
    elif kind < 0.7:
        node[key] = copy.deepcopy(rng.choice(OTHERS))
    elif kind < 0.9:
        del node[key]
    else:
        other, other_key = rng.choice(everything)
        node[key] = copy.deepcopy(other[other_key])


def explained_bands(result):
    """Without those that a warning declares infinite."""
    is_open = any("limits are infinite" in text for text in result.warnings)
    return [mu for mu in result.CLs.expected if not (is_open and mu == math.inf)]


def check(seed):
    """Returns whether the mutant could be fitted."""
    rng = random.Random(seed)
    spec = copy.deepcopy(rng.choice(SEEDS))
    for _ in range(rng.randint(1, 2)):
        mutate(spec, rng)
    fitted = False
    for run in (
        lambda: fm.fit(spec, "A").fake_rate.to_dict().values(),
        lambda: fm.fit(spec, gof_toys=3, workers=1).fake_rate.to_dict().values(),
        lambda: explained_bands(fm.limit(spec, rng.choice("ABC"), calculator="asymptotic", gof_toys=0)),
        lambda: [fm.cls(spec, rng.choice("ABC"), mu=3, toys=20, workers=1).CLs],
    ):
        try:
            values = list(run())
        except fm.FakemodelError as error:
            assert str(error)
        else:
            assert all(value is not None and math.isfinite(value) for value in values)
            fitted = True
    return fitted


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_mutants(first):
    assert 5 < sum(map(check, range(first, first + 50))) < 45
