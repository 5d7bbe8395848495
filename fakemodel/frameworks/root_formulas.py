"""Formulas as ROOT's TFormula reads them."""

import ast
from collections.abc import Mapping
from typing import Any, cast

from fakemodel.support.language.formulas import CONSTANTS, parameters_in
from fakemodel.support.language.syntax import parse

_NAMES = {"abs": "fabs", "arcsinh": "asinh", "minimum": "min", "maximum": "max"}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


def _written(node: Any, names: Mapping[str, str]) -> str:
    if isinstance(node, ast.Constant):
        return repr(float(cast(float, node.value)))  # C++ would divide whole numbers without their remainder
    if isinstance(node, ast.Name):
        return repr(CONSTANTS[node.id]) if node.id in CONSTANTS else names.get(node.id, node.id)
    if isinstance(node, ast.UnaryOp):
        return f"(-{_written(node.operand, names)})"
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", "")
        return f"{_NAMES.get(name, name)}({','.join(_written(argument, names) for argument in node.args)})"
    left, right = _written(node.left, names), _written(node.right, names)
    return (
        f"pow({left},{right})" if isinstance(node.op, ast.Pow) else f"({left}{_SIGNS[type(node.op)]}{right})"
    )


def for_root(text: str, by_place: bool = False) -> str:
    """Without spaces. ``by_place``, the parameters are @0, @1, ... in the order of ``parameters_in``."""
    return _written(parse(text), {name: f"@{i}" for i, name in enumerate(parameters_in(text)) if by_place})
