"""The grid, its properties, the restart and the summary in Eclipse's binary formats, as ResInsight reads them."""

import datetime
import struct
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parev.arrays import Array
from parev.case.units import model_units
from parev.errors import CaseError
from parev.export.lattice import Lattice, in_water
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.results import Results
from parev.results.shown_fields import saturation_to_draw

_TYPES = {"i": ("INTE", ">i4"), "f": ("REAL", ">f4"), "b": ("LOGI", ">i4"), "S": ("CHAR", "S8")}
_NAMES = {"porosity": "PORO", "net_to_gross": "NTG", "specific_storage": "SS", "specific_yield": "SY"}
_NAMES |= {
    f"{long}_{axis}": short + axis.upper()
    for long, short in (("permeability", "PERM"), ("conductivity", "K"))
    for axis in "xyz"
}
_USUAL_START = datetime.datetime(2000, 1, 1)
_NO_WELL = ":+:+:+:+"
_WATER = 2
_ECLIPSE_100 = 100


class _System(NamedTuple):
    name: str
    number: int
    length: str
    pressure: str
    volume: str


_METRIC = _System("metric", 1, "METRES", "BARSA", "SM3")
_FIELD = _System("field", 2, "FEET", "PSIA", "STB")


def eclipse_files(results: Results, path: Path) -> dict[Path, bytes]:
    """Return the files, in metric or field units. The fluid counts as water."""
    if "simulation" in results._scene.description:
        raise CaseError(
            f"{results._folder.path}: is of a MODFLOW grid, which has no corner points; export it as .hds or .nc"
        )
    model = _Model(results, Lattice(results, path.suffix))
    parts = {".EGRID": model.grid(), ".INIT": model.properties(), ".UNRST": model.restart()}
    parts |= dict(zip((".SMSPEC", ".UNSMRY"), map(iter, model.summary())))
    return {
        path.with_suffix(suffix if path.suffix.isupper() else suffix.lower()): b"".join(
            _keyword(*item) for item in items
        )
        for suffix, items in parts.items()
    }


def _keyword(name: str, values: Any) -> bytes:
    """Return a keyword's Fortran records."""
    values = np.ravel(values)
    if values.dtype.kind == "U":
        values = np.char.ljust(np.char.encode(values, "ascii", "replace").astype("S8"), 8)
    word, kind = ("DOUB", ">f8") if name == "DOUBHEAD" else _TYPES[values.dtype.kind]
    size = 105 if word == "CHAR" else 1000
    records = [struct.pack(">8si4s", name.ljust(8).encode(), len(values), word.encode())]
    records += [values[start : start + size].astype(kind).tobytes() for start in range(0, len(values), size)]
    return b"".join(length + record + length for record in records for length in [struct.pack(">i", len(record))])


def _numbers(count: int, given: Mapping[int, Any]) -> Array:
    """Return a header, given its entries that are not zero."""
    numbers = np.zeros(count, int)
    numbers[list(given)] = list(given.values())
    return numbers


class _Model:
    def __init__(self, results: Results, lattice: Lattice) -> None:
        self._results = results
        self._lattice = lattice
        self._scene = scene = results._scene
        self._system = _FIELD if scene.description["units"] == "field" else _METRIC
        self._units = model_units(self._system.name, scene.is_linear)
        self._is_active = lattice.is_active.ravel("F")
        dates = results.budget.get("date", np.empty(0))
        self._start = dates[0].item() if len(dates) else _USUAL_START

    def grid(self) -> Iterator[tuple[str, Any]]:
        shape = self._lattice.shape
        pillars, depths = self._corner_points()
        length = self._factor("length")
        yield "FILEHEAD", _numbers(100, {0: 3, 1: 2007})
        if axes := self._scene.description.get("map_axes"):
            yield "MAPUNITS", [self._system.length]
            yield "MAPAXES", np.multiply(axes, length)
        yield "GRIDUNIT", [self._system.length, ""]
        yield "GRIDHEAD", _numbers(100, {0: 1, 1: shape[0], 2: shape[1], 3: shape[2], 24: 1, 25: 1})
        yield "COORD", pillars * length
        yield "ZCORN", depths.transpose(2, 5, 1, 4, 0, 3) * length
        yield "ACTNUM", 1 * self._is_active
        yield "ENDGRID", np.empty(0, int)

    def properties(self) -> Iterator[tuple[str, Any]]:
        yield from self._headers(0.0)
        for name, values in self._results.rock.items():
            if name in _NAMES:
                kind = self._scene.kind(name)
                yield _NAMES[name], self._in_active(values) * (self._factor(kind) if kind else 1)

    def restart(self) -> Iterator[tuple[str, Any]]:
        results = self._results
        for index, time in enumerate(results.times):
            yield "SEQNUM", [index]
            yield from self._headers(time)
            saturation = saturation_to_draw(results, index)
            pressure = in_water(self._in_active, results.pressure(index), saturation) * self._factor("pressure")
            yield "HEAD" if self._scene.is_linear else "PRESSURE", pressure
            if saturation is not None:
                yield "SATURAT", self._in_active(saturation)
            for n, solute in enumerate(results.summary.get("solutes", ()), 1):
                yield f"CONC{n}", in_water(self._in_active, results.concentration(solute, index), saturation)

    def summary(self) -> tuple[list[tuple[str, Any]], list[tuple[str, Any]]]:
        """Return the specification and the data."""
        results, system = self._results, self._system
        times = results.budget["time"]
        pressure = self._factor("pressure"), system.length if self._scene.is_linear else system.pressure
        volume = self._scene.units.scale("volume") / model_units(system.name, False).scale("volume")
        vectors = [("TIME", _NO_WELL, "DAYS", times * self._factor("time"))]
        vectors.append(("FPR", _NO_WELL, pressure[1], results.budget["average_pressure"] * pressure[0]))
        for name, table in zip(_short_names(list(results.wells)), results.wells.values()):
            # A restart may have added the well.
            bhp, rate, total = (
                np.interp(times, table["time"], table[key], left=0) for key in ("bhp", "rate", "cumulative")
            )
            vectors.append(("WBHP", name, pressure[1], np.nan_to_num(bhp) * pressure[0]))
            for letter, sign in (("I", 1), ("P", -1)):
                rates = (sign * rate).clip(min=0) * volume / self._factor("time")
                totals = np.cumsum((sign * np.diff(total, prepend=0)).clip(min=0)) * volume
                vectors += [
                    (f"WW{letter}R", name, f"{system.volume}/DAY", rates),
                    (f"WW{letter}T", name, system.volume, totals),
                ]
        keys, wells, units, columns = zip(*vectors)
        start = self._start
        specification = [
            ("INTEHEAD", [system.number, _ECLIPSE_100]),
            ("DIMENS", [len(keys), *self._lattice.shape, 0, -1]),
            *(("KEYWORDS", keys), ("WGNAMES", wells), ("NUMS", [0] * len(keys)), ("UNITS", units)),
            ("STARTDAT", [start.day, start.month, start.year, start.hour, start.minute, start.second * 10**6]),
        ]
        data: list[tuple[str, Any]] = [("SEQHDR", [0])]
        for n, row in enumerate(np.transpose(columns)):
            data += [("MINISTEP", [n]), ("PARAMS", row)]
        return specification, data

    def _factor(self, kind: str) -> float:
        return self._scene.units.scale(kind) / self._units.scale(kind)

    def _in_active(self, values: Array) -> Array:
        return self._lattice.means(values).ravel("F")[self._is_active]

    def _headers(self, time: float) -> Iterator[tuple[str, Any]]:
        days = time * self._factor("time")
        date = self._start + datetime.timedelta(days=min(days, 2e6))
        grid = {
            2: self._system.number,
            **dict(enumerate(self._lattice.shape, 8)),
            11: self._is_active.sum(),
            14: _WATER,
        }
        when = {64: date.day, 65: date.month, 66: date.year, 206: date.hour, 207: date.minute, 410: date.second * 10**6}
        yield "INTEHEAD", _numbers(411, grid | when | {94: _ECLIPSE_100})
        yield "LOGIHEAD", np.zeros(121, bool)
        yield "DOUBHEAD", np.pad([days], (0, 228))

    def _corner_points(self) -> tuple[Array, Array]:
        """Return the pillars' ends, and the corners' depths as [i, j, k, side along each axis]."""
        scene, lattice = self._scene, self._lattice
        geometry = scene.geometry
        if isinstance(geometry, CornerPoints):
            parents = np.unique(geometry.parents(scene.cells).natural())
            depths = np.full((geometry.base.cell_count, 2, 2, 2), np.nan)
            depths[parents] = geometry.depths(Cells.numbered(geometry.base, parents))
            depths = depths.reshape(*lattice.shape[::-1], 2, 2, 2).transpose(2, 1, 0, 3, 4, 5)
            pillars = geometry.pillars.ends
        else:
            section = scene.cells.grid.cross_section ** (1 / max(3 - len(lattice.lines), 1))
            x, y, z = [*lattice.lines, *[np.array([0, section])] * 2][:3]
            depths = np.broadcast_to(np.c_[z[:-1], z[1:]][:, None, None], (*lattice.shape, 2, 2, 2))
            pillars = np.stack(np.meshgrid(y, x, z[[0, -1]], indexing="ij"), axis=-1)[..., [1, 0, 2]]
        if "top" in (rock := self._results.rock) and len(lattice.lines) == 2:
            surfaces = np.stack([-lattice.means(rock[key]) for key in ("top", "bottom")], axis=-1)
            depths = np.broadcast_to(surfaces[:, :, :, None, None], depths.shape)
        elif scene.is_z_up and len(lattice.lines) == 3:
            depths, pillars = -depths[:, :, ::-1, ..., ::-1], pillars[..., ::-1, :] * [1, 1, -1]
        # An inactive cell's corners are not stored, so it gets no thickness.
        above = np.fmax.accumulate(depths[..., 1], axis=2)
        flat = np.where(np.isnan(above), np.fmin.reduce(depths[..., 0], axis=2, keepdims=True), above)
        return pillars, np.where(np.isnan(depths), np.nan_to_num(flat, nan=np.nanmean(depths))[..., None], depths)


def _short_names(names: Sequence[str]) -> list[str]:
    """Return names of up to 8 letters. Those that would be alike end in their number."""
    short = [name.encode("ascii", "replace").decode()[:8] for name in names]
    return [own if short.count(own) == 1 else own[: 7 - len(str(n))] + f"~{n}" for n, own in enumerate(short, 1)]
