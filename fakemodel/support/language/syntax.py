"""What an expression may say: a small part of Python's syntax, which is interpreted and never executed."""

import ast
import copy
import functools
import re

from fakemodel.errors import InputError
from fakemodel.support.wording import quote, suggest

UNARY = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsinh", "isnan")

BINARY = ("arctan2", "hypot", "minimum", "maximum")

ARGUMENTS = {
    **dict.fromkeys((*UNARY, "sum", "prod", "count", "min", "max", "argmin", "argmax", "any", "all"), 1),
    **dict.fromkeys((*BINARY, "delta_phi"), 2),
    **dict.fromkeys(("where", "mass"), 3),
    **dict.fromkeys(("delta_r", "nearest_delta_r"), 4),  # an eta and a phi, twice
}

_BITS = (ast.BitAnd, ast.BitOr, ast.RShift, ast.LShift)
_NODES = (
    ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Subscript,
    ast.Slice,
    ast.And, ast.Or, ast.Not, ast.Invert, ast.USub, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod,
    ast.FloorDiv, *_BITS, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq,
)  # fmt: skip

INDEX_RULE = "an index must be 0, 1, 2, ..., a branch as in Jet_btag[jetIdx], or a test as in pt[tight]"

FUNCTIONS = frozenset(ARGUMENTS)


def _field(things: ast.expr, name: str) -> ast.expr:
    """That field of a collection, or of a part of one. Within the brackets, names are its fields too."""
    if isinstance(things, ast.Name):
        return ast.Name(f"{things.id}.{name}", ast.Load())
    if not isinstance(things, ast.Subscript):
        raise InputError(f"only a collection has a field such as {name}, as in jets.pt or objects[tight].pt")
    whole, index = things.value, copy.deepcopy(things.slice)
    functions = [node.func for node in ast.walk(index) if isinstance(node, ast.Call)]
    for node in ast.walk(index):
        if isinstance(node, ast.Name) and node not in functions and "." not in node.id:
            if not isinstance(whole, ast.Name):
                raise InputError("write the names in a second pair of brackets in full, as in jets.pt")
            node.id = f"{whole.id}.{node.id}"
    return ast.Subscript(_field(whole, name), index, ast.Load())


class _Fields(ast.NodeTransformer):
    """After it, a field is a name with a dot in it, and each ``delta_r`` is one of four angles."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return _field(self.visit(node.value), node.attr)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if getattr(node.func, "id", "") != "delta_r" or len(node.args) == 4:
            return node
        if len(node.args) not in (1, 2):
            raise InputError("write delta_r(others) within a collection, or delta_r(first, second)")
        angles = [_field(things, name) for things in node.args for name in ("eta", "phi")]
        if len(node.args) == 2:
            return ast.Call(node.func, angles, node.keywords)
        own: list[ast.expr] = [ast.Name(name, ast.Load()) for name in ("eta", "phi")]
        return ast.Call(ast.Name("nearest_delta_r", ast.Load()), own + angles, node.keywords)


def _check(node: ast.AST) -> None:
    if not isinstance(node, _NODES):
        raise InputError(
            "write a power as **" if isinstance(node, ast.BitXor) else f"{type(node).__name__} is not allowed"
        )
    if isinstance(node, ast.Constant) and not (
        isinstance(node.value, str) or (isinstance(node.value, int | float) and abs(node.value) < 2**64)
    ):
        raise InputError("a constant must be text, or a number below 2**64")
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", "")
        if (
            name in ARGUMENTS
            and len(node.args) != ARGUMENTS[name]
            and not (name == "count" and not node.args)
        ):
            raise InputError(f"the number of arguments of {name} must be {ARGUMENTS[name]}")
        if not name:
            raise InputError(f"unknown function {quote(name)}{suggest(name, ARGUMENTS)}")
    if isinstance(node, ast.Slice):
        ends = [end for end in (node.lower, node.upper) if end]
        if node.step or any(type(getattr(end, "value", None)) is not int for end in ends):
            raise InputError("a slice is written as x[:2], x[1:] or x[1:3]")
    if isinstance(node, ast.Subscript):
        is_place = type(getattr(node.slice, "value", None)) is int
        if not is_place and isinstance(getattr(node.slice, "operand", node.slice), ast.Constant):
            raise InputError(INDEX_RULE)
    if isinstance(node, ast.Compare) and any(
        type(getattr(n, "op", None)) in _BITS for n in node.comparators[:-1]
    ):
        raise InputError("& and | bind before a comparison; write and, or, or add brackets")


@functools.lru_cache(10_000)
def parse(text: str) -> ast.expr:
    plain = " ".join(text.replace("&&", " and ").replace("||", " or ").split())
    try:
        tree: ast.expr = ast.parse(plain, mode="eval").body
        if "." in plain or "delta_r" in plain:
            tree = _Fields().visit(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if re.search(r"!(?!=)", plain):
            raise InputError(
                "write not x for ROOT's !x. Its && and || may stay, or become and and or"
            ) from None
        raise InputError(f"not an expression ({getattr(error, 'msg', 'too deep')})") from None
    for node in ast.walk(tree):
        _check(node)
    return tree


@functools.lru_cache(10_000)
def factors_in(text: str) -> tuple[str, ...]:
    """The terms of which it is the product."""
    node = parse(text)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return factors_in(ast.unparse(node.left)) + factors_in(ast.unparse(node.right))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return (*factors_in(ast.unparse(node.left)), f"1 / ({ast.unparse(node.right)})")
    return (ast.unparse(node),)


@functools.lru_cache(10_000)
def names_in(text: str) -> frozenset[str]:
    """The variables and columns that it uses."""
    nodes = list(ast.walk(parse(text)))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    return frozenset(node.id for node in nodes if isinstance(node, ast.Name) and node not in functions)


@functools.lru_cache(10_000)
def has_index(text: str) -> bool:
    """Whether it picks an object by its rank, as ``pt[0]`` and ``pt[:2]`` do."""
    picks = (node for node in ast.walk(parse(text)) if isinstance(node, ast.Subscript))
    return any(isinstance(node.slice, ast.Constant | ast.Slice) for node in picks)
