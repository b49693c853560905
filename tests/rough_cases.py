"""Seeded cases that are hard on interfaces: flat cells, rough and sealed rock, and nested or unrelated grids.

Run as a script, it tries many more of them than the tests do:

    run_scripts/with-env python tests/rough_cases.py 0 600
"""

import sys
import tempfile

import numpy as np
from support import block, random_layout

import parev

WIDTH = 1000.0


def rough_case(seed):
    """Return the tables of a case in which every given head lies between 0 and 1."""
    random = np.random.default_rng(seed)
    dimension = 2 + seed % 2
    size = np.array([WIDTH] * (dimension - 1) + [WIDTH / 10 ** random.uniform(0, 3)])
    is_large = dimension == 3 and random.random() < 0.4  # so that multigrid solves it
    tables = {"model": {"kind": "linear"}, **_grid(random, size, is_large), "rock": _rock(random, size)}

    sides = random.permutation([axis + end for axis in "xyz"[:dimension] for end in "-+"]).tolist()
    tables["boundary"] = [{"side": sides[0], "head": 1}, {"side": sides[1], "head": 0}]
    if random.random() < 0.3:
        tables["boundary"][1]["leakance"] = 10 ** random.uniform(-6, 0)
    if random.random() < 0.6:
        tables["well"] = [_well(random, size, n) for n in range(random.integers(1, 4))]
    if random.random() < 0.5:
        tables["time"] = {"steady": True}
    else:
        step = 1e-4 * WIDTH**2 * 10 ** random.uniform(-6, 2)
        tables |= {"time": {"step": step, "end": 6 * step}, "output": {"every": step}}
        tables["initial"] = {"head": float(random.choice([0, 0.5, 1]))}
    points = random.uniform(-0.1, 1.1, (40, dimension)).clip(0, 1) * size
    tables["probe"] = [{"name": str(n), "at": at} for n, at in enumerate(points.tolist())]
    return tables


def _grid(random, size, is_large):
    dimension = len(size)
    if random.random() < 0.5:
        blocks = random_layout(int(random.integers(10**6)), dimension, holes=False)
        scaled = []
        for entry in blocks:
            cells = np.array(entry["cells"]) * (2 if is_large else 1) + random.integers(0, 4, dimension) * is_large
            scaled.append(block((entry["lower"] * size).tolist(), (entry["upper"] * size).tolist(), cells.tolist()))
        return {"block": scaled}
    cells = random.integers(4, 9, dimension) + 8 * is_large
    lower, upper = np.zeros(dimension), size
    refine = []
    for _ in range(random.integers(1, 3)):
        lower, upper = lower + random.uniform([[0.1], [0.55]], [[0.45], [0.9]], (2, dimension)) * (upper - lower)
        ratio = random.integers(1, 5 - is_large, dimension).tolist()
        refine.append({"lower": lower.tolist(), "upper": upper.tolist(), "ratio": ratio})
    return {"block": [block([0] * dimension, size.tolist(), cells.tolist())], "refine": refine}


def _rock(random, size):
    dimension = len(size)
    shape = random.integers(3, 25, dimension)
    decades = random.uniform(0, 8)
    tightness = [
        lambda: random.random(shape),
        lambda: 1.0 * (random.random(shape) < 0.4),
        lambda: np.broadcast_to(random.random(shape[-1]), shape),
        lambda: np.broadcast_to(1.0 * (random.random(shape[-1]) < 0.3), shape),
    ][random.integers(4)]
    along = 10 ** (-decades * tightness())
    across = [
        along,
        along * 10 ** random.uniform(decades - 8, 0),
        np.full(shape, 10**-decades),
        10 ** (-decades * tightness()),
    ][random.integers(4)]
    return {
        "grid": block([0] * dimension, size.tolist(), shape.tolist()),
        "conductivity": dict(zip("xyz", [along] * (dimension - 1) + [across])),
        "specific_storage": 1e-4,
    }


def _well(random, size, number):
    injects = random.random() < 0.5
    at = (random.uniform(0.05, 0.95, 2) * size[:2]).tolist()
    well = {"name": str(number), "type": "injector" if injects else "producer", "at": at, "head": 1.0 * injects}
    if len(size) == 3 and random.random() < 0.5:
        well["depths"] = (np.sort(random.random(2)) * size[2]).tolist()
    if random.random() < 0.4:
        well["rate"] = 10 ** random.uniform(-6, 0)
    return well | {"radius": 1e-6}


def overshoot(results):
    """Return how far any cell or probe is ever outside the range from 0 to 1."""
    heads = [results.pressure(n) for n in range(len(results.times))]
    heads = np.concatenate([*heads, *(probe["pressure"] for probe in results.probes.values())])
    return np.max([heads.max() - 1, -heads.min(), 0])


def main(first, last):
    worst, limited, failures = 0, 0, 0
    for seed in range(first, last):
        with tempfile.TemporaryDirectory() as folder:
            try:
                results = parev.run(parev.Case.from_dict(rough_case(seed)), folder, quiet=True)
            except (parev.CaseError, parev.SolverError) as error:
                print(f"seed {seed}: {error}")
                failures += 1
                continue
            excess, summary = overshoot(results), results.summary
        worst, limited = max(worst, excess), limited + (summary["limited_faces"] > 0)
        if not excess <= 0.01 or summary["mass_balance_error"] > 1e-6:
            print(f"seed {seed}: {excess:.2%} out of range, mass balance error {summary['mass_balance_error']:.0e}")
            failures += 1
    print(f"{last - first} cases, {limited} limited, {failures} failed; at worst {worst:.2%} out of range")
    return failures


if __name__ == "__main__":
    sys.exit(min(main(*map(int, sys.argv[1:])), 1))
