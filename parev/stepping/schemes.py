"""Time schemes as tables of weights. Stage 0 is the start of the step, and the last stage is its end."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    rows: tuple[tuple[float, ...], ...]  # each solved stage's weights on the flows of the stages up to itself
    error_weights: tuple[float, ...]  # on the stages' flows, for the leading term of the local error
    order: int

    @property
    def weights(self) -> tuple[float, ...]:
        return self.rows[-1]

    @property
    def uses_start(self) -> bool:
        return self.weights[0] != 0

    @property
    def can_overshoot(self) -> bool:
        return self.uses_start

    @property
    def oscillates(self) -> bool:
        """Whether fast modes change sign from step to step, rather than die at once."""
        return len(self.rows) == 1 and self.uses_start


def theta(weight: float) -> Scheme:
    """Return the one-stage scheme with this implicit weight: 1 is backward Euler, and 0.5 is Crank-Nicolson."""
    return Scheme(((1 - weight, weight),), (0.5 - weight, weight - 0.5), 2 if weight == 0.5 else 1)


_D = 1 - math.sqrt(0.5)
_W = math.sqrt(2) / 4
TR_BDF2 = Scheme(((_D, _D), (_W, _W, _D)), ((4 * _W - 1) / 3, -1 / 3, 2 * _D / 3), 2)


def halved(scheme: Scheme) -> Scheme:
    """Return two half steps of a scheme as one scheme."""

    def joined(first: tuple[float, ...], second: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(weight / 2 for weight in (*first[:-1], first[-1] + second[0], *second[1:]))

    rows = [joined(row, (0,)) for row in scheme.rows] + [joined(scheme.weights, row) for row in scheme.rows]
    return Scheme(tuple(rows), joined(scheme.error_weights, scheme.error_weights), scheme.order)


#: Two half steps of backward Euler. They never overshoot, and they use Crank-Nicolson's matrix.
DAMPED = halved(theta(1.0))


def after_change(scheme: Scheme, steps: int, adapts: bool) -> Scheme:
    """Return the scheme to use this many steps after a sudden change, so that rates do not oscillate."""
    if scheme.oscillates and steps < 2:
        return DAMPED  # Rannacher's start, which does not lower the order overall
    if scheme is TR_BDF2 and not steps and not adapts:
        return halved(scheme)  # one step can multiply a fast mode by -0.2; two cannot change its sign
    return scheme
