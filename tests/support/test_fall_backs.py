"""What rests on the internals of Numba and of uproot gives way when those change."""

import sys
import types
from typing import NamedTuple

import numba
import numpy as np
import pytest

from fakemodel.likelihood.compiler import deferring, jit, passing, pipeline, references
from fakemodel.support.root import local_source
from fakemodel.support.root.files import open_root
from tests.small_ntuples import write_tree


class Pair(NamedTuple):
    left: float
    right: float


@pytest.mark.parametrize("change", ["import", "call"])
def test_tuples_pass_by_value_under_another_numba(monkeypatch, request, change):
    if change == "import":
        monkeypatch.setitem(sys.modules, references.__name__, None)
    else:
        monkeypatch.delattr(references, "cgutils")
    passing.way_of_passing.cache_clear()
    request.addfinalizer(passing.way_of_passing.cache_clear)
    by_reference, product = passing.by_reference, numba.njit(lambda pair: pair.left * pair.right)
    assert passing.way_of_passing() is not references.on_stack
    assert numba.njit(lambda pair: product(by_reference(pair)))(Pair(2.0, 3.5)) == 7


@pytest.mark.parametrize("change", [None, "import", "call"])
def test_kernels_compile_under_another_numba(monkeypatch, request, change):
    if change == "import":
        monkeypatch.setitem(sys.modules, deferring.__name__, None)
    elif change == "call":
        monkeypatch.delattr(deferring, "Linkage")
    pipeline.can_defer.cache_clear()
    request.addfinalizer(pipeline.can_defer.cache_clear)
    square = jit.kernel(lambda x: x * x)
    fourth = jit.kernel(lambda x: square(square(x)))
    assert numba.njit(lambda x: fourth(x) + square(x))(3.0) == 90
    assert pipeline.can_defer() == (change is None)


@pytest.mark.parametrize("change", ["import", "call"])
def test_root_files_open_under_another_uproot(monkeypatch, tmp_path, change):
    if change == "import":
        monkeypatch.setitem(sys.modules, local_source.__name__, None)
    else:
        monkeypatch.setattr(local_source, "TrivialFuture", lambda data, new_argument: None)
    with open_root(write_tree(tmp_path / "events.root", {"x": np.arange(3.0)})) as file:
        assert not isinstance(file.file.source, local_source.LocalFile)
        assert file["Events"]["x"].array().tolist() == [0, 1, 2]


def test_kernels_are_kept_under_another_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "fakemodel.likelihood.compiler.caching", None)
    compiled = jit.entry(lambda x: 2 * x)
    assert (compiled(2), bool(compiled.stats.cache_path)) == (4, True)


def test_numba_compiles_a_function_without_a_module():
    function = types.FunctionType((lambda x: 2 * x).__code__, {})
    assert numba.njit(function)(2) == 4
