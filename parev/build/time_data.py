"""How the case's expressions in t behave over the run: where they jump, and what steps can follow them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.case.expression import Expression
from parev.case.field import Field
from parev.case.jumps import find_jumps, jumps_along_a_front

_SAMPLES = 1 << 17
_MOST_SUMMANDS = 32
_PLACES = 8  # at which an expression of place and time is watched
# How far data may stray from a straight line within a step, as a fraction of their range over the run.
_FOLLOWED = 0.02  # by adaptive steps
_MISSED = 0.25  # by fixed steps, which draws a warning
_BRIEF = 0.1  # of the run: data that depart from their usual value for less than this are pulses
_PULSE_MISSED = 0.02  # of the volume of all pulses, by fixed steps
_PULSE_ERROR = 0.012  # of the volume of a pulse within one step


@dataclass(frozen=True)
class _History:
    field: Field
    values: Array  # at the sample times, scaled to a range of 1
    volume: float  # the sum without sign of the whole expression's values, on the same scale
    has_front: bool  # whether it has jumps that steps do not end on
    may_jump: bool

    def missed_at(self, times: Array, steps: Array, is_first_order: bool) -> float | None:
        """Return a time at which fixed steps miss much, if any. `steps` numbers each inner sample time's step."""
        values = self.values[1:-1]
        first, last = _first_and_last(steps)
        if self.has_front:
            # A single jump inside a step is only late, while a pulse inside one is lost.
            ends = np.sort([values[first], values[last]], axis=0)
            strays = np.nan_to_num(np.abs(values - np.clip(values, *ends)))
        else:
            strays = _strays(times, values, steps)
        if strays.max() > _MISSED:
            return float(times[strays.argmax()])
        # The steps must also get the volume of pulses right, and roughly that of data that jump again and again.
        errors = np.nan_to_num((values[last] if is_first_order else (values[first] + values[last]) / 2) - values)
        allowed = (_PULSE_MISSED if self._is_brief else _MISSED) * self.volume
        is_wrong = (self._is_brief or self.may_jump) and abs(errors.sum()) > allowed
        return float(times[np.abs(errors).argmax()]) if is_wrong else None

    def is_followed(self, times: Array, inside: slice, is_first_order: bool) -> bool:
        if _strays(times, self.values[inside], np.zeros(len(times), int)).max() > _FOLLOWED:
            return False
        if not (is_first_order and self._is_brief):
            return True
        # Backward Euler takes a step's last value for all of it, which gets the volume of a pulse wrong.
        values = self.values[inside]
        return not abs((values - values[-1]).sum()) > _PULSE_ERROR * (np.abs(values).sum() + 2e-3 * self.volume)

    @cached_property
    def _is_brief(self) -> bool:
        """Whether the values keep to their usual one for most of the run."""
        return bool(np.nanmean(np.abs(self.values - np.nanmedian(self.values))) < _BRIEF)


class TimeData:
    """It depends on the case alone, so it is the same on every rank. Times are in seconds."""

    def __init__(self, case: Case) -> None:
        self._case = case
        fields = [] if case.time.steady else [inner for f in case.other_fields() for inner in f.with_inner_fields()]
        self._fields = [field for field in fields if field.has_formula_in_time]
        self._tables = [table for field in fields for table in field.tables]
        self._unit = case.units.scale("time")

    @cached_property
    def jumps(self) -> Array:
        """The last time before and the first time after each jump of any field, as (jumps, 2), in order."""
        found = [find_jumps(field.expression, self._times / self._unit) for field in self._fields if field.expression]
        found += [np.c_[table.changes, table.changes] / self._unit for table in self._tables]
        if not sum(map(len, found)):
            return np.empty((0, 2))
        pairs = np.unique(np.concatenate(found), axis=0) * self._unit
        # Jumps within rounding of each other are one, and a margin covers the rounding of the change of unit.
        margin = 1e-14 * pairs[:, 1] + 1e-15 * self._times[-1]
        is_first = np.append(True, pairs[1:, 0] - pairs[:-1, 1] > 4 * margin[1:])
        return np.c_[(pairs[:, 0] - margin)[is_first].clip(min=0), (pairs[:, 1] + margin)[np.roll(is_first, -1)]]

    def is_followed(self, start: float, end: float) -> bool:
        """Return whether all data are so nearly straight over a step that its error estimate can be trusted."""
        if not self._fields:
            return True
        inside = slice(*np.searchsorted(self._times, [start + 1e-9 * end, end - 1e-9 * end]))
        times = self._times[inside]
        return len(times) < 3 or all(
            history.is_followed(times, inside, self._is_first_order) for history in self._histories
        )

    def missed(self, breakpoints: Array, step: float) -> dict[Field, float]:
        """Return the fields that fixed steps, counted from each breakpoint, cannot follow, with the worst time."""
        if not self._fields:
            return {}
        times = self._times[1:-1]
        after = np.searchsorted(breakpoints, times) - 1
        within = (times - breakpoints[after]) // step
        steps = np.cumsum((np.diff(after, prepend=0) != 0) | (np.diff(within, prepend=0) != 0))
        found = ((history.field, history.missed_at(times, steps, self._is_first_order)) for history in self._histories)
        return {field: time for field, time in found if time is not None}

    @property
    def _is_first_order(self) -> bool:
        return self._case.time.scheme in ("backward-euler", "theta")

    @cached_property
    def _times(self) -> Array:
        """Sample times over the run. They are spaced unevenly, so that no period can hide between them."""
        golden = (np.arange(1, _SAMPLES) * 0.6180339887498949) % 1
        inner = (np.arange(1, _SAMPLES) + 0.8 * (golden - 0.5)) / _SAMPLES
        return np.r_[0.0, inner, 1.0] * (self._case.time.end or 0.0)

    @cached_property
    def _histories(self) -> list[_History]:
        grid = self._case.grid
        lower = grid.lower.min(axis=0)
        fractions = (np.outer(np.arange(1, _PLACES + 1), [0.618, 0.755, 0.570]) % 1)[:, : grid.dimension]
        places = (lower + fractions * (grid.upper.max(axis=0) - lower)) / self._case.units.scale("length")
        times = {"t": self._times / self._unit}
        histories = []
        for field in self._fields:
            assert field.expression
            wholes = [field.expression(times | dict(zip("xyz", place))) for place in places]
            # Each summand has a history of its own, so that a large one cannot hide a small one.
            for summand in _summands(field.expression):
                if len(summand.variables) > 1:
                    for part in _parts_in_time_alone(summand):
                        histories += self._history(field, part(times), part(times))
                    for place, whole in zip(places, wholes):
                        values = summand(times | dict(zip("xyz", place)))
                        histories += self._history(field, values, whole, jumps_along_a_front(summand))
                elif not self._is_negligible(field, summand(times)):
                    histories += self._history(field, summand(times), wholes[0])
        return histories

    def _history(self, field: Field, values: Array, whole: Array, has_front: bool = False) -> list[_History]:
        """Return the history of some values that are a summand of `whole`, or nothing if they do not change."""
        finite = values[np.isfinite(values)]
        if not len(finite) or np.ptp(finite) <= 1e-9 * np.abs(finite).max():
            return []
        scaled = np.where(np.isfinite(values), values / np.ptp(finite), np.nan)
        volume = float(np.abs(whole[np.isfinite(whole)]).sum() / np.ptp(finite))
        return [_History(field, scaled, volume, has_front, len(self.jumps) > 0)]

    def _is_negligible(self, field: Field, values: Array) -> bool:
        """Return whether values are a part of a given pressure that changes by less than adaptive steps may err."""
        is_pressure = not field.data and any(field is entry.pressure for entry in self._case.boundaries)
        return is_pressure and abs(field.factor) * np.ptp(values) < (self._case.time.max_error or 0)


def _summands(expression: Expression) -> list[Expression]:
    """Return the terms in t of an expression's outermost sum, or the expression itself if there are very many."""
    found = []
    pending = [expression]
    while pending:
        term = pending.pop()
        if term.operation in ("add", "subtract"):
            pending += term.arguments
        elif "t" in term.variables:
            found.append(term)
    return found if len(found) <= _MOST_SUMMANDS else [expression]


def _parts_in_time_alone(expression: Expression) -> list[Expression]:
    """Return the largest parts of an expression of place and time that depend on t and on nothing else."""
    candidates = [argument for term in expression.terms if len(term.variables) > 1 for argument in term.arguments]
    return [part for part in dict.fromkeys(candidates) if part.variables == {"t"}]


def _first_and_last(steps: Array) -> tuple[Array, Array]:
    """Return the first and the last sample of each sample's step."""
    return np.searchsorted(steps, steps), np.searchsorted(steps, steps, side="right") - 1


def _strays(times: Array, values: Array, steps: Array) -> Array:
    """Return each value's distance from the line through the first and last of its step. `steps` must ascend."""
    first, last = _first_and_last(steps)
    with np.errstate(all="ignore"):
        line = values[first] + (values[last] - values[first]) * (times - times[first]) / (times[last] - times[first])
    return np.nan_to_num(np.abs(values - line))
