"""Reading, checking and upscaling the rock properties of a rank's cells, one patch at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from parev.arrays import Array, divide
from parev.build.sampling import Sampler
from parev.case.case import Case
from parev.case.field import Field
from parev.case.grid_schema import AQUIFER_KEYS
from parev.case.gridded import Gridded
from parev.errors import CaseError
from parev.formats.grdecl_unread import FileWarning
from parev.grid.block import AXES, Block
from parev.grid.cells import Cells, Patches
from parev.grid.geometry import Geometry
from parev.grid.grid import Grid
from parev.mesh.box import BoxMesh
from parev.physics.tensor import Tensor
from parev.physics.upscaling import Overlay, active_data_touch

# An element-wise test of values, and the words that say in an error message what it requires.
Rule = tuple[Callable[[Array], Array], str]
_FINITE: Rule = (np.isfinite, "a finite number")
_NOT_NEGATIVE: Rule = (lambda values: np.isfinite(values) & (values >= 0), "a finite number, 0 or more")
_FRACTION: Rule = (lambda values: (values >= 0) & (values <= 1), "from 0 to 1")
# Larger floats are all whole, and mark missing data. A negative flag means different things in different programs.
_FLAG: Rule = (
    lambda values: (values >= 0) & (values <= 2.0**53) & (values == np.floor(values)),
    "0 (inactive) or a positive whole number (active)",
)
_SIGNED = ("top", "bottom", "wetting_threshold", "convertible", "convertible_storage")
_INTENSIVE = ("compressibility", "reference_pressure", "net_to_gross", "saturation", *_SIGNED)
_AQUIFER_DEFAULTS = {"convertible": 1.0, "convertible_storage": 1.0, "saturation": 1.0}
_PAIRS = {"xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}


@dataclass(frozen=True)
class Rock:
    """The rock of some cells, in SI. Each array has one value for each cell."""

    storage: Array  # porosity, or specific storage
    permeability: Tensor  # or conductivity
    compressibility: Array
    reference_pressure: Array
    net_to_gross: Array  # the share of the thickness that stores fluid and lets it flow sideways
    pore_multiplier: Array
    aquifer: dict[str, Array]  # those of `schema.AQUIFER_KEYS` that the case gives in any block, and its porosity

    def __getitem__(self, which: Array | slice) -> "Rock":
        storage = self.storage[which]

        def take(values: Array) -> Array:
            # A value that is the same everywhere stays one number in memory.
            return values[which] if any(values.strides) else np.broadcast_to(values[:1].sum(), storage.shape)

        aquifer = {key: values[which] for key, values in self.aquifer.items()}
        pores = take(self.compressibility), take(self.reference_pressure)
        shares = take(self.net_to_gross), take(self.pore_multiplier)
        return Rock(storage, self.permeability[which], *pores, *shares, aquifer)

    def bulk_storage(self) -> Array:
        """Return the storage per bulk volume."""
        return self.storage * (self.net_to_gross * self.pore_multiplier)

    def mobility(self, viscosity: float) -> Tensor:
        """Return the permeability of the whole thickness over the viscosity."""
        mobility = self.permeability / viscosity
        if (self.net_to_gross == 1).all():
            return mobility
        return mobility.scaled([np.sqrt(self.net_to_gross)] * 2 + [np.ones(1)])


class _Patch:
    """The rock properties of one patch. Arrays are indexed [i, j, k]."""

    def __init__(
        self,
        case: Case,
        sampler: Sampler,
        block: Block,
        geometry: Geometry,
        in_grid: Array | None,
        cells: Callable[[], Cells],
    ) -> None:
        self._cells = cells
        self._case = case
        self._geometry = geometry
        self._sampler = sampler
        self._block = block
        self.fields = case.rock[block.parent]
        self.active = np.ones(block.shape, bool) if in_grid is None else in_grid.reshape(block.shape, order="F")
        self._has_inactive = in_grid is not None or "active" in self.fields
        self.active_fraction: Array | float = 1.0  # of each cell's volume
        self._active_pieces: dict[int, Array] = {}
        if flags := self.fields.get("active"):
            self.active = self._checked(flags.field, self._formula(flags.field), _FLAG) > 0
            if flags.grid:
                overlay, pieces, _ = self._pieces(flags, _FLAG)
                self._active_pieces[id(flags.grid)] = pieces > 0
                self.active_fraction = overlay.mean(1.0 * (pieces > 0))
                self.active &= self.active_fraction > 0
        for surface in case.blocks[block.parent].surfaces or []:
            if surface.maps:
                self._checked(surface, self._formula(surface), _FINITE)

    @cached_property
    def _centers(self) -> Array:
        if not self._geometry.is_boxes:
            centers = self._geometry.centers(Patches.whole(Grid([self._block])).cells())
            return centers.reshape(*self._block.shape, 3, order="F")
        middles = [(edges[1:] + edges[:-1]) / 2 for edges in self._block.edges]
        return np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1)

    def data_mean(self, gridded: Gridded, rule: Rule = _FINITE, axis: int | None = None) -> Array | float:
        """Return a field's upscaled data: the volume-weighted mean, or the permeability along `axis` if given."""
        if gridded.grid is None:
            return 1.0
        overlay, pieces, active_pieces = self._pieces(gridded, rule)
        if axis is None:
            return overlay.mean(pieces, active_pieces)
        return overlay.permeability(pieces, axis, active_pieces)

    def values(self, key: str, default: float = 0.0) -> Array:
        """Return one property of each cell in SI units, or `default` if the case does not give it.

        A property that the case gives is checked, and is zero in inactive cells. Storage and permeability are scaled by
        the cell's active fraction.
        """
        if key not in self.fields:
            return np.full(self._block.shape, default)
        gridded = self.fields[key]
        rule = _FINITE if key in _SIGNED else _NOT_NEGATIVE
        if key in _PAIRS:
            data = self._cross_data(key)
            rule = _FINITE
        else:
            data = self.data_mean(gridded, rule, AXES.index(key) if key in AXES else None)
        for factors in gridded.field.by_cell:
            data = data * factors.at(self._cells()).reshape(self._block.shape, order="F")
        if key in ("specific_yield", "saturation", "porosity") or (key == "storage" and not self._case.is_linear):
            rule = _FRACTION
        with np.errstate(all="ignore"):
            values = self._checked(gridded.field, data * self._formula(gridded.field), rule)
        return values if key in _INTENSIVE else values * self.active_fraction

    def blur(self) -> Array | float:
        """Return ln(the mean of the permeability's data/their upscaled value) along x, which is 0 for uniform data."""
        gridded = self.fields["x"]
        with np.errstate(all="ignore"):
            ratios = np.divide(self.data_mean(gridded), self.data_mean(gridded, axis=0))
            return np.nan_to_num(np.log(ratios)).clip(0, 5)

    def data_cells(self, axis: int) -> float:
        """Return how many cells of the permeability's data span one cell, on average."""
        gridded = self.fields["x"]
        return self._pieces(gridded, _FINITE)[1].shape[axis] / self._block.shape[axis] if gridded.grid else 1.0

    def _cross_data(self, key: str) -> Array | float:
        """Upscale an off-diagonal term of the tensor so that it keeps its mean correlation, such as kxy / √(kx·ky)."""
        term = self.fields[key]
        if term.grid is None:
            return 1.0
        overlay, pieces, active_pieces = self._pieces(term, _FINITE)
        scale: Array | float = 1.0
        for axis in (axis for axis in key if self.fields[axis].grid is term.grid and not overlay.inherits):
            diagonal = self._pieces(self.fields[axis], _NOT_NEGATIVE)[1]
            pieces = divide(np.where(active_pieces, pieces, 0), np.sqrt(np.where(active_pieces, diagonal, 0)))
            scale = scale * np.sqrt(overlay.permeability(diagonal, AXES.index(axis), active_pieces))
        return scale * overlay.mean(pieces, active_pieces)

    def _formula(self, field: Field) -> Array:
        if not field.has_formula:
            return np.broadcast_to(field.factor, self._block.shape)
        return field.formula(self._centers.reshape(-1, len(self._block.shape))).reshape(self._block.shape)

    def _pieces(self, gridded: Gridded, rule: Rule) -> tuple[Overlay, Array, Any]:
        """Return the overlay, the field's checked data on its pieces, and a mask of the active pieces."""
        overlay, pieces = self._sampler.pieces(gridded, self._block)
        active_pieces = (
            overlay.spread(self.active) & self._active_pieces.get(id(gridded.grid), True)
            if self._has_inactive
            else np.True_
        )
        assert gridded.grid
        if (
            not self._sampler.window(gridded.grid).all_pass(gridded.field, rule[0])
            and (invalid := active_pieces & ~rule[0](pieces)).any()
        ):
            piece = np.unravel_index(invalid.argmax(), invalid.shape)
            index = self._sampler.window(gridded.grid).index_in_grid(np.array(overlay.data_index(map(int, piece))))
            center = [edges[i : i + 2].mean() for edges, i in zip(gridded.grid.edges, index)]
            cell = f"the data's cell {index.tolist()} (counted from 0) at {self._case.units.show_point(center)}"
            cell = cell if self._geometry.is_boxes else f"the cell {(index + 1).tolist()} (counted from 1)"
            raise _invalid_value_error(gridded.field, f"{pieces[piece]:g}", cell, rule)
        return overlay, pieces, active_pieces

    def _checked(self, field: Field, values: Array, rule: Rule) -> Array:
        """Return the values with zero in inactive cells. Raise CaseError if an active cell breaks the rule."""
        if (invalid := self.active & ~rule[0](values)).any():
            index = np.unravel_index(invalid.argmax(), invalid.shape)
            value = f"{values[index]:g}" if rule in (_FLAG, _FRACTION) or not values[index] < 0 else "negative"
            cell = f"the cell at {self._case.units.show_point(self._centers[index])}"
            if gap := field.gap_at(self._centers[index]):
                raise CaseError(f"{field.place}: has no value in {cell}{gap}")
            raise _invalid_value_error(field, value, cell, rule)
        return np.where(self.active, values, 0.0)


def _invalid_value_error(field: Field, value: str, cell: str, rule: Rule) -> CaseError:
    cure = "correct it" if rule is _FLAG else "correct it, or make the cell inactive with rock.active"
    return CaseError(f"{field.place}: is {value} in {cell}, but must be {rule[1]}; {cure}")


class RockReader:
    """Gives values for all cells of some patches, in natural order, and zero in the inactive ones. Not collective."""

    def __init__(
        self,
        case: Case,
        patches: Patches,
        geometry: Geometry | None = None,
        in_grid: Array | None = None,
        sampler: Sampler | None = None,
    ) -> None:
        """`geometry` need only cover these cells. `in_grid` marks those that the grid itself has as active."""
        self._case = case
        self._geometry = geometry or case.geometry
        self._extent = patches
        parts = list(patches)
        self._sampler = sampler or Sampler([block for block, _ in parts])
        all_cells = cache(patches.cells)

        def among(cells: slice) -> Cells:
            return all_cells()[cells]

        self._patches = [
            _Patch(
                case,
                self._sampler,
                block,
                self._geometry,
                None if in_grid is None else in_grid[cells],
                partial(among, cells),
            )
            for block, cells in parts
        ]

    def active(self) -> Array:
        """Return whether each cell is active."""
        return self._joined(lambda patch: patch.active).astype(bool)

    def file_warnings(self) -> list[FileWarning]:
        """Return the warnings about the files read so far."""
        return self._sampler.warnings()

    def data_of(self, field: Field) -> Array | None:
        """Return each cell's mean of the data of a field that is not the rock's, or None if it has no data."""
        gridded = self._case.on_data_grid(field)
        return self._joined(lambda patch: patch.data_mean(gridded)) if field.data else None

    def rock(self) -> Rock:
        """Return each cell's checked and upscaled rock."""
        case = self._case
        written = {key for fields in case.rock for key, gridded in fields.items() if gridded.field.factor}

        def read(key: str, default: float = 0.0) -> Array:
            return self._joined(lambda patch: patch.values(key, default))

        def seldom_varying(key: str, default: float) -> Array:
            values = read(key, default) if any(key in fields for fields in case.rock) else np.array([default])
            uniform = len(values) and (values == values[0]).all()
            return np.broadcast_to(values[0], len(self._extent)) if uniform else values

        tensor = Tensor(
            [read(axis) for axis in AXES[: case.grid.dimension]],
            {pair: read(key) for key, pair in _PAIRS.items() if key in written},
        )
        if tensor.cross:
            self._check_definite(tensor)
        pores = (
            seldom_varying("compressibility", 0.0),
            seldom_varying("reference_pressure", case.fluid.reference_pressure),
            seldom_varying("net_to_gross", 1.0),
            np.broadcast_to(1.0, len(self._extent)),
        )
        given = [key for key in (*AQUIFER_KEYS, "porosity") if any(key in fields for fields in case.rock)]
        aquifer = {key: read(key, _AQUIFER_DEFAULTS.get(key, 0.0)) for key in given}
        if "top" in aquifer:
            self._check_thickness(aquifer["top"], aquifer["bottom"])
        return Rock(read("storage"), tensor, *pores, aquifer)

    def upscaling(self) -> tuple[Array, Array]:
        """Return each cell's `data_cells`, as (cells, dimension), and its `blur`."""
        counts = [self._joined(partial(_Patch.data_cells, axis=axis)) for axis in range(self._case.grid.dimension)]
        return np.transpose(counts), self._joined(_Patch.blur)

    def sealed_faces(self, mesh: BoxMesh, kept: Array) -> Array:
        """Mark the inner faces of partly active cells on which no active data touch. `kept` picks the mesh's cells."""
        sealed = np.zeros(len(mesh.inner), bool)
        partly = self._joined(lambda patch: patch.active & (patch.active_fraction < 1 - 1e-12))[kept] > 0
        if not partly.any():
            return sealed
        low, high = mesh.inner_cells
        parents = mesh.blocks()
        for flags in {patch.fields.get("active") for patch in self._patches}:
            if flags is None or flags.grid is None:
                continue
            window = self._sampler.window(flags.grid)
            concerned = partly & np.array([fields.get("active") is flags for fields in self._case.rock])[parents]
            for axis in range(self._case.grid.dimension):
                faces = np.flatnonzero((concerned[low] | concerned[high]) & (mesh.inner.axis == axis))
                corners = mesh.inner.corners(mesh.cells, faces)
                sealed[faces] |= ~active_data_touch(window.block, window.values(flags.field) > 0, axis, *corners)
        return sealed

    def _joined(self, read: Callable[[_Patch], Array | float]) -> Array:
        """Evaluate `read` on each patch, and return the values as one array in natural order."""
        values = np.empty(len(self._extent))
        offsets = np.unique(self._extent.offsets)
        for patch, start, stop in zip(self._patches, offsets, offsets[1:]):
            values[start:stop].reshape(patch.active.shape, order="F")[...] = read(patch)
        return values

    def _check_thickness(self, top: Array, bottom: Array) -> None:
        """Raise CaseError at the first active cell whose bottom is not below its top."""
        if (thin := self.active() & (top <= bottom)).any():
            cell = self._extent.cells()[np.flatnonzero(thin)[:1]]
            place = self._case.rock[self._case.grid.parents[cell.block[0]]]["bottom"].field.place
            low, high = (self._case.units.show(values[thin][0], "length") for values in (bottom, top))
            raise CaseError(
                f"{place}: is {low}, and not below the top of {high},"
                f" at {self._case.units.show_point(cell.centers()[0])}; correct it, or make the cell inactive with"
                " rock.active"
            )

    def _check_definite(self, tensor: Tensor) -> None:
        """Raise CaseError at the first cell whose off-diagonal terms make its tensor not positive definite."""
        roots = [np.sqrt(k) for k in tensor.diagonal]
        with np.errstate(all="ignore"):
            correlations = {
                pair: np.where(k == 0, 0, k / (roots[pair[0]] * roots[pair[1]])) for pair, k in tensor.cross.items()
            }
            xy = correlations.get(_PAIRS["xy"], 0.0)
            xz = correlations.get(_PAIRS["xz"], 0.0)
            yz = correlations.get(_PAIRS["yz"], 0.0)
            definite = (1 - xy**2 - xz**2 - yz**2 + 2 * xy * xz * yz > 1e-12) & (np.abs(xy) < 1)
        if not np.all(definite):
            cell = self._extent.cells()[np.flatnonzero(~definite)[:1]]
            fields = self._case.rock[self._case.grid.parents[cell.block[0]]]
            place = next(fields[key].field.place for key in _PAIRS if key in fields)
            where = self._case.units.show_point(self._geometry.centers(cell)[0])
            raise CaseError(
                f"{place}: the tensor is not positive definite in the cell at {where};"
                " make the cross terms smaller (|xy| < √(x·y))"
            )
