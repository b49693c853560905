"""The rock of a rank's cells: read, checked and upscaled, patch by patch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parev.arrays import Array, divide
from parev.build.sampling import Sampler
from parev.case.case import Case
from parev.case.field import Field
from parev.case.rock_fields import Gridded
from parev.discretization.mesh import Mesh, Tensor
from parev.errors import CaseError
from parev.grid.block import AXES, Block
from parev.grid.cells import Patches
from parev.physics.upscaling import Overlay, active_data_touch

Rule = tuple[Callable[[Array], Array], str]
_FINITE: Rule = (np.isfinite, "a finite number")
_NOT_NEGATIVE: Rule = (lambda values: np.isfinite(values) & (values >= 0), "a finite number, 0 or more")
_FRACTION: Rule = (lambda values: (values >= 0) & (values <= 1), "from 0 to 1")
_FLAG: Rule = (lambda values: (values == 0) | (values == 1), "0 or 1")
_PAIRS = {"xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}


@dataclass(frozen=True)
class Rock:
    storage: Array  # porosity, or specific storage
    permeability: Tensor  # or conductivity
    compressibility: Array
    reference_pressure: Array

    def __getitem__(self, which: Array | slice) -> "Rock":
        pores = self.compressibility, self.reference_pressure
        # A value that is the same everywhere stays one number in memory.
        storage = self.storage[which]
        taken = (v[which] if any(v.strides) else np.broadcast_to(v[:1].sum(), storage.shape) for v in pores)
        return Rock(storage, self.permeability[which], *taken)


class _Patch:
    """Arrays here are indexed [i, j, k]."""

    def __init__(self, case: Case, sampler: Sampler, block: Block) -> None:
        self._case, self._sampler, self._block = case, sampler, block
        self.fields = case.rock[block.parent]
        self.active = np.ones(block.shape, bool)
        self.share: Array | float = 1.0  # of each cell's volume that is active
        self._active_pieces: dict[int, Array] = {}
        if flags := self.fields.get("active"):
            self.active = self._checked(flags.field, self._formula(flags.field), _FLAG) > 0
            if flags.grid:
                overlay, pieces, _ = self._pieces(flags, _FLAG)
                self._active_pieces[id(flags.grid)] = pieces == 1
                self.share = overlay.mean(1.0 * (pieces == 1))
                self.active &= self.share > 0

    @cached_property
    def _centers(self) -> Array:
        middles = [(edges[1:] + edges[:-1]) / 2 for edges in self._block.edges]
        return np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1)

    def data_mean(self, gridded: Gridded, rule: Rule = _FINITE, axis: int | None = None) -> Array | float:
        """The upscaled data of a field: by volume, or as a permeability along an axis."""
        if gridded.grid is None:
            return 1.0
        overlay, pieces, counted = self._pieces(gridded, rule)
        return overlay.mean(pieces, counted) if axis is None else overlay.permeability(pieces, axis, counted)

    def values(self, key: str, default: float = 0.0) -> Array:
        if key not in self.fields:
            return np.full(self._block.shape, default)
        gridded, rule = self.fields[key], _NOT_NEGATIVE
        if key in _PAIRS:
            data, rule = self._cross_data(key), _FINITE
        else:
            data = self.data_mean(gridded, rule, AXES.index(key) if key in AXES else None)
        if key == "storage" and not self._case.is_linear:
            rule = _FRACTION
        with np.errstate(all="ignore"):
            values = self._checked(gridded.field, data * self._formula(gridded.field), rule)
        return values if key in ("compressibility", "reference_pressure") else values * self.share

    def _cross_data(self, key: str) -> Array | float:
        """A cross term keeps its mean correlation with the two diagonal terms."""
        term = self.fields[key]
        if term.grid is None:
            return 1.0
        overlay, pieces, counted = self._pieces(term, _FINITE)
        scale: Array | float = 1.0
        for axis in (axis for axis in key if self.fields[axis].grid is term.grid and not overlay.inherits):
            diagonal = self._pieces(self.fields[axis], _NOT_NEGATIVE)[1]
            pieces = divide(np.where(counted, pieces, 0), np.sqrt(np.where(counted, diagonal, 0)))
            scale = scale * np.sqrt(overlay.permeability(diagonal, AXES.index(axis), counted))
        return scale * overlay.mean(pieces, counted)

    def _formula(self, field: Field) -> Array:
        if field.expression is None:
            return np.broadcast_to(field.factor, self._block.shape)
        return field.formula(self._centers.reshape(-1, len(self._block.shape))).reshape(self._block.shape)

    def _pieces(self, gridded: Gridded, rule: Rule) -> tuple[Overlay, Array, Any]:
        overlay, pieces = self._sampler.pieces(gridded, self._block)
        counted = (
            overlay.spread(self.active) & self._active_pieces.get(id(gridded.grid), True)
            if "active" in self.fields
            else np.True_
        )
        assert gridded.grid
        if (
            not self._sampler.window(gridded.grid).all_pass(gridded.field, rule[0])
            and (wrong := counted & ~rule[0](pieces)).any()
        ):
            piece = np.unravel_index(wrong.argmax(), wrong.shape)
            index = overlay.data_index(map(int, piece)) + self._sampler.window(gridded.grid).start
            center = [edges[i : i + 2].mean() for edges, i in zip(gridded.grid.edges, index)]
            cell = f"the data's cell {index.tolist()} (counted from 0) at {self._case.units.show_point(center)}"
            raise _wrong_value(gridded.field, f"{pieces[piece]:g}", cell, rule)
        return overlay, pieces, counted

    def _checked(self, field: Field, values: Array, rule: Rule) -> Array:
        if (wrong := self.active & ~rule[0](values)).any():
            index = np.unravel_index(wrong.argmax(), wrong.shape)
            value = f"{values[index]:g}" if rule in (_FLAG, _FRACTION) or not values[index] < 0 else "negative"
            raise _wrong_value(field, value, f"the cell at {self._case.units.show_point(self._centers[index])}", rule)
        return np.where(self.active, values, 0.0)


def _wrong_value(field: Field, value: str, cell: str, rule: Rule) -> CaseError:
    cure = "correct it" if rule is _FLAG else "correct it, or make the cell inactive with rock.active"
    return CaseError(f"{field.place}: is {value} in {cell}, but must be {rule[1]}; {cure}")


class RockReader:
    """Gives values for all cells of some patches, in natural order, and zero in the inactive ones. Not collective."""

    def __init__(self, case: Case, patches: Patches) -> None:
        self._case, self._places = case, patches
        blocks = [block for block, _ in patches]
        self._sampler = Sampler(blocks)
        self._patches = [_Patch(case, self._sampler, block) for block in blocks]

    def active(self) -> Array:
        return self._joined(lambda patch: patch.active).astype(bool)

    def data_of(self, field: Field) -> Array | None:
        """The mean of the data of a field that is not the rock's; None if it has none."""
        gridded = self._case.on_data_grid(field)
        return self._joined(lambda patch: patch.data_mean(gridded)) if field.data else None

    def rock(self) -> Rock:
        case = self._case
        written = {key for fields in case.rock for key, gridded in fields.items() if gridded.field.factor}

        def read(key: str, default: float = 0.0) -> Array:
            return self._joined(lambda patch: patch.values(key, default))

        def seldom_varying(key: str, default: float) -> Array:
            values = read(key, default) if any(key in fields for fields in case.rock) else np.array([default])
            uniform = len(values) and (values == values[0]).all()
            return np.broadcast_to(values[0], len(self._places)) if uniform else values

        tensor = Tensor(
            [read(axis) for axis in AXES[: case.grid.dimension]],
            {pair: read(key) for key, pair in _PAIRS.items() if key in written},
        )
        if tensor.cross:
            self._check_definite(tensor)
        pores = (
            seldom_varying("compressibility", 0.0),
            seldom_varying("reference_pressure", case.fluid.reference_pressure),
        )
        return Rock(read("storage"), tensor, *pores)

    def sealed_faces(self, mesh: Mesh, kept: Array) -> Array:
        """The inner faces of partly active cells on which no active data touch. `kept` picks the mesh's cells."""
        sealed = np.zeros(len(mesh.inner), bool)
        partly = self._joined(lambda patch: patch.active & (patch.share < 1 - 1e-12))[kept] > 0
        if not partly.any():
            return sealed
        low, high, parents = mesh.inner.low, mesh.inner.high, self._case.grid.parents[mesh.cells.block]
        for flags in {patch.fields.get("active") for patch in self._patches}:
            if flags is None or flags.grid is None:
                continue
            window = self._sampler.window(flags.grid)
            concerned = partly & np.array([fields.get("active") is flags for fields in self._case.rock])[parents]
            for axis in range(self._case.grid.dimension):
                faces = np.flatnonzero((concerned[low] | concerned[high]) & (mesh.inner.axis == axis))
                corners = mesh.inner.corners(mesh.cells, faces)
                sealed[faces] |= ~active_data_touch(window.block, window.values(flags.field) == 1, axis, *corners)
        return sealed

    def _joined(self, read: Callable[[_Patch], Array | float]) -> Array:
        values, offsets = np.empty(len(self._places)), np.unique(self._places.offsets)
        for patch, start, stop in zip(self._patches, offsets, offsets[1:]):
            values[start:stop].reshape(patch.active.shape, order="F")[...] = read(patch)
        return values

    def _check_definite(self, tensor: Tensor) -> None:
        roots = [np.sqrt(k) for k in tensor.diagonal]
        with np.errstate(all="ignore"):
            shares = {
                pair: np.where(k == 0, 0, k / (roots[pair[0]] * roots[pair[1]])) for pair, k in tensor.cross.items()
            }
            xy, xz, yz = (shares.get(pair, 0.0) for pair in _PAIRS.values())
            definite = (1 - xy**2 - xz**2 - yz**2 + 2 * xy * xz * yz > 1e-12) & (np.abs(xy) < 1)
        if not np.all(definite):
            cell = self._places.cells()[np.flatnonzero(~definite)[:1]]
            fields = self._case.rock[self._case.grid.parents[cell.block[0]]]
            place = next(fields[key].field.place for key in _PAIRS if key in fields)
            raise CaseError(
                f"{place}: the tensor is not positive definite in the cell at"
                f" {self._case.units.show_point(cell.centers()[0])}; make the cross terms smaller (|xy| < √(x·y))"
            )
