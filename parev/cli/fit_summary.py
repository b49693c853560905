"""What `parev check` says about a case's [fit]."""

import numpy as np

from parev.case.case import Case
from parev.fitting.misfit import Measurements, quantity_word
from parev.fitting.parameters import read_parameters
from parev.terminal import table


def describe_fit(case: Case) -> str:
    """Return tables of the parameters and the observations, as they were understood."""
    assert case.fit
    parts = []
    if case.fit.parameter:
        rows = [["parameter", "kind", "start", "bounds", "fitted"]]
        for parameter in read_parameters(case, needs_noise_level=True):
            bounds = "{:g} to {:g}".format(*parameter.bounds) * bool(parameter.entry.bounds)
            how = "in its logarithm" if parameter.is_logarithmic else "as it is"
            rows.append([parameter.name, parameter.kind, f"{parameter.start:.6g}", bounds, how])
        parts.append("\nTo fit:\n" + table(rows))
    if case.observations:
        units = case.units
        rows = [["observation", "quantity", "readings", f"times [{units.label('time')}]", "values", "error"]]
        for name, each in zip(Measurements(case).names, case.observations):
            scale = units.scale(each.kind)
            spans = (
                f"{np.min(values):.6g} to {np.max(values):.6g}"
                for values in (each.times / units.scale("time"), each.values / scale)
            )
            quantity = f"{quantity_word(each, case)} [{units.label(each.kind)}]"
            error = f"{each.error / scale:.6g}" if each.error else "estimated"
            rows.append([name, quantity, str(len(each.times)), *spans, error])
        parts.append("\nObservations:\n" + table(rows))
    return "\n".join(parts)
