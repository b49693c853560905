"""How a solute divides one step of the flow.

The step is cut into equal *global steps*. A row of *level* k takes 2^k steps in each of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, sum_by
from parev.parallel.communicator import Communicator

_COURANT = 0.9
_MOST_DECAY = 0.05  # rate times step
_IMPLICIT = 0.005  # the share of the pore volume that may be too fast for the shortest step
# A large model's action may all lie within that share. These fractions of the time so far bound the steps there.
_SHORTEST = 1 / 256
_BETWEEN_DISPERSIONS = 1 / 32
SHORTEST_FOR_DECAY = 1 / 1024
_FAST = 16  # times faster than a global step, from which a cell calls for that bound on dispersion
_MOST_STEPS = 2**16  # in one step of the flow; water that needs more has long been flushed through
_BINS = 8  # to an octave
_SLACK = 1.00373  # no round number, so that the flow's rounding does not decide between two steps on a tidy grid


@dataclass(frozen=True)
class StepLengths:
    """All but `levels` is the same on every rank."""

    count: int  # of global steps
    length: float  # of one
    top: int  # the highest level
    levels: Array  # by row

    @property
    def tick(self) -> float:
        """The shortest step."""
        return self.length / 2**self.top


def choose_steps(
    comm: Communicator, span: tuple[float, float], capacity: Array, inflow: Array, decay: Array, mixing_time: float
) -> StepLengths:
    """Return the steps over a span that is given by its length and the time at its end. Collective.

    Arrays are by row. `mixing_time` is the shortest in which dispersion evens out a cell of this rank.
    """
    length, elapsed = span
    with np.errstate(all="ignore"):
        safe = np.where(inflow > 0, _COURANT * capacity / inflow, np.inf)
        safe = np.minimum(safe, np.maximum(_MOST_DECAY / decay, SHORTEST_FOR_DECAY * elapsed))
    holds = capacity > 0
    fastest, mixing_time = comm.allgather([safe[holds].min(initial=np.inf), mixing_time]).min(axis=0)
    finest, usual = _quantiles(comm, safe[holds] / length, capacity[holds], [_IMPLICIT, 0.5]) * length
    if np.isfinite(mixing_time):
        usual = min(usual, max(_BETWEEN_DISPERSIONS * elapsed, _FAST * min(fastest, mixing_time)))
    finest = min(finest, max(fastest, _SHORTEST * elapsed))
    usual, finest = (min(max(step, length / _MOST_STEPS), length) * _SLACK for step in (usual, finest))
    count = math.ceil(length / usual)
    step = length / count
    top = max(math.ceil(math.log2(step / finest / _SLACK)), 0)
    with np.errstate(divide="ignore"):
        levels = np.ceil(np.log2(step / (safe * _SLACK**2))).clip(0, top).astype(np.int8)
    return StepLengths(count, step, top, levels)


def _quantiles(comm: Communicator, values: Array, weights: Array, shares: list[float]) -> Array:
    """Return for each share a value below which no more than that share of the weight lies. Those above 1 count as 1.

    It is the least value in the bin that holds the quantile, which needs no sorting across ranks.
    """
    values = values.clip(1 / _MOST_STEPS, 1)
    bins = (_BINS * np.log2(values * _MOST_STEPS * _SLACK)).astype(int)
    totals = np.cumsum(comm.sum(sum_by(bins, weights, _BINS * _MOST_STEPS.bit_length())))
    chosen = np.searchsorted(totals, np.multiply(shares, totals[-1] / _SLACK))
    return comm.allgather([values[bins == n].min(initial=1.0) for n in chosen]).min(axis=0)
