"""Compares what a trial shows with the measurements."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.case.case import Case
from parev.case.observations import Readings
from parev.errors import SolverError

if TYPE_CHECKING:
    from parev.adjoint.trial import Trial


class Measurements:
    """All readings of a case, end to end and in its units. Nothing here is collective."""

    def __init__(self, case: Case) -> None:
        self.series = case.observations
        units = case.units
        counts = [len(readings.times) for readings in self.series]
        self.which = np.repeat(np.arange(len(counts)), counts)  # the series of each reading
        self.times = np.concatenate([readings.times for readings in self.series])
        self._units = np.array([units.scale(readings.kind) for readings in self.series])[self.which]
        self.values = np.concatenate([readings.values for readings in self.series]) / self._units
        errors = np.array([readings.error or np.nan for readings in self.series])[self.which] / self._units
        self.has_error = np.isfinite(errors)
        self.errors = np.where(self.has_error, errors, 1.0)
        self.is_rate = np.array([readings.quantity == "rate" for readings in self.series])[self.which]
        # A place's name will do, unless several quantities are measured there.
        kinds = Counter(name for name, *_ in {(each.name, each.table, each.quantity) for each in self.series})
        self.names = [
            each.name if kinds[each.name] == 1 else f"{each.name}:{quantity_word(each, case)}" for each in self.series
        ]

    def simulated(self, trial: "Trial") -> Array:
        """Return what a trial gives for each reading. Raise SolverError if it has no value for one."""
        values = self._matrix(trial) @ trial.samples.ravel()
        for n in np.flatnonzero(~np.isfinite(values))[:1]:
            case = trial.domain.case
            time = case.units.show(self.times[n], "time")
            raise SolverError(
                f"{case.input.name}: {self.names[self.which[n]]} has no value at {time},"
                " since its cell is dry or it is open to no rock; leave that reading out, or start from higher heads"
            )
        return values

    def residuals(self, simulated: Array) -> Array:
        """Return the differences from the measurements, in standard deviations."""
        return (simulated - self.values) / self.errors

    def sample_weights(self, trial: "Trial", weights: Array) -> Array:
        """Return the weights that a weighted sum of `simulated` gives to the trial's samples."""
        return (self._matrix(trial).T @ weights).reshape(trial.samples.shape)

    def _matrix(self, trial: "Trial") -> sparse.csr_matrix:
        case = trial.domain.case
        times = trial.times
        shape = trial.samples.shape
        firsts = {"probe": 0, "well": len(case.probes)}
        columns = [
            firsts[each.table] + each.index + len(case.wells) * (each.quantity == "rate") for each in self.series
        ]
        column = np.array(columns)[self.which]
        scale = 1 / (self._units * np.where(self.is_rate, case.volume_factor, 1.0))
        is_drawdown = np.array([each.quantity == "drawdown" for each in self.series])[self.which]

        def at(wanted: Array, factors: Array) -> sparse.csr_matrix:
            position = np.interp(wanted, times, np.arange(len(times)))
            position = np.where(np.abs(position - position.round()) < 1e-6, position.round(), position)
            before = position.astype(int)
            after = np.minimum(before + 1, len(times) - 1)
            entries = np.tile(factors, 2) * np.append(1 - (position - before), position - before)
            places = (
                np.tile(np.arange(len(wanted)), 2),
                np.ravel_multi_index((np.append(before, after), np.tile(column, 2)), shape),
            )
            return sparse.csr_matrix((entries, places), (len(wanted), shape[0] * shape[1]))

        matrix = at(self.times, np.where(is_drawdown, -scale, scale))
        matrix += at(np.minimum(self.times, case.drawdown_from), is_drawdown * scale)
        matrix.eliminate_zeros()  # so that a missing sample spoils only the readings that need it
        return matrix


def quantity_word(readings: Readings, case: Case) -> str:
    """Return what the case calls the quantity of some readings."""
    if readings.quantity != "pressure":
        return readings.quantity
    return case.context.bhp_word if readings.table == "well" else case.context.pressure_word
