"""Derivatives of expressions, by the chain rule on their trees."""

from functools import cache

from parev.case.expression import Expression, apply, number, parse

# The partial derivatives of each operation in its arguments x and y. Operations not listed are piecewise constant.
_PARTIALS = {
    "add": ("1", "1"),
    "subtract": ("1", "-1"),
    "multiply": ("y", "x"),
    "divide": ("1/y", "-x/y**2"),
    "power": ("where(y == 0, 0, y*x**(y - 1))", "x**y*log(x)"),
    "mod": ("1", "-floor(x/y)"),
    "sin": ("cos(x)",),
    "cos": ("-sin(x)",),
    "tan": ("1/cos(x)**2",),
    "arcsin": ("1/sqrt(1 - x*x)",),
    "arccos": ("-1/sqrt(1 - x*x)",),
    "arctan": ("1/(1 + x*x)",),
    "sinh": ("cosh(x)",),
    "cosh": ("sinh(x)",),
    "tanh": ("1 - tanh(x)**2",),
    "exp": ("exp(x)",),
    "expm1": ("exp(x)",),
    "log": ("1/x",),
    "log1p": ("1/(1 + x)",),
    "log2": ("1/(x*log(2))",),
    "log10": ("1/(x*log(10))",),
    "sqrt": ("0.5/sqrt(x)",),
    "abs": ("sign(x)",),
    "erf": ("2/sqrt(pi)*exp(-x*x)",),
    "erfc": ("-2/sqrt(pi)*exp(-x*x)",),
    "exp1": ("-exp(-x)/x",),
    "arctan2": ("y/(x*x + y*y)", "-x/(x*x + y*y)"),
    "hypot": ("x/hypot(x, y)", "y/hypot(x, y)"),
    "minimum": ("x <= y", "x > y"),
    "maximum": ("x >= y", "x < y"),
}
_ZERO = number(0)
_ONE = number(1)


def derivative(expression: Expression, variable: str) -> Expression:
    """Return the partial derivative in "x", "y", "z" or "t". Steps and jumps count as flat."""
    slopes: dict[Expression, Expression] = {}
    for term in expression.terms:
        inner = [slopes[argument] for argument in term.arguments]
        slope = _ONE if term.operation == variable else _ZERO
        if term.operation == "where" and any(branch is not _ZERO for branch in inner[1:]):
            slope = apply("where", term.arguments[0], *inner[1:])
        for partial, factor in zip(_PARTIALS.get(term.operation, ()), inner):
            if factor is not _ZERO:
                part = _times(_substitute(_rule(partial), term.arguments), factor)
                slope = part if slope is _ZERO else apply("add", slope, part)
        slopes[term] = slope
    return slopes[expression]


@cache
def _rule(text: str) -> Expression:
    return parse(text, "xy")


def _substitute(rule: Expression, arguments: tuple[Expression, ...]) -> Expression:
    if rule.arguments:
        return apply(rule.operation, *(_substitute(part, arguments) for part in rule.arguments))
    return rule if rule.operation == "number" else arguments["xy".index(rule.operation)]


def _times(first: Expression, second: Expression) -> Expression:
    if first.operation == "number" and first.value == 1:
        return second
    return first if second is _ONE else apply("multiply", first, second)
