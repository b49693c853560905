"""Refines pass by pass until the error is small enough. The adjoint says where, and a check says when to stop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from parev.adaptation.checks import Check, ratio_for
from parev.adaptation.indicator import indicators, with_hidden_parts
from parev.adaptation.layout import Layout, gathered
from parev.adaptation.marking import Marking
from parev.adaptation.series import Series, nearest_rows
from parev.adaptation.time_steps import TimeChoice, choose_steps, few_steps, own_steps
from parev.adaptation.versions import Entry, Stepping, Versions
from parev.adaptation.wells import early_rows
from parev.adjoint.trial import Trial
from parev.arrays import Array
from parev.build.domain import Domain
from parev.build.local_data import memory_of_all
from parev.case import limits
from parev.case.case import Case
from parev.case.refine_boxes import box_units
from parev.errors import CaseError, SolverError

_USUAL_CELLS = 100_000  # unless more are asked for
_USUAL_GROWTH = 4
_GROWTH = 2  # of a large grid in one pass
_ALWAYS_CHECKED = 3000  # cells
_RESOLVED = 0.3  # a grid's error, below which it shows the error of the steps well
_FULL = 0.93  # of the most cells, from which another pass is not worth its check
_INTERFACES = 2  # times the usual memory, for the cells of a grid that is refined in many places
_MOST_PASSES = 40
_HIDDEN = (
    "a zone or a formula of the rock has a feature that is thinner than the case's cells; its width counts in whole"
    " cells, and the estimate can miss that error; give it as a [[barrier]], or put a block's edges on it"
)
_DRY = "the probe {} lies in a dry cell once the cells are split, so the estimate misses its error there; move it lower"


class _TooManyCells(CaseError):
    """Entries have split more than was planned, as they do where one model lies over another."""


@dataclass
class Pass:
    """One grid. Its errors are shares, by series."""

    entries: list[Entry]
    cells: int
    series: Series  # with the few steps
    errors: Array = field(default_factory=lambda: np.empty(0))
    is_checked: bool = False
    sources: Array = field(default_factory=lambda: np.empty(0))  # each owned cell's share of the error


class Search:
    """All methods are collective. `report` is called after each pass."""

    def __init__(self, domain: Domain, accuracy: float, max_cells: int | None, scratch: Path) -> None:
        self.versions = Versions(domain)
        self.passes: list[Pass] = []
        self.time: TimeChoice | None = None
        self.reason = ""  # why the accuracy was not reached
        self._accuracy = accuracy
        self._scratch = scratch
        self._comm = comm = domain.comm
        case = domain.case
        per_cell = _INTERFACES * limits.bytes_per_cell(case.geometry.is_boxes, case.model.interface)
        self._room = memory_of_all(comm) * 3 // 4 // per_cell  # the cells of the largest run
        in_plan = min(case.grid.dimension, 2)
        cells = int(comm.sum(domain.mesh.num_owned))
        max_cells = max_cells or max(_USUAL_CELLS, _USUAL_GROWTH * cells)
        self._most_cells = min(max_cells, self._room // 2**in_plan)
        self._limit = "the memory allows no more cells; use more machines"
        if self._most_cells == max_cells:
            self._limit = f"more than {max_cells:,} cells are needed; raise --max-cells"
        if cells > self._room // 2**in_plan:
            problem = f"the error of its {cells:,} cells cannot be estimated, since {2**in_plan} times as many"
            raise CaseError(f"{case.input.name}: {problem} would not fit in memory; use more machines")
        with Trial(domain, case.tolerance) as trial:
            trial.run()
            own = Series.of(trial, self.versions.ignored)
            changes = np.append(trial.model.breakpoints, case.time.steady_periods)
        self._few = few_steps(self.versions, own, changes)
        self._own_steps = own_steps(self.versions, own, changes)
        ends = np.multiply(self._few.get("output", {}).get("table_times", []), case.units.scale("time"))
        self._first_step = float(np.diff(ends, prepend=0).min(initial=np.inf))
        self.warnings: list[str] = []
        self._checks: list[Check] = []
        self._factors = np.ones(2)  # that make the indicators add up to the error, in plan and between layers

    def case(self) -> Case:
        """Return the case on the last pass's grid, with the steps chosen so far. Not collective."""
        return self.versions.case(self.passes[-1].entries, self.time.stepping if self.time else {})

    def error(self, of: Pass) -> Array:
        """Return the error of a grid and of the chosen steps together, by series."""
        return of.errors + (self.time.errors if self.time else 0.0)

    def uniform(self) -> list[tuple[int, float]]:
        """Return the cells and the grid's error, for the first grid and for that with every cell split in plan."""
        limit = self._checks[-1].limit
        first = self.passes[0]
        runs = filter(None, [(first.cells, first.series), self._checks[0].uniform])
        return [(cells, float(limit.shares(series.less(limit)).max())) for cells, series in runs]

    def run(self, report: Callable[[], None]) -> None:
        entries: list[Entry] | None = []
        is_last = False
        while entries is not None:
            try:
                entries = self._take_pass(entries, is_last)
            except (CaseError, SolverError) as error:
                if is_last or not self.passes:
                    raise
                # The grid before is the result, and it may still need its check.
                self.reason = (
                    self._limit if isinstance(error, _TooManyCells) else f"a finer grid cannot be run ({error})"
                )
                entries, is_last = self.passes.pop().entries, True
            else:
                report()

    def _take_pass(self, entries: list[Entry], is_last: bool) -> list[Entry] | None:
        """Add a grid to the passes. Return the entries of the next, or None if it is the last."""
        comm = self._comm
        domain = self.versions.domain(entries, self._few)
        case = domain.case
        cells = int(comm.sum(domain.mesh.num_owned))
        if entries and cells > self._most_cells:
            raise _TooManyCells
        layout = Layout.of(domain)
        marking = Marking(layout, box_units(case.geometry, case.units, bool(case.grid_file))) if layout else None
        with Trial(domain, case.tolerance) as trial:
            trial.record(self._scratch)
            trial.run()
            series = Series.of(trial, self.versions.ignored)
            series = series.at(self.passes[0].series.times) if self.passes else series
            this = Pass(entries, cells, series)
            shares = self._estimate(this, marking, is_last or len(self.passes) >= _MOST_PASSES)
            errors, per_blur = (gathered(comm, own) for own in indicators(trial, self._weights(trial, series, shares)))
        is_over = is_last or self._is_reached(this) or self._gives_up(this) or this.cells > _FULL * self._most_cells
        added: list[Entry] = []
        if layout and marking:
            errors = self._calibrated(this, with_hidden_parts(errors, per_blur, layout.blur) * ~marking.is_finest)
            if layout.is_hiding.any() and not is_last and len(self.passes) < _MOST_PASSES:
                added = marking.hidden(self._most_cells)
            if not (added or is_over):
                most = min(self._most_cells, max(_GROWTH * this.cells, 10 * _ALWAYS_CHECKED))
                added = marking.largest(errors, self._share(this), most)
        added, has_candidates, is_hiding = comm.broadcast((added, errors.any(), layout and layout.is_hiding.any()))
        self.warnings += [_HIDDEN] * bool(is_hiding and not (self.passes or is_last))
        if not added:
            if not this.is_checked:
                self._estimate(this, marking, True)
            this.sources = self._scattered(errors.sum(axis=1) / (errors.sum() or 1.0), domain.mesh.num_owned)
            self._choose_time(this)
            self.warnings += early_rows(domain, self._first_step)
            self.warnings += [
                _DRY.format(probe.name) for probe, is_lost in zip(case.probes, self._checks[-1].is_lost) if is_lost
            ]
            if not (self.reason or self._is_reached(this)):
                self.reason = self._limit if has_candidates else "the wells allow no finer cells"
        self.passes.append(this)
        return entries + added if added else None

    def _weights(self, trial: Trial, series: Series, shares: Array) -> Array:
        """Return how much each of a trial's samples matters. Those with the largest errors matter most."""
        weights = np.zeros(trial.samples.shape)
        rows = nearest_rows(trial.times, series.times)
        weights[rows] = series.shares((shares / (shares.max() or 1.0)) ** 2 + 0.01 * (shares > 1e-3 * self._accuracy))
        return weights

    def _estimate(self, this: Pass, marking: Marking | None, must_check: bool) -> Array:
        """Set a pass's errors, from the last check if that still tells enough. Return them at each time."""
        if self._checks and self.passes:
            shares = self._checks[-1].shares_of(this.series)
            this.errors = shares.max(axis=0)
            tells = 0.2 * self._checks[-1].shares.max() < shares.max() < 0.9 * self.passes[-1].errors.max()
            if tells and this.cells > _ALWAYS_CHECKED and not (must_check or self._is_reached(this)):
                return shares
        ratio = ratio_for(this.cells, self.versions.written.grid.dimension, self._room)

        def run_split(in_plan: bool) -> tuple[int, Series] | None:
            split = self._comm.broadcast(marking and marking.everywhere(in_plan, ratio))
            try:
                return self._solve(this.entries + split, self._few) if split else None
            except (CaseError, SolverError) as error:
                how = "in plan" if in_plan else "in depth"
                raise type(error)(f"{error}\nThat is with every cell split {how}, to estimate the error") from None

        check = Check.of(this.series, ratio, run_split)
        self._checks.append(check := check.after(self._checks[-1]) if self._checks else check)
        this.errors, this.is_checked = check.shares.max(axis=0), True
        if this.errors.max() < _RESOLVED or self._is_reached(this):
            self._choose_time(this)
        return check.shares

    def _solve(self, entries: list[Entry], stepping: Stepping) -> tuple[int, Series]:
        domain = self.versions.domain(entries, stepping)
        with Trial(domain, domain.case.tolerance) as trial:
            trial.run()
            return int(self._comm.sum(domain.mesh.num_owned)), Series.of(trial, self.versions.ignored)

    def _choose_time(self, this: Pass) -> None:
        if not self.time:
            self.time = choose_steps(
                self.versions, self._own_steps, lambda keys: self._solve(this.entries, keys)[1], self._accuracy
            )

    def _is_reached(self, this: Pass) -> bool:
        return bool(self.error(this).max() <= self._accuracy)

    def _gives_up(self, this: Pass) -> bool:
        """Return whether more cells would be of no use, and set the reason if so."""
        earlier = [each for each in self.passes if each.is_checked and 6 * each.cells < this.cells]
        has_stalled = (
            this.cells > 10 * _ALWAYS_CHECKED and earlier and this.errors.max() > 0.8 * earlier[-1].errors.max()
        )
        if self.time and this.errors.max() < 0.5 * self._accuracy < self.time.errors.max() - 0.4 * self._accuracy:
            self.reason = "shorter steps do not lessen the error"
        elif this.is_checked and (has_stalled or len(self.passes) >= _MOST_PASSES):
            self.reason = "finer cells do not lessen the error, as happens at a point where the head has no limit"
        return bool(self.reason)

    def _calibrated(self, this: Pass, errors: Array) -> Array:
        """Scale the indicators in plan and between layers to what the last check has found for each."""
        direction = 1 * (np.arange(errors.shape[1]) == 2)
        if this.is_checked:
            found = self._checks[-1].by_direction
            totals = np.bincount(direction, errors.sum(axis=0), 2)
            matters = (found > 0.3 * found.max()) | ~errors[:, direction == found.argmax()].any()
            self._factors = np.where(totals > 0, found * matters / totals.clip(1e-300), 0.0)
        return errors * self._factors[direction]

    def _share(self, this: Pass) -> float:
        """Return the share of the error to refine away. More than is needed would waste cells."""
        return float(np.clip(1.3 * (1 - 0.8 * self._accuracy / self.error(this).max()), 0.4, 0.85))

    def _scattered(self, values: Array, count: int) -> Array:
        """The inverse of `gathered`."""
        ends = np.cumsum(self._comm.allgather_objects(count))
        return self._comm.broadcast(values)[ends[self._comm.rank] - count : ends[self._comm.rank]]
