"""A flow model's properties by node, from NPF, STO and IC."""

import numpy as np

from parev.arrays import Array, divide
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.grids import Grid
from parev.formats.modflow.verdicts import Verdicts

_NPF_ARRAYS = ("ICELLTYPE", "K", "K22", "K33", "ANGLE1", "ANGLE2", "ANGLE3", "WETDRY")
TENSOR = ("KXX", "KYY", "KXY")


def read_start(ic: Package, grid: Grid) -> Array:
    """Return the starting heads, shape (nodes,)."""
    ic.check_blocks(("OPTIONS", "GRIDDATA"))
    return grid.read_arrays(ic.require("GRIDDATA"), {"STRT": grid.spec()}, "STRT")["STRT"].values


def read_conductivity(npf: Package, grid: Grid, start: Array, verdicts: Verdicts) -> dict[str, Array]:
    """Return K, K22, K33, ANGLE1, CONVERTIBLE, SATURATION and WETDRY, which is zero without REWET."""
    npf.check_blocks(("OPTIONS", "GRIDDATA"))
    specs = {name: grid.spec(name == "ICELLTYPE") for name in _NPF_ARRAYS}
    required = ("ICELLTYPE", "K", "WETDRY") if "REWET" in npf.options else ("ICELLTYPE", "K")
    arrays = grid.read_arrays(npf.require("GRIDDATA"), specs, *required)
    values = {"WETDRY": np.broadcast_to(0.0, len(start))} | {name: arrays[name].values for name in required[1:]}
    for name in ("K", "K22", "K33"):
        values[name] = arrays.get(name, arrays["K"]).values
        if name in arrays:
            grid.check(arrays[name], values[name] <= 0, "give a positive value, or set IDOMAIN to 0 there")
            if f"{name}OVERK" in npf.options:
                values[name] = values[name] * values["K"]
    values["ANGLE1"] = arrays["ANGLE1"].values if "ANGLE1" in arrays else np.broadcast_to(0.0, len(start))
    for name in ("ANGLE2", "ANGLE3"):
        if name in arrays and arrays[name].values[grid.is_active].any():
            verdicts.refuse(
                name, arrays[name].line.location, "conductivity cannot be tilted out of the layers; remove it"
            )
    cell_type = arrays["ICELLTYPE"].values
    is_fixed = (cell_type < 0) & ("THICKSTRT" in npf.options)
    values["CONVERTIBLE"] = (cell_type != 0) & ~is_fixed
    values["SATURATION"] = np.broadcast_to(1.0, len(start))
    if is_fixed.any():
        values["SATURATION"] = np.where(is_fixed, divide(start - grid.bottom, grid.top - grid.bottom).clip(0, 1), 1.0)
    return values


def read_storage(sto: Package | None, grid: Grid) -> dict[str, Array]:
    """Return SS (per length), SY and ICONVERT, which are zero without STO."""
    values: dict[str, Array] = dict.fromkeys(("ICONVERT", "SS", "SY"), np.broadcast_to(0.0, len(grid.top)))
    if sto is None:
        return values
    sto.check_blocks(("OPTIONS", "GRIDDATA", "PERIOD"))
    block = sto.require("GRIDDATA")
    arrays = grid.read_arrays(block, {name: grid.spec(name == "ICONVERT") for name in values}, "SS")
    values |= {name: array.values for name, array in arrays.items()}
    values["ICONVERT"] = values["ICONVERT"] != 0
    if "SY" not in arrays and values["ICONVERT"][grid.is_active].any():
        raise block.header.error("the array SY is missing; add it, or set ICONVERT to 0")
    for name in ("SS", "SY"):
        if name in arrays:
            grid.check(arrays[name], values[name] < 0, "give zero or more")
    if "STORAGECOEFFICIENT" in sto.options:
        values["SS"] = divide(values["SS"], grid.top - grid.bottom)
    return values


def read_steadiness(sto: Package | None, num_periods: int) -> Array:
    """Return whether each period is steady. With STO, periods are transient until a block says otherwise."""
    is_steady = np.full(num_periods, sto is None)
    for period, block in sto.periods(num_periods) if sto else ():
        for line in block.text().lines():
            is_steady[period:] = line.choice(0, "the kind of period", ("STEADY-STATE", "TRANSIENT")) != "TRANSIENT"
    return is_steady


def tensor_component(name: str, along: Array, across: Array, degrees: Array) -> Array:
    """Return KXX, KYY or KXY of a conductivity whose main axis is turned counterclockwise from x."""
    if not degrees.any():
        return {"KXX": along, "KYY": across, "KXY": np.zeros(along.shape)}[name]
    if name == "KXY":
        return np.where(degrees % 90 == 0, 0.0, (along - across) * np.sin(np.radians(2 * degrees)) / 2)
    weight = (1 - np.cos(np.radians(2 * degrees))) / 2  # the square of the sine
    return along + (across - along) * weight if name == "KXX" else across + (along - across) * weight
