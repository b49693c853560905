"""Fits fields by L-BFGS, with the adjoint's gradient. It ends at the readings' noise level."""

import numpy as np
from scipy import optimize

from parev.arrays import Array
from parev.fitting.estimate import Estimate, SearchEnded, Witness, out_of_runs
from parev.fitting.runs import Runs

_RUNS = 100
_MEMORY = 50  # steps


def fit_fields(runs: Runs, max_runs: int | None, witness: Witness) -> Estimate:
    """Call it within `Runs.lead`."""
    variables, measurements = runs.variables, runs.measurements
    max_runs = max_runs or _RUNS
    count = len(measurements.values)
    noise = count + min(np.sqrt(2 * count), 0.1 * count)  # the truth's own sum of squares varies by that root
    best = np.inf, np.zeros(len(variables.lower)), np.empty(0)

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal best
        if runs.count >= max_runs:
            raise out_of_runs(max_runs)
        if not (outcome := runs.at(x)):
            return 2 * best[0], np.zeros(len(x))  # the line search then goes back most of the way
        squares = float(np.sum(measurements.residuals(outcome.simulated) ** 2))
        from_prior = x * variables.has_prior
        value = (squares + from_prior @ from_prior) / 2
        if value < best[0] or squares <= noise:
            best = value, x.copy(), outcome.simulated
            witness(x, outcome.simulated)
        if squares <= noise:
            raise SearchEnded(True, "the residuals are at the noise level")
        return value, outcome.gradient + from_prior

    has_bounds = np.isfinite([variables.lower, variables.upper]).any()
    bounds = optimize.Bounds(variables.lower, variables.upper) if has_bounds else None
    options = {"maxcor": _MEMORY, "maxfun": max_runs, "maxiter": max_runs, "ftol": 1e-6, "gtol": 0}
    try:
        before = np.inf
        while best[0] == np.inf or best[0] < 0.99 * before:  # a kink or a failed run can end one search too early
            before = best[0]
            optimize.minimize(objective, best[1], method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        ended = SearchEnded(True, "the prior allows no closer fit")
    except SearchEnded as early:
        ended = early
    return Estimate(best[1], best[2], measurements.errors, ended.is_converged, ended.reason)
