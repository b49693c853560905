"""Arithmetic in x, y, z and t. The text is parsed into our own tree and never executed."""

import ast
import difflib
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from parev.case import limits
from parev.terminal import counted


def _special(name: str) -> Callable[..., Any]:
    def call(values: Any) -> Any:
        from scipy import special

        return getattr(special, name)(values)

    return call


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: 1.0 * test(*values)


_ONE_ARGUMENT = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh exp expm1 log log1p log2 log10 sqrt abs sign floor ceil"
)
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _ONE_ARGUMENT.split()},
    **{name: (1, _special(name)) for name in ("erf", "erfc", "exp1")},
    **{name: (2, getattr(np, name)) for name in ("arctan2", "hypot", "minimum", "maximum")},
    "where": (3, lambda test, yes, no: np.where(test != 0, yes, no)),
}
_SYNONYMS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "ln": "log"}
_SYNONYMS |= {"min": "minimum", "max": "maximum"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_ARITHMETIC |= {ast.Mod: "mod", ast.FloorDiv: "floor_divide"}
_TESTS = {ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal", ast.Eq: "equal"}
_LOGIC = {ast.NotEq: "not_equal", ast.And: "logical_and", ast.BitAnd: "logical_and", ast.Or: "logical_or"}
_LOGIC |= {ast.BitOr: "logical_or", ast.Not: "logical_not", ast.Invert: "logical_not"}
_OPERATORS: dict[type, str] = {**_ARITHMETIC, **_TESTS, **_LOGIC}  # type: ignore[dict-item]
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _as_number(getattr(np, name)) for name in (*_TESTS.values(), *_LOGIC.values())},
    **{name: getattr(np, name) for name in _ARITHMETIC.values()},
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A node of an expression's tree. Call it with a number or an array for each variable."""

    operation: str  # "number", a variable's name, or a key of _OPERATIONS
    arguments: tuple["Expression", ...] = ()
    value: float = 0.0

    @cached_property
    def terms(self) -> list["Expression"]:
        """Each distinct part, each after its arguments. Derivatives share parts and nest too deep to recurse."""
        ordered: dict[Expression, None] = {}
        pending = [self]
        while pending:
            missing = [argument for argument in pending[-1].arguments if argument not in ordered]
            if missing:
                pending += missing
            else:
                ordered[pending.pop()] = None
        return list(ordered)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(term.operation for term in self.terms if term.operation in ("x", "y", "z", "t"))

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        values: dict[Expression, Any] = {}
        last_user = {argument: term for term in self.terms for argument in term.arguments}
        with np.errstate(all="ignore"):
            for term in self.terms:
                if term.arguments:
                    values[term] = _OPERATIONS[term.operation](*(values[argument] for argument in term.arguments))
                else:
                    values[term] = np.float64(term.value) if term.operation == "number" else variables[term.operation]
                for finished in {argument for argument in term.arguments if last_user[argument] is term}:
                    del values[finished]
        return values[self]


def number(value: float) -> Expression:
    return Expression("number", value=value)


def apply(operation: str, *arguments: Expression) -> Expression:
    """Return an operation on expressions, evaluated at once if they are all numbers."""
    result = Expression(operation, arguments)
    return number(float(result({}))) if all(a.operation == "number" for a in arguments) else result


def parse(text: str, variables: Collection[str]) -> Expression:
    """Parse text into a tree. Raise ValueError, with the cure, for anything but arithmetic in the given variables."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ValueError(f"the expression is over {limits.EXPRESSION_CHARACTERS} characters; put the values in a file")
    source = " ".join(text.lower().replace("^", "**").replace("−", "-").split())
    try:
        if "#" in source:
            raise SyntaxError("'#' has no meaning in it")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", "odd characters")
        raise ValueError(
            f"cannot read the expression {text[:80]!r} ({reason}); write one such as '2*exp(-x)'"
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    result = _convert(tree, variables, 0)
    if any(term.operation == "number" and not math.isfinite(term.value) for term in result.terms):
        raise ValueError(f"a part of the expression {text[:80]!r} overflows or has no value; keep it finite")
    return result


def _too_deep() -> ValueError:
    return ValueError(f"the expression nests more than {limits.EXPRESSION_DEPTH} deep; simplify it, or use a file")


def _convert(node: ast.AST, variables: Collection[str], depth: int) -> Expression:
    if depth > limits.EXPRESSION_DEPTH:
        raise _too_deep()

    def convert(child: ast.AST) -> Expression:
        return _convert(child, variables, depth + 1)

    match node:
        case ast.Constant(value=int() | float() as value):
            return number(float(value) if abs(value) < 1e308 else math.inf)
        case ast.Name(id="pi" | "e" as name):
            return number(getattr(math, name))
        case ast.Name(id=name):
            if name not in variables:
                raise ValueError(f"'{name}' is not known here; use numbers, pi and {', '.join(variables)}")
            return Expression(name)
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return apply("multiply", number(1 if isinstance(sign, ast.UAdd) else -1), convert(operand))
        case ast.UnaryOp(op=op, operand=operand):
            return apply(_OPERATORS[type(op)], convert(operand))
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=left, right=right) if not _is_test(left, right):
            raise ValueError("& and | join comparisons in brackets; write '(x > 1) & (y < 2)' or 'x > 1 and y < 2'")
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            # A long sum leans left in the tree, but is not deep to its writer.
            links = []
            first = node
            while isinstance(first, ast.BinOp) and (first is node or type(first.op) in _ARITHMETIC):
                links.append((_OPERATORS[type(first.op)], first.right))
                first = first.left  # type: ignore[assignment]
            return reduce(lambda done, link: apply(link[0], done, convert(link[1])), links[::-1], convert(first))
        case ast.BoolOp(op=op, values=values):
            return reduce(lambda a, b: apply(_OPERATORS[type(op)], a, b), map(convert, values))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
            sides = [convert(side) for side in (left, *rest)]
            tests = (apply(_OPERATORS[type(op)], a, b) for op, a, b in zip(ops, sides, sides[1:]))
            return reduce(lambda a, b: apply("logical_and", a, b), tests)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(_SYNONYMS.get(name, name), [convert(argument) for argument in arguments])
    raise ValueError("an expression may hold only numbers, arithmetic, comparisons and functions such as exp(x)")


def _is_test(*nodes: ast.AST) -> bool:
    return all(
        isinstance(node, ast.Compare | ast.BoolOp) or type(getattr(node, "op", None)) in _LOGIC for node in nodes
    )


def _call(name: str, arguments: list[Expression]) -> Expression:
    if name in ("minimum", "maximum") and len(arguments) > 2:
        return reduce(lambda a, b: apply(name, a, b), arguments)
    if name == "clip" and len(arguments) == 3:
        return apply("minimum", apply("maximum", *arguments[:2]), arguments[2])
    if name == "pow" and len(arguments) == 2:
        return apply("power", *arguments)
    if name not in FUNCTIONS:
        nearest = difflib.get_close_matches(name, FUNCTIONS, 1)
        raise ValueError(f"there is no function '{name}'; use {nearest[0] if nearest else ', '.join(FUNCTIONS)}")
    if len(arguments) != FUNCTIONS[name][0]:
        raise ValueError(
            f"{name} takes {counted(FUNCTIONS[name][0], 'argument')}, not {len(arguments)}; decimals take a point"
        )
    return apply(name, *arguments)
