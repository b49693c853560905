"""Fits a few parameters by Gauss-Newton steps within a trust region.

The readings' derivatives are differences of runs with the same time steps, one run for each parameter.
"""

import numpy as np
from scipy import optimize

from parev.arrays import Array
from parev.fitting.estimate import Estimate, SearchEnded, Witness, out_of_runs
from parev.fitting.runs import Runs
from parev.fitting.uncertainty import Resolution

_STEP = 1e-4
_SETTLED = 0.01  # of the standard errors: a step that is not worth taking
_LEAST_STEP = 1e-6
_STUCK = 1.0  # standard errors, between where the steps fail and where they should lead
_ITERATIONS = 40  # that the default number of runs allows for
_REWEIGHTINGS = 4
_PROBES = 5


def fit_few(runs: Runs, max_runs: int | None, witness: Witness) -> Estimate:
    """Call it within `Runs.lead`."""
    measurements = runs.measurements
    search = _Search(runs, max_runs or _ITERATIONS * (len(runs.variables.parameters) + 1), witness)
    is_open = ~measurements.has_error
    for _ in range(_REWEIGHTINGS):
        ended = search.run()
        if not is_open.any():
            break
        # Readings without an error share one. Beside readings that have their own, it changes the answer.
        before = search.errors[is_open][0]
        spare = max(1 - Resolution(search.slopes).rank / len(is_open), 0)
        squares = np.mean((search.simulated - measurements.values)[is_open] ** 2)
        error = max(np.sqrt(squares / spare), 1e-12 * np.abs(measurements.values).max(), 1e-100) if spare else np.nan
        search.errors = np.where(is_open, error, search.errors)
        if is_open.all() or not (ended.is_converged and abs(error / before - 1) > 0.05):
            break
    if ended.is_converged:
        search.settle_on_bounds()
    return Estimate(search.x, search.simulated, search.errors, ended.is_converged, ended.reason, search.slopes)


def is_at_bound(x: Array, lower: Array, upper: Array) -> Array:
    return np.minimum(x - lower, upper - x) < 1e-3 * np.minimum(upper - lower, 1)


class _Search:
    def __init__(self, runs: Runs, max_runs: int, witness: Witness) -> None:
        self._runs = runs
        self._max_runs = max_runs
        self._witness = witness
        self._observed = runs.measurements.values
        self._lower, self._upper = runs.variables.lower, runs.variables.upper
        self._latest = np.empty(0), np.empty(0)
        self._distance = 0.0  # to the linearized optimum, in standard errors
        self._units = np.ones(len(self._lower))  # a large change of each variable
        self.errors = runs.measurements.errors
        # These three belong together, and are those of the best point so far.
        self.x = np.zeros(len(self._lower))
        self.simulated = np.empty(0)
        self.slopes = np.empty((0, 0))

    def run(self) -> SearchEnded:
        try:
            if not len(self.simulated):
                self._find_units()
            # scipy takes the start's length as its first trust radius, so its variables begin at 1.
            start, units = self.x, self._units
            optimize.least_squares(
                lambda z: self._residuals(np.clip(start + (z - 1) * units, self._lower, self._upper)),
                np.ones(len(start)),
                lambda z: self._jacobian() * units,
                (1 + (self._lower - start) / units, 1 + (self._upper - start) / units),
                ftol=None,
                xtol=_LEAST_STEP,
                gtol=None,
                max_nfev=self._max_runs + 2,
            )
        except SearchEnded as ended:
            return ended
        if self._distance < _STUCK or np.abs(self._step() / self._units).max() < 100 * _LEAST_STEP:
            return SearchEnded(True, "no shorter step improves it")
        cure = "give bounds, or start from other values" if self._runs.failures else "tighten the time steps"
        return SearchEnded(False, f"no step improves it, although one should; {cure}")

    def _find_units(self) -> None:
        """A parameter that starts at 0 says nothing about its size, so see what change matches the residuals."""
        unknown = [n for n, parameter in enumerate(self._runs.variables.parameters) if not parameter.start]
        first = self._runs.at(self.x) if unknown else None
        for n in unknown if first else ():
            assert first
            wanted = np.linalg.norm((first.simulated - self._observed) / self.errors)
            for _ in range(_PROBES):
                step = _STEP * self._units[n] * (1 if self._upper[n] > 0 else -1)
                outcome = self._runs.at(step * (np.arange(len(self.x)) == n), with_steps_of=self.x)
                effect = (
                    np.linalg.norm((outcome.simulated - first.simulated) / self.errors) / _STEP if outcome else np.inf
                )
                if not wanted or effect < 10 * wanted:
                    break
                self._units[n] *= max(wanted / effect, _STEP)

    def settle_on_bounds(self) -> None:
        """scipy's steps only come ever nearer to a bound."""
        x = np.clip(self.x + self._step(), self._lower, self._upper)
        if is_at_bound(x, self._lower, self._upper).any() and (outcome := self._runs.at(x)):
            before, after = ((values - self._observed) / self.errors for values in (self.simulated, outcome.simulated))
            if after @ after <= before @ before:
                self.x, self.simulated = x, outcome.simulated

    def _residuals(self, x: Array) -> Array:
        """The zeros at the end go with the restraints."""
        if len(self.simulated) and self._runs.count + len(x) + 1 > self._max_runs:
            raise out_of_runs(self._max_runs)
        if not (outcome := self._runs.at(x)):
            return np.full(len(self.errors) + len(x), np.inf)
        self._latest = x, outcome.simulated
        return np.pad((outcome.simulated - self._observed) / self.errors, (0, len(x)))

    def _jacobian(self) -> Array:
        """scipy asks for it just after each run that it accepts."""
        x, simulated = self._latest
        self._witness(x, simulated)
        self.slopes = np.column_stack([self._slopes(x, simulated, n) for n in range(len(x))])
        self.x, self.simulated = x, simulated
        jacobian = self.slopes / self.errors[:, None]
        step = self._step()
        noise = np.sqrt(np.mean(((simulated - self._observed) / self.errors) ** 2))
        self._distance = float(np.linalg.norm(jacobian @ step) / (noise or 1.0))
        if self._distance < _SETTLED or np.abs(step / self._units).max() < _LEAST_STEP:
            raise SearchEnded(True, "the parameters have settled")
        return np.vstack([jacobian, Resolution(jacobian).restraints()])

    def _step(self) -> Array:
        """Return the step to the linearized optimum within the bounds."""
        jacobian = self.slopes / self.errors[:, None]
        matrix = np.vstack([jacobian, Resolution(jacobian).restraints()])
        wanted = np.pad((self._observed - self.simulated) / self.errors, (0, len(self.x)))
        size = np.linalg.norm(wanted) or 1.0
        return optimize.lsq_linear(matrix / size, wanted / size, (self._lower - self.x, self._upper - self.x), "bvls").x

    def _slopes(self, x: Array, simulated: Array, n: int) -> Array:
        size = min(_STEP * self._units[n], (self._upper[n] - self._lower[n]) / 2)
        for step in (size, -size):
            moved = x + step * (np.arange(len(x)) == n)
            if self._lower[n] <= moved[n] <= self._upper[n] and (outcome := self._runs.at(moved, with_steps_of=x)):
                change = outcome.simulated - simulated
                # The solver's own error must not pass for an effect.
                return change / step * (np.abs(change).max() > 1e-11 * np.abs(simulated).max())
        problem = f"the runs fail if {self._runs.variables.parameters[n].name} changes at all"
        if not len(self.simulated):
            raise self._runs.case.error(("fit", "parameter", n), f"{problem} ({self._runs.failures[-1]}); remove it")
        raise SearchEnded(False, f"{problem}; give it bounds")
