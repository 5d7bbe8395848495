"""Formulas to and from the language of ROOT's TFormula."""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

from fakemodel.errors import InputError
from fakemodel.support.language.formulas import CONSTANTS, check_formula, parameters_in
from fakemodel.support.language.syntax import parse
from fakemodel.support.wording import plural, quote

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


class _FromRoot(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = getattr(node.func, "id", "").lower()
        if name in ("pow", "power") and len(node.args) == 2:
            return ast.BinOp(node.args[0], ast.Pow(), node.args[1])
        if name == "pi" and not node.args:
            return ast.Name(name)
        ours = {theirs: own for own, theirs in _NAMES.items()}.get(name, name)
        return ast.Call(ast.Name(ours), node.args, []) if name else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        first, second = (getattr(side, "value", None) for side in (node.left, node.right))
        if (
            isinstance(node.op, ast.Div)
            and isinstance(first, int)
            and isinstance(second, int)
            and second
            and first % second
        ):
            raise InputError(
                f"C++ drops the remainder of {first}/{second}; write {first}.0/{second}, or the whole number"
            )
        return self.generic_visit(node)


def from_root(text: str, arguments: Sequence[str]) -> str:
    """@0 and x[0] stand for the first of the ``arguments``."""

    def argument(found: re.Match[str]) -> str:
        if (place := int(found[1] or found[2])) >= len(arguments):
            raise InputError(f"its formula has {found[0]}, and only {plural(len(arguments), 'argument')}")
        return arguments[place]

    plain = re.sub(r"@(\d{1,6})|\bx\[(\d{1,6})\]", argument, text.strip("\"'"))
    plain = re.sub(r"\b(TMath|std)::", "", plain).replace("^", "**")
    try:
        ours = ast.unparse(_FromRoot().visit(ast.parse(plain, mode="eval")))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"the formula {quote(text)} cannot be read") from None
    check_formula(ours)
    return ours
