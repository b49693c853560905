"""Checkpoints: the state in natural order, and how much of the tables and fields belongs to it."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.flow.budget import SOURCES, is_boundary
from parev.flow.model import Model
from parev.flow.wells.schedule import Controls
from parev.grid.grid import Grid
from parev.output.files import writing
from parev.output.fingerprint import grid_digest
from parev.output.folder import Folder
from parev.output.hdf5 import DamagedFile, is_whole, open_file, ordered_slab, read_json, write_file
from parev.output.tables import restore_table
from parev.output.well_history import as_stored, as_whole, renumbered
from parev.parallel.communicator import Communicator
from parev.parallel.natural_order import NaturalOrder
from parev.stepping.start import blank_state
from parev.stepping.state import ControllerState, SoluteTotals, State, Totals

_KEPT = 2

# The stored names are part of the file format. Each maps to the attribute that holds the value.
_CONTROLLER_KEYS = {
    "anchor": "last_breakpoint",
    "count": "whole_steps",
    "level": "level",
    "since_change": "steps_since_change",
    "largest_move": "largest_increment",
    "last_step": "last_step",
    "base_step": "base_step",
}
_TOTALS_KEYS = {
    "stored": "stored",
    "moved": "moved",
    "rounding": "rounding",
    "newton_iterations": "newton_iterations",
    "linear_iterations": "linear_iterations",
    "cut_steps": "cut_steps",
    "error_p": "error_p",
    "velocity_error": "velocity_error",
    "velocity_size": "velocity_size",
}
_NOT_CELL_FIELDS = ("record", "unknown", "wells")


@dataclass(frozen=True)
class Written:
    """How far the other files had got."""

    table_lengths: dict[str, int]
    stored_times: list[float]
    table_checksums: dict[str, int]  # empty in the first release's checkpoints
    initial_heads: dict[str, dict[str, float]]  # empty if the tables have no drawdown


class CheckpointWriter:
    """Writes one run's checkpoints, and keeps the newest two."""

    def __init__(
        self,
        model: Model,
        folder: Folder,
        order: NaturalOrder,
        well_names: list[str],
        fingerprint: dict[str, str],
        well_history: Array,
        version: int,
    ) -> None:
        self._version = version
        self._well_history = well_history
        self._model = model
        self._folder = folder
        self._order = order
        self._well_names = well_names
        self._fingerprint = fingerprint

    def write(self, state: State, written: Written) -> Path:
        """Write a checkpoint and return its path. Collective."""
        dofs = self._model.dofs
        items = {
            "record": self._record(state, written),
            "unknown": ordered_slab(self._order, lambda: state.unknowns[dofs.cells]),
            "wells/unknown": state.unknowns[dofs.shared],
            "wells/controls": as_stored(state.wells.controls.table()),
            "wells/mode": state.wells.modes,
            "wells/rate": state.wells.rates,
            "wells/volume": state.wells.volumes,
            "wells/history": as_stored(self._well_history[self._well_history[:, 1] <= state.time]),
        }
        for name, values in state.fields.items():
            items[name] = ordered_slab(self._order, partial(np.asarray, values), values.dtype)
        path = self._folder.checkpoint(state.steps)
        write_file(self._model.comm, path, self._version, {}, items, checksum=True)
        self._model.comm.on_root(self._prune)
        return path

    def _record(self, state: State, written: Written) -> dict[str, Any]:
        totals = {key: getattr(state.totals, name) for key, name in _TOTALS_KEYS.items()}
        record = {
            "level": state.reference_potential,
            "time": state.time,
            "steps": state.steps,
            "pace": {key: getattr(state.controller, name) for key, name in _CONTROLLER_KEYS.items()},
            "totals": totals | {"sources": state.budget[SOURCES]},
            "boundary_volumes": [volume for entry, volume in state.budget.items() if is_boundary(entry)],
            "wells": self._well_names,
            "fingerprint": self._fingerprint,
            "table_lengths": written.table_lengths,
            "table_checksums": written.table_checksums,
            "stored_times": written.stored_times,
        }
        others = {
            entry: volume for entry, volume in state.budget.items() if entry != SOURCES and not is_boundary(entry)
        }
        optional: dict[str, Any] = {
            "budget": others,
            "data_range": state.data_range,
            "limited_faces": state.most_limited_faces,
        }
        optional |= {"lost": state.totals.lost, "unmet": state.totals.unmet}
        optional["solutes"] = list(map(asdict, state.solutes))
        optional["initial_heads"] = written.initial_heads
        return record | {key: value for key, value in optional.items() if value}

    def _prune(self) -> None:
        for path in self._folder.checkpoints()[:-_KEPT]:
            with writing(path):
                path.unlink()


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that is known to be whole."""

    path: Path
    record: dict[str, Any]
    damaged: list[Path]  # newer ones

    @classmethod
    def newest(cls, comm: Communicator, folder: Folder) -> "Checkpoint | None":
        """Return the newest whole checkpoint, or None if none was ever written. Collective."""
        paths = comm.on_root(folder.checkpoints)
        damaged: list[Path] = []
        for path in reversed(paths):
            record = comm.on_root(partial(_read_record, path))
            if record and is_whole(comm, path):
                return cls(path, record, damaged)
            damaged.append(path)
        if paths or comm.on_root(folder.read_summary).get("checkpoint"):
            names = ", ".join(path.name for path in paths)
            problem = f"every checkpoint is damaged ({names})" if paths else "its checkpoints are gone"
            raise CaseError(
                f"{folder.path}: {problem}; restore one, or start again with --overwrite. Nothing was deleted"
            )
        return None

    @property
    def time(self) -> float:
        return self.record["time"]

    @property
    def reference_potential(self) -> float:
        return self.record["level"]

    def has_grid(self, grid: Grid) -> bool:
        return self.record["fingerprint"]["the grid"] == grid_digest(grid)

    @property
    def written(self) -> Written:
        optional = (self.record.get(key, {}) for key in ("table_checksums", "initial_heads"))
        return Written(self.record["table_lengths"], self.record["stored_times"], *optional)

    def well_history(self, well_names: list[str]) -> Array | None:
        """Return the controls that these wells have had. The first release did not store them, which gives None."""
        with open_file(self.path) as file:
            if "wells/history" not in file:
                return None
            return renumbered(as_whole(file["wells/history"][()], leading=2), self.record["wells"], well_names)

    def check_fits(self, fingerprint: dict[str, str], well_names: list[str], case_name: str) -> None:
        """Raise a `CaseError` if the case has changed in a way that a restart does not allow."""
        stored = self.record["fingerprint"]
        changed = [part for part in {**stored, **fingerprint} if stored.get(part) != fingerprint.get(part)]
        # With other cells, every property of the rock differs too.
        changed = changed[:1] if changed and not changed[0].startswith("the rock's") else changed
        refusal = f"{case_name}: cannot restart from {self.path}"
        if changed:
            cure = "undo the change, or start again with --overwrite"
            raise CaseError(f"{refusal}: {' and '.join(changed)} changed; {cure}")
        if gone := [name for name in self.record["wells"] if name not in well_names]:
            raise CaseError(f"{refusal}: the well '{gone[0]}' is gone; shut it instead")

    def state(self, model: Model, order: NaturalOrder, well_names: list[str]) -> State:
        """Read the state, without its face nodes and ghosts. Wells go by name, and a new one is shut. Collective."""
        record = self.record
        state = blank_state(model)
        number = {name: n for n, name in enumerate(well_names)}
        wells = np.array([number[name] for name in record["wells"]], int)
        controls = state.wells.controls.table()
        rows = slice(order.start, order.start + order.count)
        with model.comm.synchronize_errors(), open_file(self.path) as file:
            unknowns = file["unknown"][rows]
            fields = {name: file[name][rows] for name in file if name not in _NOT_CELL_FIELDS}
            state.unknowns[model.dofs.shared][wells] = file["wells/unknown"][()]
            controls[wells] = as_whole(file["wells/controls"][()])
            state.wells.modes[wells] = file["wells/mode"][()]
            state.wells.rates[wells] = file["wells/rate"][()]
            state.wells.volumes[wells] = file["wells/volume"][()]
        state.unknowns[model.dofs.cells] = order.from_slab(unknowns)
        state.fields = {name: order.from_slab(values) for name, values in fields.items()}
        state.wells.controls = Controls.from_table(controls)
        state.budget |= zip(filter(is_boundary, model.budget_entries), record["boundary_volumes"])
        state.budget |= {SOURCES: record["totals"]["sources"], **record.get("budget", {})}
        state.time = record["time"]
        state.steps = record["steps"]
        state.most_limited_faces = record.get("limited_faces", 0)
        state.data_range = tuple(record["data_range"]) if "data_range" in record else None
        state.controller = ControllerState(**{name: record["pace"][key] for key, name in _CONTROLLER_KEYS.items()})
        state.totals = Totals(**{name: record["totals"][key] for key, name in _TOTALS_KEYS.items()})
        state.totals.lost = record.get("lost", 0.0)
        state.totals.unmet = record.get("unmet", 0.0)
        state.solutes = [SoluteTotals(**totals) for totals in record.get("solutes", [])]
        return state

    def cut_back(self, folder: Folder) -> None:
        """Put aside what came after this checkpoint, once all that came before it is known to be there."""
        num_stored = len(self.written.stored_times)
        for name, length in self.written.table_lengths.items():
            restore_table(folder.table(name), length, self.written.table_checksums.get(name))
        for path in map(folder.fields, range(num_stored)):
            if not path.exists() or not path.stat().st_size:
                raise CaseError(f"{path}: is missing or cut short; restore it, or start again with --overwrite")
        with writing(folder.path):
            folder.report.unlink(missing_ok=True)
            for path in self.damaged:
                path.replace(path.with_name(path.name + ".damaged"))
            for path in reversed(folder.stored_fields()[num_stored:]):
                path.unlink()


def _read_record(path: Path) -> dict[str, Any] | None:
    """Return None if the file is damaged. A newer version's file is an error instead."""
    with suppress(DamagedFile, OSError, KeyError, ValueError, RuntimeError), open_file(path) as file:
        return read_json(file, "record")
    return None
