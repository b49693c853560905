"""The versions of a case that a search runs: the same model on finer grids, and with other time steps."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from parev.adaptation.wells import probes_at_pumps
from parev.arrays import Array
from parev.build.barriers import barrier_crossings
from parev.build.domain import Domain
from parev.case.case import Case
from parev.grid.prisms import Prisms

#: A [[refine]] entry with `boxes`, as it is written.
Entry: TypeAlias = dict[str, Any]
#: Keys of [time] and [output] to set, by table. None removes a key.
Stepping: TypeAlias = Mapping[str, Mapping[str, Any]]


class Versions:
    """The constructor and `domain` are collective."""

    def __init__(self, domain: Domain) -> None:
        """Raise CaseError if the case cannot be adapted."""
        self.written = case = domain.case
        self.comm = domain.comm
        self.notes: list[str] = []
        self._tables = copy.deepcopy(case.input.tables)
        fields = (inner for field in case.other_fields() for inner in field.with_inner_fields())
        self.has_formula_in_time = any(field.has_formula_in_time for field in fields)
        if case.time.steady:
            word = case.context.pressure_word
            self.notes.append(f"In a steady case, an error is a share of the {word} itself, and not of its change.")
        self.ignored = probes_at_pumps(domain)
        for n in self.ignored.tolist():
            self.notes.append(f"The probe {case.probes[n].name} is left out: at a pumped point, the head has no limit.")
        if not case.wells and len(case.probes) == len(self.ignored):
            problem = "the error is that at wells and probes, and the case has none" + " away from its pumps" * bool(
                case.probes
            )
            raise case.error(("probe",), f"{problem}; add a [[probe]]")
        if isinstance(case.geometry, Prisms):
            plan = case.geometry.base_plan
            if not np.allclose(np.ptp(plan.boxes, axis=1).prod(axis=1), plan.areas, 1e-6, 0) or not all(plan.is_placed):
                problem = "has cells that are not rectangles along x and y, so it cannot be adapted"
                raise case.error(("grid",), f"{problem}; refine it with [[refine]], and check it with parev converge")
        if case.grid_file and case.grid_file.keep_resistance is not True:
            self._tables["grid"]["keep_resistance"] = True
            self.notes.append("The file's multipliers keep their resistance on finer cells (grid.keep_resistance).")
        self._keep_barriers(domain)

    def case(self, entries: Sequence[Entry], stepping: Stepping) -> Case:
        tables = copy.deepcopy(self._tables)
        if entries:
            tables["refine"] = [*tables.get("refine", []), *entries]
        for name, keys in stepping.items():
            tables[name] = {
                key: value for key, value in (tables.get(name, {}) | dict(keys)).items() if value is not None
            }
        return Case(replace(self.written.input, tables=tables))

    def domain(self, entries: Sequence[Entry], stepping: Stepping) -> Domain:
        with self.comm.synchronize_errors():
            case = self.case(entries, stepping)
        if "table_times" in stepping.get("output", {}):
            case.observed_times = np.empty(0)
        return Domain(case, self.comm)

    def written_times(self, times: Array) -> list[float]:
        return [self.written.units.as_written(time, "time") for time in times[times > 0]]

    def _keep_barriers(self, domain: Domain) -> None:
        """A leaky barrier must resist as much as it does between the case's own cells."""
        case = self.written
        barrier, face = barrier_crossings(case, domain.mesh)
        spacings = np.add(*domain.mesh.half_lengths())[face]
        for n, entry in enumerate(case.entries("barrier")):
            if 0 < entry.multiplier < 1 and not entry.spacing:
                own = spacings[barrier == n]
                low, high = self.comm.range(own.min(initial=np.inf), own.max(initial=0))
                if high > 1.01 * low:
                    raise case.error(
                        ("barrier", n, "spacing"),
                        "is missing, and the cells across this barrier differ in length; give the distance between"
                        " cell centres for which its multiplier is meant",
                    )
                if high:
                    self._tables["barrier"][n]["spacing"] = case.units.as_written(high, "length")
