"""Transport problems with closed forms, in metres and days."""

import numpy as np
from scipy.special import erfc, erfcx
from support import block

POROSITY = 0.25


def aquifer(blocks, end, step, solute, **tables):
    """A confined aquifer that stores nothing, in which a head gradient of 1 moves the water at 1 m/day."""
    return {
        "units": "metric",
        "model": {"kind": "linear"},
        "block": blocks,
        "rock": {"conductivity": POROSITY, "porosity": POROSITY, "specific_storage": 0},
        "initial": {"head": 0},
        "time": {"end": end, "step": step},
        "solute": [{"name": "c", **solute}],
        **tables,
    }


def column(cells=100):
    solute = {"dispersivity": {"longitudinal": 2}, "retardation": 2, "decay": 0.002}
    inlet = {"name": "inlet", "side": "x-", "head": 400, "fixed_concentration": {"c": 1}}
    return aquifer([block([0], [400], [cells])], 400, 400, solute, boundary=[inlet, {"side": "x+", "head": 0}])


def column_answer(x, t=400):
    """Ogata and Banks, with retardation and decay."""
    v, d, r, decay = 1, 2, 2, 0.002
    w, s = np.sqrt(v**2 + 4 * decay * r * d), 2 * np.sqrt(d * r * t)
    far = (r * x + w * t) / s
    return (
        np.exp((v - w) * x / (2 * d)) * erfc((r * x - w * t) / s) + np.exp((v + w) * x / (2 * d) - far**2) * erfcx(far)
    ) / 2


def plume(cells, patches=False):
    """A cloud that drifts along the diagonal. It starts from its cell means, to fourth order."""
    variance = 900 + (1000 / cells) ** 2 / 12
    solute = {
        "initial": f"{900 / variance}*exp(-((x - 250)**2 + (y - 250)**2)/{2 * variance})",
        "dispersivity": {"longitudinal": 2, "transverse": 0.2},
    }
    sides = {"side": "all", "head": "-(x + y)/sqrt(2)"}
    tables = aquifer([block([0, 0], [1000, 1000], [cells] * 2)], 700, 700, solute, boundary=[sides])
    if patches:
        boxes = ((400, 600), (450, 550))
        tables["refine"] = [{"lower": [a, a], "upper": [b, b], "ratio": [3, 3]} for a, b in boxes]
    return tables


def plume_answer(x, y, t=700):
    along, across = (x + y - 500) / np.sqrt(2), (y - x) / np.sqrt(2)
    a, b = 900 + 4 * t, 900 + 0.4 * t
    return 900 / np.sqrt(a * b) * np.exp(-((along - t) ** 2) / (2 * a) - across**2 / (2 * b))


def cell_means(answer, centers, widths):
    points, weights = np.polynomial.legendre.leggauss(4)
    means = 0.0
    for index in np.ndindex(*[4] * centers.shape[1]):
        means += np.prod(weights[list(index)] / 2) * answer(*(centers + points[list(index)] * widths / 2).T)
    return means


def error_of(results, answer):
    """The sum of the errors in mass, over the mass."""
    exact = cell_means(answer, results.centers, results.widths)
    return results.volumes @ np.abs(results.concentration("c") - exact) / (results.volumes @ exact)
