"""Where wells meet a rank's cells, and how well they conduct there."""

import numpy as np

from parev.arrays import Array, positions_in, sum_by
from parev.build.division import Share
from parev.build.schedule import Schedule
from parev.case.case import Case
from parev.case.well_paths import well_pieces, well_segments
from parev.discretization.balance import Perforations
from parev.parallel.communicator import Communicator
from parev.physics.peaceman import Projections


class Wells:
    """Building is collective."""

    def __init__(self, case: Case, share: Share, comm: Communicator) -> None:
        self._case, dimension = case, case.grid.dimension
        self.schedule = Schedule(case.wells, case.volume_factor)
        self.capacity = np.array([well.storage * case.volume_factor for well in case.wells])
        pieces = [well_pieces(well, case.grid) for well in case.wells]
        self.reference_points = np.reshape(
            [self._reference(n, ends) for n, (_, ends) in enumerate(pieces)], (-1, dimension)
        )
        self.paths = [_joined(ends) for _, ends in pieces]

        own = share.mesh.cells[: share.mesh.own_cells]
        natural = np.concatenate([np.empty(0, int), *(cells for cells, _ in pieces)])
        cell = positions_in(own.natural(), natural) if pieces else natural
        well = np.repeat(np.arange(len(pieces)), [len(cells) for cells, _ in pieces])[cell >= 0]
        ends = np.concatenate([np.empty((0, 2, dimension)), *(ends for _, ends in pieces)])[cell >= 0]
        self.perforations = Perforations(cell[cell >= 0], well)
        self._radius = np.array([entry.radius for entry in case.wells])[well]

        tensor, widths = (
            share.rock.permeability[self.perforations.cell].matrices(),
            own[self.perforations.cell].widths(),
        )
        self._widths, lengths = widths, np.abs(ends[:, 1] - ends[:, 0])
        if dimension < 3:
            tensor, widths, lengths = _through_the_thickness(tensor, widths, lengths, case.grid.cross_section)
        self._projections = Projections.of(tensor, widths, lengths)
        with comm.synchronize_errors():
            self._check_widths(own[self.perforations.cell].centers())
        self.open_cells = comm.sum(
            np.bincount(np.unique(np.c_[well, self.perforations.cell], axis=0)[:, 0], minlength=len(pieces))
        )
        for n in np.flatnonzero(self.totals(self.index(self.schedule.lowest_skins()), comm) == 0)[:1]:
            problem = (
                "its open cells have no permeability across it" if self.open_cells[n] else "all its cells are inactive"
            )
            raise case.error(("well", int(n)), f"{problem}; move the well, or open it over other depths")

    def index(self, skins: Array) -> Array:
        """Each perforation's well index."""
        return self._projections.index(self._radius, skins[self.perforations.well])

    def totals(self, by_perforation: Array, comm: Communicator) -> Array:
        return comm.sum(sum_by(self.perforations.well, by_perforation, len(self._case.wells)))

    def _reference(self, n: int, ends: Array) -> Array:
        well = self._case.wells[n]
        points = (well_segments(well, self._case.grid) if well.path or well.depths else ends).reshape(-1, ends.shape[2])
        top = points[points[:, -1].argmin() if ends.shape[2] == 3 else 0].copy()
        top[-1] = top[-1] if well.reference_depth is None else well.reference_depth
        return top

    def _check_widths(self, centers: Array) -> None:
        skins, units = self.schedule.lowest_skins()[self.perforations.well], self._case.units
        resistance = self._projections.resistance(self._radius, skins)
        if (resistance <= 0).any():
            piece, axis = np.unravel_index(resistance.argmin(), resistance.shape)
            widths = self._widths[piece][np.arange(self._widths.shape[1]) != axis]
            sizes = [
                " × ".join(units.show(w, "length") for w in ws) for ws in (widths, widths / np.exp(resistance.min()))
            ]
            raise self._case.error(
                ("well", int(self.perforations.well[piece]), "radius"),
                f"the well, with skin {skins[piece]:g}, is too wide for its cell of {sizes[0]} at"
                f" {units.show_point(centers[piece])}; the smallest cell allowed is {sizes[1]}, so refine less there",
            )


def _through_the_thickness(
    tensor: Array, widths: Array, lengths: Array, thickness: float
) -> tuple[Array, Array, Array]:
    """A flat grid's cells as one layer, whose vertical permeability is taken as the mean of the horizontal ones."""
    missing = 3 - widths.shape[1]
    tensor = np.pad(tensor, ((0, 0), (0, missing), (0, missing)))
    tensor[:, 2, 2] = np.sqrt(tensor[:, 0, 0] * tensor[:, 1, 1])
    lengths = np.pad(lengths, ((0, 0), (0, missing)))
    lengths[:, 2] = thickness * ~lengths.any(axis=1)
    return tensor, np.pad(widths, ((0, 0), (0, missing)), constant_values=thickness), lengths


def _joined(pieces: Array) -> Array:
    """Pieces that go straight on from each other, as one segment each."""
    direction = pieces[:, 1] - pieces[:, 0]
    direction = direction / np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-300)
    starts = np.append(
        True, (pieces[1:, 0] != pieces[:-1, 1]).any(axis=1) | (np.abs(np.diff(direction, axis=0)) > 1e-6).any(axis=1)
    )
    return np.stack([pieces[starts, 0], pieces[np.roll(starts, -1), 1]], axis=1)
