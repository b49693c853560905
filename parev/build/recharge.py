"""Warnings about an inflow from above or below that misses some columns of cells, or enters some twice."""

from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np

from parev.arrays import Array
from parev.build.boundaries import Boundaries
from parev.case.case import Case
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.grid.faces import OuterFaces
from parev.mesh.mesh import BoundaryWindow, Mesh
from parev.parallel.communicator import Communicator

_MAX_COLUMNS = 1000  # along each axis; a finer plan is sampled


def recharge_warnings(case: Case, mesh: Mesh, boundaries: Boundaries, comm: Communicator) -> Iterator[str]:
    """Yield a warning for each inflow along the last axis that does not enter each column once. Collective."""
    vertical = mesh.dimension - 1
    outer = mesh.index_space.outer
    for side, outward in ((f"{AXES[vertical]}-", -1), (f"{AXES[vertical]}+", 1)):
        entries = [
            (n, entry)
            for n, entry in enumerate(case.boundaries)
            if vertical and side in entry.side and entry.inflow and entry.inflow.factor
        ]
        if not entries:
            continue
        facing = (outer.axis == vertical) & (outer.outward == outward) & (outer.cell < mesh.num_owned)
        levels = outer.lower[facing, vertical]
        highest, lowest = comm.range(levels.min(initial=np.inf), levels.max(initial=-np.inf))
        if highest >= lowest:
            continue
        is_left_out = facing & outer.exposed & (boundaries.entry < 0)
        for n, entry in entries:
            place = case.input.place("boundary", n)
            cut, old, in_window = mesh.cut_boundary(BoundaryWindow([side], entry.lower, entry.upper, exposed=True))
            ruled = outer[facing & (boundaries.entry == n)]
            left_out = cut.index_space.outer[in_window & is_left_out[old]]
            plan = _Plan([ruled, left_out], comm)
            if (missed := (plan.count(left_out) > 0) & (plan.count(outer[facing & ~is_left_out]) == 0)).any():
                as_map = ", with its data as a map," if entry.inflow and entry.inflow.data else ""
                yield (
                    f"{place}: inactive cells keep the inflow from {plan.describe(missed, case)}; add exposed = true"
                    f"{as_map} to let it reach the active cells behind them, or leave them out with lower and upper"
                )
            if (repeated := plan.count(ruled) > 1).any():
                cause = "exposed = true also covers faces behind inactive cells" if entry.exposed else "blocks overhang"
                yield (
                    f"{place}: the inflow enters {plan.describe(repeated, case)} more than once, since {cause};"
                    f" limit the entry along {AXES[vertical]} with lower and upper, or add a later one with inflow = 0"
                )


class _Plan:
    """The columns into which the edges of some faces, from all ranks, divide the plan. Creating it is collective."""

    def __init__(self, faces: list[OuterFaces], comm: Communicator) -> None:
        self._comm = comm
        self._centers = []
        widths = []
        corners = np.concatenate([corner for part in faces for corner in (part.lower, part.upper)])
        for coordinates in corners.T[:-1]:
            edges = np.unique(np.concatenate(comm.allgather_objects(np.unique(coordinates))))
            stride = len(edges) // _MAX_COLUMNS + 1
            self._centers.append(((edges[1:] + edges[:-1]) / 2)[::stride])
            widths.append(np.diff(np.append(edges[:-1:stride], edges[-1:])))
        self._areas = reduce(np.multiply.outer, widths)

    def count(self, faces: OuterFaces) -> Array:
        """Return how many of all ranks' faces lie across each column. Collective."""
        ends = [
            (np.searchsorted(centers, faces.lower[:, axis]), np.searchsorted(centers, faces.upper[:, axis]))
            for axis, centers in enumerate(self._centers)
        ]
        # Each face adds ±1 at its corners, and the cumulative sums fill its rectangle.
        counts = np.zeros(np.add(self._areas.shape, 1), np.int32)
        for corner in product((0, 1), repeat=len(ends)):
            np.add.at(counts, tuple(end[which] for end, which in zip(ends, corner)), (-1) ** sum(corner))
        counts = self._comm.sum(counts)
        for axis in range(counts.ndim):
            counts = np.delete(counts.cumsum(axis), -1, axis)
        return counts

    def describe(self, columns: Array, case: Case) -> str:
        """Return words for the area of the marked columns and the position of the first."""
        first = np.unravel_index(columns.argmax(), columns.shape)
        top = np.array([[*(centers[i] for centers, i in zip(self._centers, first)), case.grid.lower[:, -1].min()]])
        cell = Cells.numbered(case.grid, case.grid.locate(top).clip(min=0))
        point = case.units.show_point(case.geometry.to_space(cell, top)[0, :-1])
        return f"{100 * self._areas[columns].sum() / self._areas.sum():.3g}% of its plan (as at {point})"
