"""The benchmark's cases, on public data or on generated rock of the same shape."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

SPE10_CELLS = [60, 220, 85]
EGG_INJECTORS = [(5, 57), (30, 53), (2, 35), (27, 29), (50, 35), (8, 9), (32, 2), (57, 6)]
EGG_PRODUCERS = [(16, 43), (35, 40), (23, 16), (43, 18)]


def generated_rock(shape, path):
    """Log-normal and correlated over a few cells, with a spread of about five decades; the same for every size."""
    if not path.exists():
        noise = gaussian_filter(np.random.default_rng(7).standard_normal(shape, np.float32), [3, 5, 1][: len(shape)])
        noise /= noise.std()
        permeability = 50 * np.exp(2 * noise)
        np.savez(
            path,
            kx=permeability,
            ky=permeability,
            kz=0.02 * permeability,
            porosity=np.clip(0.18 + 0.05 * noise, 0.02, 0.4),
        )
    return path


def spe10_rock(data: Path | None, scratch: Path):
    return data / "spe10-model2" / "spe10.npz" if data else generated_rock(SPE10_CELLS, scratch / "like-spe10.npz")


def by_axis(file, **more):
    return {axis: {"file": str(file), "name": f"k{axis}", **more} for axis in "xyz"}


def well(name, kind, at, radius, **control):
    return {"name": name, "type": kind, "at": list(at), "radius": radius, **control}


def five_spot(rock, cells=SPE10_CELLS):
    """SPE10 model 2 with water only, or the same on a grid of another size."""
    width, length, height = (int(size) for size in np.multiply(cells, [20, 10, 2]))
    corners = [(10, 5), (width - 10, 5), (width - 10, length - 5), (10, length - 5)]
    wells = [well("INJ", "injector", (width / 2 - 10, length / 2 - 5), 0.25, rate=5000, bhp=10000)]
    return {
        "units": "field",
        "block": [{"lower": [0, 0, 12000], "upper": [width, length, 12000 + height], "cells": list(cells)}],
        "rock": {
            "porosity": {"file": str(rock), "name": "porosity"},
            "compressibility": 1e-6,
            "permeability": by_axis(rock),
        },
        "fluid": {"density": 64, "reference_pressure": 6000, "compressibility": 3e-6, "viscosity": 0.3},
        "initial": {"pressure": 6000, "datum": 12000},
        "time": {"end": 10, "step": 0.5},
        "well": wells + [well(f"P{n}", "producer", at, 0.25, bhp=4000) for n, at in enumerate(corners, 1)],
    }


def pattern(rock, tiles):
    """A five-spot on each tile of 100 × 100 × 50 cells, so that a larger field has the same flow in each part."""
    tile, tables = five_spot(rock, [100, 100, 50]), five_spot(rock, [100 * tiles[0], 100 * tiles[1], 50])
    wells = [
        entry | {"name": f"{entry['name']}-{i}-{j}", "at": [entry["at"][0] + 2000 * i, entry["at"][1] + 1000 * j]}
        for i, j in np.ndindex(*tiles)
        for entry in tile["well"]
    ]
    return tables | {"well": wells}


def aquifer(rock):
    """SPE10's rock as a confined aquifer, with recharge, a sea, a leaky river bank and two wells."""
    return {
        "units": "metric",
        "model": {"kind": "linear"},
        "block": [{"lower": [0, 0, 0], "upper": [3000, 5500, 170], "cells": SPE10_CELLS}],
        "rock": {"specific_storage": 1e-5, "conductivity": by_axis(rock, scale=0.01)},
        "initial": {"head": 0},
        "time": {"end": 40, "step": 2},
        "boundary": [
            {"name": "rain", "side": "z-", "inflow": 2e-5},
            {"name": "sea", "side": "y-", "head": 0},
            {
                "name": "river",
                "side": "x+",
                "lower": [3000, 2000, 0],
                "upper": [3000, 4000, 20],
                "head": 3,
                "leakance": 0.05,
            },
        ],
        "well": [
            well("W1", "producer", (1475, 2737.5), 0.15, depths=[10, 60], rate=1500),
            well("W2", "producer", (725, 4512.5), 0.15, depths=[80, 170], rate=800),
        ],
        "probe": [
            {"name": name, "at": at}
            for name, at in zip("ABC", ([1675, 2737.5, 31], [2825, 3012.5, 11], [925, 4012.5, 121]))
        ],
    }


def egg(data: Path | None, scratch: Path):
    """The Egg model with oil only."""
    rock = {"permeability": by_axis(generated_rock([60, 60, 7], scratch / "like-egg.npz"), scale=20)}
    if data:
        rock = {
            "active": {"file": str(data / "egg" / "ACTIVE.INC"), "name": "ACTNUM"},
            "permeability": {
                axis: {"file": str(data / "egg" / "mDARCY.INC"), "name": f"PERM{axis.upper()}"} for axis in "xyz"
            },
        }
    wells = [
        well(f"INJECT{n}", "injector", (8 * i - 4, 8 * j - 4), 0.1, rate=79.5, bhp=420)
        for n, (i, j) in enumerate(EGG_INJECTORS, 1)
    ]
    wells += [
        well(f"PROD{n}", "producer", (8 * i - 4, 8 * j - 4), 0.1, bhp=395) for n, (i, j) in enumerate(EGG_PRODUCERS, 1)
    ]
    return {
        "units": "metric",
        "block": [{"lower": [0, 0, 4000], "upper": [480, 480, 4028], "cells": [60, 60, 7]}],
        "rock": {"porosity": 0.2, **rock},
        "fluid": {"density": 900, "reference_pressure": 400, "compressibility": 1e-5, "viscosity": 5},
        "initial": {"pressure": 400, "datum": 4000},
        "time": {"end": 1, "step": 0.025},
        "output": {"every": 0.25},
        "well": wells,
    }


def thousand_blocks(tables):
    """A one-block case of 100³ cells as 10³ blocks of 9³ and 11³ cells in a chequer: no two neighbours match."""
    whole = tables["block"][0]
    lower, size = np.array(whole["lower"]), np.subtract(whole["upper"], whole["lower"]) / 10
    blocks = [
        {
            "lower": (lower + size * corner).tolist(),
            "upper": (lower + size * np.add(corner, 1)).tolist(),
            "cells": [9 + 2 * (sum(corner) % 2)] * 3,
        }
        for corner in (index[::-1] for index in np.ndindex(10, 10, 10))
    ]
    return tables | {"block": blocks, "rock": tables["rock"] | {"grid": whole}}


def many_wells(rock, cells, wells, steps):
    """Injectors on rate and producers on pressure, scattered over a field that is still changing at the end."""
    tables = five_spot(rock, cells)
    columns = np.random.default_rng(3).permutation(cells[0] * cells[1])[:wells]
    places = zip((20 * (columns % cells[0]) + 10).tolist(), (10 * (columns // cells[0]) + 5).tolist())
    controls = ("injector", {"rate": 0.2 * cells[2], "bhp": 10000}), ("producer", {"bhp": 5900})
    tables["well"] = [well(f"W{n}", controls[n % 2][0], at, 0.25, **controls[n % 2][1]) for n, at in enumerate(places)]
    return tables | {"time": {"end": 0.2, "step": 0.2 / steps}}


def plume():
    """A cloud that drifts along the diagonal of 120 × 120 cells, and its exact cell means at the end."""
    variance = 900 + (1000 / 120) ** 2 / 12  # of the first cell means
    cloud = f"{900 / variance}*exp(-((x - 250)**2 + (y - 250)**2)/{2 * variance})"
    tables = {
        "units": "metric",
        "model": {"kind": "linear"},
        "block": [{"lower": [0, 0], "upper": [1000, 1000], "cells": [120, 120]}],
        "rock": {"conductivity": 0.25, "porosity": 0.25, "specific_storage": 0},
        "initial": {"head": 0},
        "boundary": [{"side": "all", "head": "-(x + y)/sqrt(2)"}],
        "solute": [{"name": "c", "initial": cloud, "dispersivity": {"longitudinal": 2, "transverse": 0.2}}],
        "time": {"end": 700, "step": 700},
    }
    y, x = (np.indices((960, 960)) + 0.5) * 1000 / 960
    a, b = 900 + 4 * 700, 900 + 0.4 * 700
    exact = 900 / np.sqrt(a * b) * np.exp(-(((x + y - 500) / 2**0.5 - 700) ** 2) / (2 * a) - (y - x) ** 2 / (4 * b))
    return tables, exact.reshape(120, 8, 120, 8).mean(axis=(1, 3)).ravel()
