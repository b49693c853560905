"""Refines pass by pass until the error is small enough.

The adjoint says where to refine. How large the error is comes from a *check*, a run with every cell split.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from parev.adaptation.indicator import indicators
from parev.adaptation.layout import Layout, gathered
from parev.adaptation.marking import Marking
from parev.adaptation.series import Series
from parev.adaptation.time_steps import TimeChoice, choose_steps, few_steps, own_steps
from parev.adaptation.versions import Entry, Stepping, Versions
from parev.adaptation.wells import RATIO, early_rows
from parev.adjoint.trial import Trial
from parev.arrays import Array
from parev.build.domain import Domain
from parev.build.local_data import memory_of_all
from parev.case import limits
from parev.case.refine_boxes import box_units
from parev.errors import CaseError, SolverError

# The likely error over the change that a split makes, by its ratio: that for an order of convergence of 1.5.
_LIKELY = {3: 1.24, 2: 1.55}
_MARGIN = 1.3  # on that, for the stated error. It covers an order of about 0.9
_HALVED_FROM = (
    200_000  # cells in a check, from which it splits by 2, although that moves wells off their cells' middles
)
_USUAL_CELLS = 100_000  # unless more are asked for
_USUAL_GROWTH = 4
_GROWTH = 2  # of a large grid in one pass
_ALWAYS_CHECKED = 3000  # cells
_RESOLVED = 0.3  # a grid's error, below which it shows the error of the steps well
_BLUR = 0.1  # the relative error of an upscaled permeability, over the variation that it hides
_INTERFACES = 2  # times the usual memory, for the cells of a grid that is refined in many places
_MOST_PASSES = 40
_SLOWEST = 5.0  # the most by which slow convergence raises a check's estimate
_HIDDEN = (
    "a zone or a formula of the rock has a feature that is thinner than the case's cells; its width counts in whole"
    " cells, and the estimate can miss that error; give it as a [[barrier]], or put a block's edges on it"
)


@dataclass
class Pass:
    """One grid. Its errors are shares, by series."""

    entries: list[Entry]
    cells: int
    series: Series  # with the few steps
    errors: Array = field(default_factory=lambda: np.empty(0))
    is_checked: bool = False
    sources: Array = field(default_factory=lambda: np.empty(0))  # each owned cell's share of the error


@dataclass(frozen=True)
class _Check:
    limit: Series  # what ever finer grids would give
    errors: Array  # (times, series)
    by_direction: Array  # the largest share in plan, and between layers
    series: Series  # of the grid itself
    uniform: tuple[int, Series] | None  # the cells and the results of the split in plan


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
        self._has_hidden = False
        self._checks: list[_Check] = []
        self._factors = np.ones(2)  # that make the indicators add up to the error, in plan and between layers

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
                self.reason = f"a finer grid cannot be run ({error})"
                entries, is_last = self.passes.pop().entries, True
            else:
                report()

    def _take_pass(self, entries: list[Entry], is_last: bool) -> list[Entry] | None:
        """Add a grid to the passes. Return the entries of the next, or None if it is the last."""
        comm = self._comm
        domain = self.versions.domain(entries, self._few)
        case = domain.case
        layout = Layout.of(domain)
        marking = Marking(layout, box_units(case.geometry, case.units, bool(case.grid_file))) if layout else None
        with Trial(domain, domain.case.tolerance) as trial:
            trial.record(self._scratch)
            trial.run()
            this = Pass(entries, int(comm.sum(domain.mesh.num_owned)), Series.of(trial, self.versions.ignored))
            times = self.passes[0].series.times if self.passes else this.series.times
            this.series = this.series.at(times)
            shares = self._estimate(this, marking, is_last or len(self.passes) >= _MOST_PASSES)
            weights = np.zeros(trial.samples.shape)
            focus = (shares / (shares.max() or 1.0)) ** 2 + 0.01 * (shares > 1e-3 * self._accuracy)
            weights[np.interp(times, trial.times, np.arange(len(weights))).round().astype(int)] = this.series.shares(
                focus
            )
            local, per_blur = indicators(trial, weights)
        errors, per_blur = (gathered(comm, values) for values in (local, per_blur))
        added: list[Entry] = []
        is_wanted = not (
            is_last or self._is_reached(this) or self._gives_up(this) or this.cells > 0.93 * self._most_cells
        )
        most = min(self._most_cells, max(_GROWTH * this.cells, 10 * _ALWAYS_CHECKED))
        is_hiding = False
        if layout and marking:
            if marking.has_layers:  # a single layer has no vertical flow to judge by
                errors[:, 2] += 1e-6 * errors.sum(axis=1)
            errors += _BLUR * layout.blur * per_blur.sum(axis=1, keepdims=True)
            errors = self._calibrated(this, errors * ~marking.is_finest)
            added = marking.largest(errors, self._share(this), most) if is_wanted else []
            if (is_hiding := bool(layout.is_hiding.any())) and not is_last and len(self.passes) < _MOST_PASSES:
                added = marking.hidden(self._most_cells) or added
        added, has_candidates, is_hiding = comm.broadcast((added, errors.any(), is_hiding))
        self._has_hidden |= is_hiding and not self.passes
        if not added:
            if not this.is_checked:
                self._estimate(this, marking, True)
            this.sources = self._scattered(errors.sum(axis=1) / (errors.sum() or 1.0), domain.mesh.num_owned)
            self._choose_time(this)
            self.warnings = early_rows(domain, self._first_step) + [_HIDDEN] * self._has_hidden
            if not (self.reason or self._is_reached(this)):
                finest = "the cells that matter are as fine as their wells allow"
                self.reason = self._limit if has_candidates else finest
        self.passes.append(this)
        return entries + added if added else None

    def _estimate(self, this: Pass, marking: Marking | None, must_check: bool) -> Array:
        """Set a pass's errors, from the last check if that still tells enough. Return them at each time."""
        if self._checks:
            last = self._checks[-1]
            shares = _MARGIN * last.limit.shares(this.series.less(last.limit))
            this.errors = shares.max(axis=0)
            checked = last.limit.shares(last.errors).max()
            tells = 0.2 * checked < shares.max() < 0.9 * self.passes[-1].errors.max() if self.passes else False
            if tells and this.cells > _ALWAYS_CHECKED and not (must_check or self._is_reached(this)):
                return shares
        check = self._allowing_for_slowness(self._check(this, marking))
        self._checks.append(check)
        shares = check.limit.shares(check.errors)
        this.errors, this.is_checked = shares.max(axis=0), True
        if shares.max() < _RESOLVED or self._is_reached(this):
            self._choose_time(this)
        return shares

    def _check(self, this: Pass, marking: Marking | None) -> _Check:
        series = this.series
        dimension = self.versions.written.grid.dimension
        ratio = RATIO if this.cells * RATIO ** min(dimension, 2) <= min(self._room, _HALVED_FROM) else 2
        changes = np.zeros((2, *series.values.shape))
        uniform = None
        for n, in_plan in enumerate((True, False)):
            if split := self._comm.broadcast(marking and marking.everywhere(in_plan, ratio)):
                cells, finer = self._solve(this.entries + split, self._few)
                changes[n] = _LIKELY[ratio] * finer.less(series)
                uniform = (cells, finer) if in_plan else uniform
        limit = replace(series, values=series.values + changes.sum(axis=0))
        by_direction = _MARGIN * np.array([limit.shares(own).max() for own in changes])
        return _Check(limit, _MARGIN * np.abs(changes).sum(axis=0), by_direction, series, uniform)

    def _allowing_for_slowness(self, check: _Check) -> _Check:
        """Raise the worst error if it has fallen by far less than the result has moved, as it does at a singularity."""
        if not self._checks:
            return check
        worst = np.unravel_index(check.limit.shares(check.errors).argmax(), check.errors.shape)
        before, now = (each.limit.less(each.series)[worst] for each in (self._checks[-1], check))
        moved = check.series.less(self._checks[-1].series)[worst]
        if not (before * now > 0 and moved * now > 0 and abs(now) < abs(before)):
            return check
        errors = check.errors.copy()
        errors[:, worst[1]] *= np.clip(abs(moved) * now / (before - now) / errors[worst], 1, _SLOWEST)  # Aitken's limit
        return replace(check, errors=errors)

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
