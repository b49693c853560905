"""What a fit has found, as the tables and the part of the summary that it leaves. Nothing here is collective."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from parev.case.case import Case
from parev.fitting.estimate import Estimate
from parev.fitting.gauss_newton import is_at_bound
from parev.fitting.misfit import quantity_word
from parev.fitting.runs import Runs
from parev.fitting.uncertainty import Resolution
from parev.output.tables import text_cell
from parev.terminal import table

_MOST_CORRELATIONS = 12  # parameters, for the terminal


class Findings:
    def __init__(self, case: Case, runs: Runs, estimate: Estimate, values: Sequence[Any]) -> None:
        """`values` are the parameters', with the geometric mean for a field."""
        self._case = case
        self._runs = runs
        self._estimate = estimate
        self._measurements = runs.measurements
        self._parameters = runs.variables.parameters
        self._values = values
        self._residuals = estimate.simulated - self._measurements.values
        self._weighted = float(np.sqrt(np.mean((self._residuals / estimate.errors) ** 2)))
        self._spreads = np.full(len(values), np.nan)  # the standard errors of the variables
        self._quantile = float(special.ndtri(0.975))
        self._correlations = np.empty((0, 0))
        self.warnings = [f"the fit has not converged: {estimate.reason}"] * (not estimate.is_converged)
        if estimate.slopes is not None:
            self._assess(estimate.slopes)
        count = len(self._residuals)
        if self._measurements.has_error.all() and special.chdtrc(count, count * self._weighted**2) < 1e-3:
            cure = "the standard errors are too small" if estimate.slopes is not None else "the fit is not close"
            self.warnings.append(
                f"the residuals are {self._weighted:.3g} times the readings' errors, so {cure}; raise those errors,"
                " or give the model what it lacks"
            )

    def parameters_table(self) -> str:
        rows = [
            (each["name"], each["start"], each["value"], error) for each, error in zip(self._listed(), self._errors)
        ]
        return _csv([("parameter", "start", "value", "standard_error"), *rows])

    def residuals_table(self) -> str:
        measurements = self._measurements
        names = np.array(measurements.names)[measurements.which].tolist()
        times = [self._case.units.as_written(time, "time") for time in measurements.times]
        observed = [float(f"{value:.14g}") for value in measurements.values]
        rows = zip(names, times, observed, self._estimate.simulated)
        return _csv([("observation", "time", "observed", "simulated"), *rows])

    def summary(self) -> dict[str, Any]:
        measurements = self._measurements
        observations = [
            {
                "name": name,
                each.table: each.name,
                "quantity": quantity_word(each, self._case),
                "readings": len(each.times),
                "error": _finite(self._estimate.errors[measurements.which == n][0]),
            }
            for n, (name, each) in enumerate(zip(measurements.names, measurements.series))
        ]
        return {
            "rmse": float(np.sqrt(np.mean(self._residuals**2))),
            "weighted_rmse": _finite(self._weighted),
            "runs": self._runs.count,
            "failed_runs": len(self._runs.failures),
            "converged": self._estimate.is_converged,
            "reason": self._estimate.reason,
            "parameters": self._listed(),
            "correlations": self._correlations.round(6).tolist(),
            "observations": observations,
            "warnings": self.warnings,
        }

    def text(self) -> str:
        """Return the tables for the terminal."""
        rows = [["parameter", "start", "value", "standard error", "95% interval"]]
        for each, error in zip(self._listed(), self._errors):
            interval = " to ".join(f"{end:.5g}" for end in each["interval"] or ())
            name = each["name"] + {"number": "", "multiplier": " ×", "field": " × (mean)"}[each["kind"]]
            shown = f"{error:.3g}".replace("nan", "")
            rows.append([name, f"{each['start']:.6g}", f"{each['value']:.6g}", shown, interval])
        text = table(rows if self._estimate.slopes is not None else [row[:3] for row in rows])
        if 1 < len(self._correlations) <= _MOST_CORRELATIONS:
            rows = [
                [f"{n + 1} {parameter.name}", *(f"{value:.3f}" for value in row)]
                for n, (parameter, row) in enumerate(zip(self._parameters, self._correlations))
            ]
            text += "\n\n" + table([["correlation", *(str(n + 1) for n in range(len(rows)))], *rows])
        return text

    @property
    def _errors(self) -> list[float]:
        """The standard errors in the values' units."""
        return [
            float(spread * (value if parameter.is_logarithmic else parameter.scale))
            for parameter, value, spread in zip(self._parameters, self._values, self._spreads)
        ]

    def _listed(self) -> list[dict[str, Any]]:
        listed = []
        for parameter, value, spread, error in zip(self._parameters, self._values, self._spreads, self._errors):
            reach = min(self._quantile * spread, 500 if parameter.is_logarithmic else np.inf)
            interval = [parameter.value(parameter.change(value) + sign * reach) for sign in (-1, 1)]
            listed.append(
                {
                    "name": parameter.name,
                    "kind": parameter.kind,
                    "logarithmic": parameter.is_logarithmic,
                    "start": parameter.start,
                    "value": value,
                    "standard_error": _finite(error),
                    "interval": interval if np.isfinite(spread) else None,
                }
            )
        return listed

    def _assess(self, slopes: np.ndarray) -> None:
        errors = self._estimate.errors
        is_known = np.isfinite(errors).all()
        resolution = Resolution(slopes / (errors[:, None] if is_known else 1.0))
        self._correlations = resolution.correlations()
        self._spreads = resolution.standard_errors() if is_known else np.full(len(self._values), np.inf)
        self.warnings += resolution.findings([parameter.name for parameter in self._parameters])
        if not is_known:
            self.warnings.append("the readings are too few to show their own error; give each observation an error")
        elif not self._measurements.has_error.all():
            self._quantile = float(special.stdtrit(len(errors) - resolution.rank, 0.975))
        variables = self._runs.variables
        for n in np.flatnonzero(is_at_bound(self._estimate.x, variables.lower, variables.upper)).tolist():
            self.warnings.append(
                f"{self._parameters[n].name} is at its bound, {self._values[n]:.4g}, and the standard errors do not"
                " allow for that; widen the bounds, or give it that value"
            )


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if np.isfinite(value) else None


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        return text_cell(value) if isinstance(value, str) else repr(float(value)).replace("nan", "")

    return "".join(",".join(map(cell, row)) + "\n" for row in rows)
