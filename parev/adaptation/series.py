"""What the wells and probes of a run show over time, and how far two runs are apart in that."""

from dataclasses import dataclass

import numpy as np

from parev.adjoint.trial import Trial
from parev.arrays import Array, divide
from parev.case.case import Case

_LEAST_SCALE = 1e-4  # of the largest of its kind; a smaller change would call for any number of cells


@dataclass(frozen=True)
class Series:
    """`values` are (times, series), in the order of a trial's samples. They are NaN where a table shows nothing."""

    times: Array
    values: Array
    is_rate: Array

    @classmethod
    def of(cls, trial: Trial, ignored: Array) -> "Series":
        values = np.where(trial.is_shown, trial.samples, np.nan)
        count = values.shape[1]
        values[0] = trial.samples[0]  # from which changes count
        values[:, ignored] = np.nan
        return cls(trial.times, values, np.arange(count) >= count - len(trial.model.wells))

    def at(self, times: Array) -> "Series":
        """Return the rows that are nearest to some times."""
        return Series(times, self.values[nearest_rows(self.times, times)], self.is_rate)

    @property
    def scales(self) -> Array:
        """The largest rate, or the largest change of pressure. In a steady state it is the pressure itself."""
        start = np.where(self.is_rate | (len(self.times) == 1), 0.0, np.nan_to_num(self.values[0]))
        scales = np.nan_to_num(np.abs(self.values - start)).max(axis=0)
        largest = np.where(self.is_rate, *(scales[own].max(initial=0) for own in (self.is_rate, ~self.is_rate)))
        rounding = 1e-9 * np.nan_to_num(np.abs(self.values)).max(axis=0)
        return np.maximum(scales, np.maximum(_LEAST_SCALE * largest, rounding))

    def less(self, other: "Series") -> Array:
        """Return the differences at the other's times. They are 0 where either has no value."""
        return np.nan_to_num(self.at(other.times).values - other.values)

    def shares(self, errors: Array) -> Array:
        """Return errors (times, series) as shares of this run's scales."""
        return divide(np.abs(errors), np.broadcast_to(self.scales, errors.shape))


def nearest_rows(times: Array, wanted: Array) -> Array:
    """Return the place among some sorted times that is nearest to each wanted one."""
    return np.interp(wanted, times, np.arange(len(times))).round().astype(int)


def series_names(case: Case) -> list[str]:
    word = case.context.pressure_word
    probes = [f"the {word} at {probe.name}" for probe in case.probes]
    return probes + [f"the {kind} of {well.name}" for kind in (word, "rate") for well in case.wells]
