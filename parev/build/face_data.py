"""The gridded data of boundary fields, averaged over each outer face. Nothing here is collective."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from parev.arrays import Array, divide
from parev.build.boundaries import Boundaries
from parev.build.sampling import DataWindow
from parev.case.case import Case
from parev.case.field import Field
from parev.case.table import fields_in
from parev.errors import CaseError
from parev.formats.grdecl_unread import FileWarning
from parev.grid.block import AXES, SNAP, Block
from parev.grid.faces import OuterFaces
from parev.mesh.box import BoxMesh


def read_face_data(case: Case, mesh: BoxMesh, boundaries: Boundaries) -> tuple[dict[Field, Array], list[FileWarning]]:
    """Return each boundary field's data by outer face, and the warnings about those data.

    A face takes the mean, by area, of the active data that are nearest to it inside its cell. Faces of other entries
    get zero.
    """
    fields = {field: n for n, entry in enumerate(case.boundaries) for _, field in fields_in(entry) if field.data}
    data = {field: np.zeros(len(mesh.outer)) for field in fields}
    cells = mesh.cells[mesh.outer.cell[np.isin(boundaries.entry, list(fields.values()))]]
    if not len(cells):
        return data, []
    assert case.data_grid
    corners = np.array([cells.lower().min(axis=0), cells.upper().max(axis=0)])
    window = DataWindow(case.data_grid, [Block(tuple(corners.T))])
    warnings = []
    for field, n in fields.items():
        sides = set(case.boundaries[n].side)
        across = next((a for a, axis in enumerate(AXES) if sides <= {f"{axis}-", f"{axis}+"}), None)
        values = window.values(field, across)
        faces = np.flatnonzero(boundaries.entry == n)
        outer = mesh.outer[faces]
        pieces = _Pieces(case, window, mesh, outer)
        data[field][faces] = pieces.mean(field, values)
        # A boundary's window can cut off a part of a face with no active data behind it. That takes its cell's side.
        if (is_bare := pieces.active_areas == 0).any():
            cells = mesh.cells[outer.cell[is_bare]]
            whole = replace(outer[is_bare], lower=cells.lower(), upper=cells.upper())
            data[field][faces[is_bare]] = _Pieces(case, window, mesh, whole).mean(field, values)
        if field is case.boundaries[n].inflow and pieces.passes_over(values):
            text = "its data in inactive cells at the side are not used, and the active cells behind them hold 0"
            cure = "give it as a map, without the side's axis"
            warnings.append(FileWarning(Path(), "", f"{field.place}: {text}; {cure}"))
    return data, warnings + window.warnings()


def _span(edges: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the first and the last of the data's cells that each interval overlaps."""
    tolerance = SNAP * np.minimum(upper - lower, np.diff(edges).min())
    first = np.searchsorted(edges, lower + tolerance, side="right") - 1
    last = np.searchsorted(edges, upper - tolerance) - 1
    return first.clip(0, len(edges) - 2), last.clip(0, len(edges) - 2)


class _Pieces:
    """Outer faces, cut at the edges of the data. `active_areas` is zero for a face with no active data behind it."""

    def __init__(self, case: Case, window: DataWindow, mesh: BoxMesh, outer: OuterFaces) -> None:
        self._case = case
        self._window = window
        self._mesh = mesh
        self._outer = outer
        self._face, self._touching, area = self._cut()
        self._index, self._is_active = self._nearest_active()
        self._area = area * self._is_active
        self.active_areas = np.bincount(self._face, self._area, len(outer))

    def mean(self, field: Field, values: Array) -> Array:
        """Return each face's mean of a field's values in the window. Raise CaseError if one of them is not finite."""
        used = np.where(self._is_active, values[tuple(self._index.T)], 0.0)
        if not np.isfinite(used).all():
            bad = np.isfinite(used).argmin()
            cell = f"the data's cell {(self._index[bad] + self._window.start).tolist()} (counted from 0)"
            face = self._outer[self._face[bad, None]]
            center = self._case.geometry.to_space(self._mesh.cells[face.cell], face.centers())[0]
            where = self._case.units.show_point(center)
            raise CaseError(
                f"{field.place}: is {used[bad]:g} in {cell}, on the face at {where}, but must be a finite number;"
                " correct it, or make the cell inactive with rock.active"
            )
        return np.bincount(self._face, used * divide(self._area, self.active_areas[self._face]), len(self._outer))

    def passes_over(self, values: Array) -> bool:
        """Return whether a zero is used anywhere in place of a positive value that touches the face."""
        return bool(
            (self._is_active & (values[tuple(self._index.T)] == 0) & (values[tuple(self._touching.T)] > 0)).any()
        )

    def _cut(self) -> tuple[Array, Array, Array]:
        """Return each piece's face, the index (pieces, dimension) of the data cell inside it, and its relative area."""
        outer = self._outer
        cells = self._mesh.cells[outer.cell]
        face = np.arange(len(outer))
        index = np.empty((len(outer), 0), np.int64)
        area = np.ones(len(outer))
        for axis, edges in enumerate(self._window.block.edges):
            is_normal = outer.axis == axis
            lower = np.where(is_normal, cells.lower()[:, axis], outer.lower[:, axis])
            upper = np.where(is_normal, cells.upper()[:, axis], outer.upper[:, axis])
            first, last = _span(edges, lower, upper)
            counts = np.where(is_normal, 1, last - first + 1)[face]
            first = np.where(is_normal & (outer.outward > 0), last, first)
            old = np.repeat(np.arange(len(face)), counts)
            face = face[old]
            along = first[face] + np.arange(len(old)) - (counts.cumsum() - counts)[old]
            length = np.minimum(edges[along + 1], upper[face]) - np.maximum(edges[along], lower[face])
            index = np.column_stack([index[old], along])
            area = area[old] * np.where(counts[old] > 1, length, 1.0)
        return face, index, area

    def _nearest_active(self) -> tuple[Array, Array]:
        """Return the index of the first active data behind each piece, within its cell, and whether there are any."""
        rock = self._case.rock
        index = self._touching.copy()
        is_active = np.ones(len(index), bool)
        cell = self._outer.cell[self._face]
        for flags in {fields.get("active") for fields in rock}:
            if flags is None or flags.grid is not self._case.data_grid:
                continue
            active = self._window.values(flags.field) > 0
            concerned = np.array([fields.get("active") is flags for fields in rock])[self._mesh.blocks(cell)]
            is_active[concerned] = active[tuple(index[concerned].T)]
            for axis, edges in enumerate(self._window.block.edges):
                pieces = np.flatnonzero(concerned & ~is_active & (self._outer.axis[self._face] == axis))
                cells = self._mesh.cells[cell[pieces]]
                first, last = _span(edges, cells.lower()[:, axis], cells.upper()[:, axis])
                deeper = index[pieces]
                for _ in range((last - first).max(initial=0)):
                    deeper[:, axis] = (deeper[:, axis] - self._outer.outward[self._face[pieces]]).clip(first, last)
                    found = ~is_active[pieces] & active[tuple(deeper.T)]
                    index[pieces[found]] = deeper[found]
                    is_active[pieces[found]] = True
        return index, is_active
