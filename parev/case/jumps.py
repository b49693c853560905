"""The times at which an expression jumps, found from its tree, so that no pulse is too short to be seen."""

import numpy as np

from parev.arrays import Array
from parev.case.expression import Expression, apply

_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_JUMPING = (*_COMPARISONS, "sign", "floor", "ceil", "floor_divide", "mod")
_BISECTIONS = 64  # enough to reach neighbouring floating-point numbers


def find_jumps(expression: Expression, samples: Array) -> Array:
    """Return the last time before and the first time after each jump, as (jumps, 2), in order.

    `samples` are sorted times that span the range to search. Parts that also depend on the place are left out, since
    they jump at other times in other places.
    """
    jumps = [np.empty((0, 2))]
    for term in expression.terms:
        if term.variables == {"t"} and (piece := _piece(term)) is not None:
            found = _changes(piece, samples)
            # Later terms are built on this one, and so may change for just a moment around these times.
            samples = np.union1d(samples, found)
            if term.operation in _JUMPING:
                jumps.append(found)
    return np.unique(np.concatenate(jumps), axis=0)


def jumps_along_a_front(expression: Expression) -> bool:
    """Return whether an expression has a jump that moves through space."""
    return any(
        term.operation in _JUMPING and "t" in term.variables and len(term.variables) > 1 for term in expression.terms
    )


def _piece(term: Expression) -> Expression | None:
    """Return an expression that is constant wherever a term is smooth, or None if the term is smooth everywhere."""
    if term.operation in (*_COMPARISONS, "minimum", "maximum"):
        return apply("sign", apply("subtract", *term.arguments))
    if term.operation == "abs":
        return apply("sign", *term.arguments)
    if term.operation == "mod":
        return apply("floor_divide", *term.arguments)
    return term if term.operation in _JUMPING else None


def _changes(piece: Expression, samples: Array) -> Array:
    """Return the pairs of neighbouring times between which a piecewise constant expression changes."""

    def values(times: Array) -> Array:
        return np.nan_to_num(piece({"t": times}), nan=np.inf)

    sampled = values(samples)
    changing = np.flatnonzero(sampled[1:] != sampled[:-1])
    found = []
    # The first change in an interval and the last, since a sign passes through 0 on its way from -1 to 1.
    for known in (changing, changing + 1):
        same = samples[known]
        other = samples[2 * changing + 1 - known]
        for _ in range(_BISECTIONS):
            middle = (same + other) / 2
            is_same = values(middle) == sampled[known]
            same = np.where(is_same, middle, same)
            other = np.where(is_same, other, middle)
        found.append(np.sort(np.c_[same, other], axis=1))
    return np.concatenate(found)
