"""Keeps the results folder up to date with the run."""

import json
import math
import platform
import time
from typing import Any

import h5py
import numpy as np

from parev.build.domain import Domain
from parev.build.overview import count_cells_and_interfaces
from parev.case.case import Case
from parev.compiled.library import description
from parev.flow.model import Flows
from parev.output.checkpoint import Checkpoint, CheckpointWriter, Written
from parev.output.drawdown import Drawdown
from parev.output.extension import Extension
from parev.output.fields import FieldWriter
from parev.output.files import write_whole
from parev.output.folder import Folder
from parev.output.formats import format_version
from parev.output.geometry import pieces_of, write_geometry, write_layout
from parev.output.inputs import inputs_among_results
from parev.output.provenance import write_resolved_case
from parev.output.rows import Rows
from parev.output.shortfalls import shortfalls
from parev.output.snapshot import new_run_id
from parev.output.tables import Table, text_cell
from parev.output.xdmf import write_xdmf
from parev.parallel import runtime
from parev.parallel.natural_order import NaturalOrder
from parev.simulation.restart import Past
from parev.stepping.stage_solver import StageSolver
from parev.stepping.state import State
from parev.stopwatch import Stopwatch
from parev.version import VERSION

_CHECKPOINT_SECONDS = 600.0
_REFRESH_SECONDS = 2.0  # the summary and the index are rewritten no more often, nor for over 2% of the time


def versions() -> dict[str, str]:
    """Return the versions of parev and of the libraries that it runs on."""
    libraries = {"mpi": runtime.mpi_version(), "petsc": runtime.petsc_version(), "hdf5": h5py.version.hdf5_version}
    libraries["kernels"] = description()
    return {"parev": VERSION, "python": platform.python_version(), "numpy": np.__version__, **libraries}


def record_stop_in_set_up(
    case: Case, folder: Folder, checkpoint: Checkpoint | None, reason: str, ranks: int, watch: Stopwatch
) -> dict[str, Any]:
    """Leave the folder ready for a restart, and return its summary. Call it on one rank only.

    Without a checkpoint, earlier results are removed, since a restart would take them for this run's.
    """
    counts = (
        "steps",
        "cut_steps",
        "cells",
        "interface_faces",
        "limited_faces",
        "newton_iterations",
        "linear_iterations",
    )
    summary: dict[str, Any] = {
        "format_version": format_version(case),
        "run_id": new_run_id(),
        "title": case.title,
        "time": 0.0,
        **dict.fromkeys(counts, 0),
        "ranks": ranks,
        "linear_solver": "",
        "mass_balance_error": 0.0,
        "checkpoint": "",
        "units": case.units.system,
        "versions": versions(),
    }
    if checkpoint:
        summary |= folder.read_summary()
    summary = _write_summary(folder, summary | {"status": "stopped", "reason": reason, "seconds": watch.seconds()})
    if not checkpoint:
        folder.clear(inputs_among_results(case, folder))
    return summary


def _write_summary(folder: Folder, summary: dict[str, Any]) -> dict[str, Any]:
    write_whole(folder.summary, json.dumps(summary, indent=2) + "\n")
    return summary


def _run_id(folder: Folder, checkpoint: Checkpoint | None) -> str:
    """Return the folder's present id if this run only adds to its results, and otherwise a new one."""
    summary = folder.read_summary() if checkpoint else {}
    if (
        checkpoint
        and summary.get("status") in ("stopped", "finished")
        and summary["steps"] == checkpoint.record["steps"]
    ):
        return summary.get("run_id", "")
    return new_run_id()


def _extend(lines: dict[str, list[str]], rows: dict[str, list[list[str]]]) -> None:
    """Add cells to the end of each table's lines, or make the lines of a new table."""
    for name, added in rows.items():
        starts = [line[:-1] + "," for line in lines[name]] if name in lines else [""] * len(added)
        lines[name] = [start + ",".join(cells) + "\n" for start, cells in zip(starts, added)]


class Recorder:
    """Writes the tables, fields, checkpoints and summary. It is collective, except where a method says not."""

    def __init__(
        self,
        domain: Domain,
        solver: StageSolver,
        folder: Folder,
        fingerprint: dict[str, str],
        past: Past,
        watch: Stopwatch,
        extensions: list[Extension],
    ) -> None:
        self.extensions = extensions
        self._domain = domain
        self._case = domain.case
        self._comm = domain.comm
        self._solver = solver
        self._folder = folder
        self._watch = watch
        self.order = NaturalOrder(domain.comm, domain.mesh.natural(domain.mesh.owned))
        self._pieces = pieces_of(domain, self.order)
        self._fields = FieldWriter(domain, solver.model, folder, self.order, self._pieces)
        self._rows = Rows(domain, solver.model)
        well_names = [well.name for well in domain.case.wells]
        version = format_version(domain.case)
        self._checkpoints = CheckpointWriter(
            solver.model, folder, self.order, well_names, fingerprint, past.well_history, version
        )
        self._remark = past.warning
        self._run_id = ""
        self._cells, self._interface_faces = count_cells_and_interfaces(domain)
        self._tables: dict[str, Table] = {}
        self._stored_times: list[float] = []
        self._num_indexed = -1
        self._checkpoint_name = ""
        self._versions = versions()
        self._last_checkpoint = time.monotonic()
        self._next_refresh = time.monotonic()

    def open(self, state: State, checkpoint: Checkpoint | None) -> None:
        """Empty the folder, or cut it back to a checkpoint, and write the files that do not change."""
        folder = self._folder
        comm = self._comm
        if checkpoint:
            self._stored_times = list(checkpoint.written.stored_times)
            self._checkpoint_name = checkpoint.path.name
        self._rows.drawdown = Drawdown.of(self._case, checkpoint.written.initial_heads if checkpoint else None)
        self._run_id = comm.on_root(lambda: _run_id(folder, checkpoint))

        def prepare_folder() -> bool:
            kept = inputs_among_results(self._case, folder)
            if checkpoint:
                checkpoint.cut_back(folder)
            _write_summary(self._folder, self.summary(state, "running"))  # first, since it marks the folder as ours
            if not checkpoint:
                folder.clear(kept)
            folder.prepare()
            headings = self._rows.headings()
            for extension in self.extensions:
                _extend(headings, {name: [list(map(text_cell, row))] for name, row in extension.headings().items()})
            for name in headings:
                self._tables[name] = Table(
                    folder.table(name), checkpoint.written.table_lengths[name] if checkpoint else 0
                )
            self._append({} if checkpoint else headings)
            write_resolved_case(self._case, folder, kept, self._remark)
            return folder.geometry.exists()

        has_geometry = comm.on_root(prepare_folder)
        write_layout(self._domain, folder, self.order, self._pieces)
        if not has_geometry:
            write_geometry(self._domain, folder, self.order, self._pieces)
        if self._case.output.flux:
            self._fields.write_faces(len(self._stored_times))
        if checkpoint:
            comm.on_root(self._write_index)

    def record(self, state: State, flows: Flows, with_fields: bool, is_listed: bool) -> None:
        """Add a state's rows to the tables, and store its fields if asked to. Only `steps.csv` has unlisted times."""
        self._count_iterations(state)
        rows = self._rows.at(state, flows)
        for added in [extension.rows(state, flows) for extension in self.extensions]:
            _extend(rows, added if self._comm.rank == 0 else {})
        if with_fields:
            named = {name: get for extension in self.extensions for name, get in extension.fields(state, flows).items()}
            self._fields.write_fields(len(self._stored_times), state, flows, named)
            self._stored_times.append(self._case.units.as_written(state.time, "time"))
        with self._comm.synchronize_errors():
            self._append({name: lines for name, lines in rows.items() if is_listed or name == "steps"})
            if self._comm.rank == 0 and (began := time.monotonic()) >= self._next_refresh:
                self._write_index()
                _write_summary(self._folder, self.summary(state, "running"))
                self._next_refresh = began + max(_REFRESH_SECONDS, 50 * (time.monotonic() - began))

    def checkpoint_is_due(self, state: State) -> bool:
        """Return this rank's view, which is not collective. The ranks must agree before they act on it."""
        steps = self._case.checkpoint.steps
        every = self._case.checkpoint.every
        late = time.monotonic() - self._last_checkpoint >= (_CHECKPOINT_SECONDS if every is None else every)
        return late or bool(steps and state.steps % steps == 0)

    def checkpoint(self, state: State) -> None:
        """Write a checkpoint of the state that was recorded last, unless that step has one."""

        def flush_tables() -> Written:
            for table in self._tables.values():
                table.flush()
            lengths = {name: table.length for name, table in self._tables.items()}
            checksums = {name: table.checksum for name, table in self._tables.items()}
            drawdown = self._rows.drawdown
            return Written(lengths, self._stored_times, checksums, drawdown.initial if drawdown else {})

        self._count_iterations(state)
        if self._checkpoint_name != self._folder.checkpoint(state.steps).name:
            self._checkpoint_name = self._checkpoints.write(state, self._comm.on_root(flush_tables)).name
        self._last_checkpoint = time.monotonic()
        self._comm.on_root(self._write_index)
        self.conclude(state, "running")

    def conclude(self, state: State, status: str, reason: str = "") -> dict[str, Any]:
        """Write the summary with a status, and return it."""
        return self._comm.on_root(lambda: _write_summary(self._folder, self.summary(state, status, reason)))

    def close(self) -> None:
        while self._tables:
            self._tables.popitem()[1].close()

    def summary(self, state: State, status: str, reason: str = "") -> dict[str, Any]:
        """Return the contents of summary.json. This is not collective."""
        case = self._case
        totals = state.totals
        summary = {
            "format_version": format_version(case),
            "run_id": self._run_id,
            "title": case.title,
            "status": status,
            "reason": reason,
            "time": case.units.as_written(state.time, "time"),
            "steps": state.steps,
            "cut_steps": totals.cut_steps,
            "cells": self._cells,
            "interface_faces": self._interface_faces,
            "limited_faces": state.most_limited_faces,
            "ranks": self._comm.size,
            "newton_iterations": totals.newton_iterations,
            "linear_iterations": totals.linear_iterations,
            "linear_solver": self._solver.description,
            "mass_balance_error": state.mass_balance_error,
            **shortfalls(case, totals),
            "checkpoint": self._checkpoint_name,
            "seconds": self._watch.seconds(),
            "units": case.units.system,
            "versions": self._versions,
        }
        if case.exact:
            # With no exact flow to measure against, the error is left in absolute terms.
            summary |= {
                "error_p": totals.error_p,
                "error_u": math.sqrt(totals.velocity_error / (totals.velocity_size or 1)),
            }
        for extension in self.extensions:
            summary |= extension.summary(state)
        return summary

    def _count_iterations(self, state: State) -> None:
        newton, linear = self._solver.take_iterations()
        state.totals.newton_iterations += newton
        state.totals.linear_iterations += linear

    def _append(self, rows: dict[str, list[str]]) -> None:
        for name, lines in rows.items():
            if lines:
                self._tables[name].append(lines)

    def _write_index(self) -> None:
        if self._num_indexed != len(self._stored_times):
            write_xdmf(self._folder, self._stored_times)
            self._num_indexed = len(self._stored_times)
