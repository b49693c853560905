"""Checkpoints: the state in natural order, and how much of the tables and fields belongs to it."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parev.build.schedule import Controls
from parev.errors import CaseError
from parev.output.fields import slab
from parev.output.files import writing
from parev.output.folder import Folder
from parev.output.hdf5 import DamagedFile, is_whole, open_file, read_json, write_file
from parev.parallel.communicator import Communicator
from parev.parallel.natural_order import NaturalOrder
from parev.stepping.start import blank_state
from parev.stepping.state import Pace, State, Totals
from parev.stepping.system import System

_KEPT = 2


@dataclass(frozen=True)
class Written:
    """How far the other files had got."""

    table_lengths: dict[str, int]
    stored_times: list[float]


def write_checkpoint(
    system: System, folder: Folder, order: NaturalOrder, state: State, written: Written, fingerprint: dict[str, str]
) -> None:
    """Collective."""
    domain, earlier = system.domain, state.earlier_gain
    record = {
        "level": state.level,
        "time": state.time,
        "steps": state.steps,
        "pace": asdict(state.pace),
        "totals": asdict(state.totals),
        "boundary_volumes": state.boundary_volumes.tolist(),
        "wells": [well.name for well in domain.case.wells],
        "fingerprint": fingerprint,
        **asdict(written),
    }
    items = {
        "record": record,
        "unknown": slab(order, lambda: state.unknown[: domain.nodes.cells]),
        "wells/unknown": state.unknown[domain.nodes.wells],
        "wells/controls": state.controls.table(),
        "wells/mode": state.modes,
        "wells/rate": state.rates,
        "wells/volume": state.well_volumes,
    }
    if earlier is not None:
        items["earlier_gain"] = slab(order, lambda: earlier)
    write_file(domain.comm, folder.checkpoint(state.steps), {}, items, checksum=True)
    domain.comm.on_root(lambda: _prune(folder))


def _prune(folder: Folder) -> None:
    for path in folder.checkpoints()[:-_KEPT]:
        with writing(path):
            path.unlink()


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    record: dict[str, Any]
    damaged: list[Path]  # newer ones

    @classmethod
    def newest(cls, comm: Communicator, folder: Folder) -> "Checkpoint | None":
        """Collective. The newest whole one; None if none was ever written."""
        paths = comm.on_root(folder.checkpoints)
        damaged: list[Path] = []
        for path in reversed(paths):
            record = comm.on_root(partial(_read_record, path))
            if record and is_whole(comm, path):
                return cls(path, record, damaged)
            damaged.append(path)
        if paths or comm.on_root(folder.read_summary).get("checkpoint"):
            problem = (
                f"every checkpoint is damaged ({', '.join(p.name for p in paths)})"
                if paths
                else "its checkpoints are gone"
            )
            raise CaseError(
                f"{folder.path}: {problem}; restore one, or start again with --overwrite. Nothing was deleted"
            )
        return None

    @property
    def written(self) -> Written:
        return Written(self.record["table_lengths"], self.record["stored_times"])

    def check_fits(self, fingerprint: dict[str, str], wells: list[str], case_name: str) -> None:
        stored = self.record["fingerprint"]
        changed = [part for part in {**stored, **fingerprint} if stored.get(part) != fingerprint.get(part)]
        # With other cells, every property of the rock differs too.
        changed = changed[:1] if changed and not changed[0].startswith("the rock's") else changed
        cure = "undo the change, or start again with --overwrite"
        if changed:
            raise CaseError(f"{case_name}: cannot restart from {self.path}: {' and '.join(changed)} changed; {cure}")
        if gone := [name for name in self.record["wells"] if name not in wells]:
            raise CaseError(
                f"{case_name}: cannot restart from {self.path}: the well '{gone[0]}' is gone; shut it instead"
            )

    def state(self, system: System, order: NaturalOrder) -> State:
        """Collective. Wells go by name, and one that is new starts shut. Face nodes are left to be solved for."""
        domain, record, state = system.domain, self.record, blank_state(system)
        place = {well.name: n for n, well in enumerate(domain.case.wells)}
        wells, controls = np.array([place[name] for name in record["wells"]], int), state.controls.table()
        with domain.comm.synchronize_errors(), open_file(self.path) as file:
            slabs = {
                name: file[name][order.start : order.start + order.count]
                for name in ("unknown", "earlier_gain")
                if name in file
            }
            targets = state.unknown[domain.nodes.wells], controls, state.modes, state.rates, state.well_volumes
            for name, target in zip(("unknown", "controls", "mode", "rate", "volume"), targets):
                target[wells] = file[f"wells/{name}"][()]
        state.unknown[: domain.nodes.cells] = order.from_slab(slabs["unknown"])
        state.earlier_gain = order.from_slab(slabs["earlier_gain"]) if "earlier_gain" in slabs else None
        state.controls, state.boundary_volumes = Controls(*controls.T), np.array(record["boundary_volumes"])
        state.time, state.steps = record["time"], record["steps"]
        state.pace, state.totals = Pace(**record["pace"]), Totals(**record["totals"])
        return state

    def cut_back(self, folder: Folder) -> None:
        """Puts aside what came after this checkpoint, once all that came before is known to be there."""
        lengths, stored = self.written.table_lengths, len(self.written.stored_times)
        needed = {folder.table(name): length for name, length in lengths.items()}
        for path, length in (needed | {folder.fields(index): 1 for index in range(stored)}).items():
            if not path.exists() or path.stat().st_size < length:
                raise CaseError(f"{path}: is missing or cut short; restore it, or start again with --overwrite")
        with writing(folder.path):
            for path in self.damaged:
                path.replace(path.with_name(path.name + ".damaged"))
            for path in reversed(folder.stored_fields()[stored:]):
                path.unlink()


def _read_record(path: Path) -> dict[str, Any] | None:
    """None if it is damaged. A newer version's file is an error instead."""
    with suppress(DamagedFile, OSError, KeyError, ValueError, RuntimeError), open_file(path) as file:
        return read_json(file, "record")
    return None
