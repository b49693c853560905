"""The checked case."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from parev.case import grid_schema, schema
from parev.case.checks import check_tables
from parev.case.context import parse_context
from parev.case.field import Field
from parev.case.geometry import block_geometry, refined_grid
from parev.case.grid_file import GridFile, adopt, index_block
from parev.case.gridded import Gridded, check_data, check_shapes
from parev.case.imports import complete_input
from parev.case.input_errors import InputErrors
from parev.case.input_file import InputFile, KeyPath, normalize
from parev.case.keys import fields_at, find, shared_name_warning
from parev.case.multipliers import apply_multipliers
from parev.case.observations import landing_times, read_observations
from parev.case.probe_cells import center_probes
from parev.case.refined_prisms import refined_prisms
from parev.case.rock_fields import check_rock_fits_geometry, default_data_grid, rock_by_block
from parev.case.simulation_grid import names_simulation, put_on_lattice, read_simulation
from parev.case.stress_schema import SOLUTE_SITE_KEYS, STRESS_KEYS
from parev.case.table import fields_in
from parev.case.validation import Validator
from parev.case.water_table import check_water_table, put_layers_upwards, refuse_full_tensors
from parev.case.well_schema import Well
from parev.errors import CaseError
from parev.grid.geometry import Geometry
from parev.grid.grid import Grid
from parev.notebook import first_few, summary_html
from parev.physics.fluid import STANDARD_GRAVITY, Fluid

_READ_ELSEWHERE = (grid_schema.Block, grid_schema.Rock, schema.Exact, schema.Multiplier, schema.Fit)
_TRACE_TOLERANCE = 1e-10  # so that slow water can be told from the solver's error


class Case:
    """A checked case, from `load_case` or `Case.from_dict`. It describes fields without holding their values.

    Its attributes, all in SI, are for parev's own use and may change.
    """

    def __init__(self, input_file: InputFile, overrides: Mapping[str, Any] | None = None) -> None:
        # A fit sets keys of the case as it was written, just as --set would.
        self._written = replace(
            input_file, tables=_copied(input_file.tables), overridden=[], merged_files=[], warnings=[]
        )
        self._overrides = dict(overrides or {})
        complete_input(input_file, self._overrides)
        self.input = input_file
        errors = InputErrors(input_file)
        validator = Validator(input_file, parse_context(input_file), errors)
        tables = validator.read()
        self.context = validator.context
        self.units = self.context.units
        check_tables(tables, self.context, errors)
        self._tables = tables
        self._other_fields = _other_fields(tables)

        self.title: str = tables.get("title") or ""
        self.model: schema.Model = tables.get("model") or schema.Model.model_construct()
        # Only the rectangles. Lines and packages are among the entries of "barrier".
        self.barriers: list[schema.Barrier] = [entry for entry in self.entries("barrier") if entry and entry.lower]
        self.boundaries: list[schema.Boundary] = self.entries("boundary")
        self.wells: list[Well] = self.entries("well")
        self.probes: list[schema.Probe] = self.entries("probe")
        self.solutes: list[schema.Solute] = self.entries("solute")
        self.steady_time = 0.0  # whose controls and data a steady case takes
        self.is_traced = False
        self.initial: schema.Initial | None = tables.get("initial")
        self.exact: Field | None = getattr(tables.get("exact"), "pressure", None)
        self.output: schema.Output = tables.get("output") or schema.Output.model_construct()
        self.checkpoint: schema.Checkpoint = tables.get("checkpoint") or schema.Checkpoint.model_construct()
        self.tolerance: float = (tables.get("solver") or schema.Solver.model_construct()).tolerance

        self.grid_file = None
        self.simulation = None
        if (table := tables.get("grid")) and names_simulation(table):
            self.simulation = read_simulation(table, self.context, errors)
        elif table:
            self.grid_file = GridFile.read(table, self.context, errors)
        if source := self.grid_file.deck if self.grid_file else self.simulation:
            adopt((field for _, field in fields_in(list(tables.values()))), source, "PORO" if self.grid_file else "K")
            tables["block"] = [index_block(source.shape)]
        if self.simulation:
            put_on_lattice((field for _, field in fields_in(list(tables.values()))), self.simulation)
        self.blocks: list[grid_schema.Block] = self.entries("block")
        unit_section = self.units.scale("length") ** (3 - (self.context.dimension or 3))
        cross_section = self.model.thickness or self.model.area or unit_section
        geometry: Geometry | None
        if self.simulation:
            geometry = refined_prisms(tables, self.simulation, self.units, errors)
        elif self.grid_file:
            geometry = self.grid_file.geometry()
        else:
            geometry = block_geometry(tables, cross_section, self.units, errors)
        if geometry:
            center_probes(self.probes, geometry, errors)
        grid = refined_grid(tables, geometry, self.units, errors) if geometry else None
        if geometry and tables.get("rock", True):
            self._read_rock(geometry, grid, errors)
        self.fit: schema.Fit | None = tables.get("fit")
        for n, parameter in enumerate(self.fit.parameter if self.fit else ()):
            if warning := shared_name_warning(tables, parameter.key):
                errors.warn(("fit", "parameter", n, "key"), warning)
        self.observations = read_observations(tables, self.context, errors)
        self.observed_times = landing_times(self.observations)
        errors.raise_any()

        assert geometry and grid
        self.geometry: Geometry = geometry
        self.grid = grid
        self.warnings = errors.warnings
        self.time: schema.Timing = tables["time"]
        self.written_fluid: schema.Fluid | None = tables.get("fluid")
        self.fluid = self._fluid(self.written_fluid)
        # The solver's volumes are mass over the reference density. Dividing by this gives surface volumes.
        self.volume_factor: float = self.written_fluid.formation_volume_factor if self.written_fluid else 1.0

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> "Case":
        """Check a case given as a dict of tables. Arrays may stand for fields; paths are from the current folder."""
        if not isinstance(tables, Mapping):
            raise CaseError("Case.from_dict takes a dict with the tables of a case file; for a file, use load_case")
        return cls(InputFile("<case>", Path.cwd(), normalize(tables, "<case>")), overrides)

    def __repr__(self) -> str:
        return f"<parev.Case {self.input.name}: {self.grid.cell_count} cells, {len(self.wells)} wells>"

    def _repr_html_(self) -> str:
        rows = {
            "model": f"{'linear' if self.is_linear else 'slightly compressible'}, {self.grid.dimension}-D",
            "units": self.units.system,
            "cells": f"{self.grid.cell_count:,}, with the inactive ones",
            "extent": " to ".join(map(self.units.show_point, self.geometry.bounds)),
            "time": self.units.show(self.time.end, "time") if self.time.end and not self.time.steady else "steady",
            **{key: first_few(each.name for each in getattr(self, key)) for key in ("wells", "probes", "solutes")},
            "warnings": first_few(self.warnings, 3),
        }
        return summary_html(self.title or self.input.name, rows)

    @property
    def is_linear(self) -> bool:
        """Whether the model is the linear one, whose unknown is head."""
        return self.context.is_linear

    @property
    def is_z_up(self) -> bool:
        """Whether z is elevation, and not depth."""
        return self.context.is_z_up

    @property
    def has_varying_conductance(self) -> bool:
        """Whether a face's conductance is more than the harmonic mean of two saturated cells."""
        has_resistance = any(entry and (entry.resistance or entry.package) for entry in self.entries("barrier"))
        has_saturation = any("saturation" in fields for fields in self.rock)
        return bool(self.model.water_table or self.model.averaging != "harmonic" or has_saturation or has_resistance)

    @property
    def owns_columns(self) -> bool:
        """Whether each rank must own whole columns of cells, since what a cell gets depends on those above it."""
        is_on_map = any(map(self._tables.get, STRESS_KEYS + SOLUTE_SITE_KEYS))
        return self.grid.dimension == 3 and bool(self.model.water_table or is_on_map)

    @property
    def starts_steady(self) -> bool:
        """Whether the run begins by solving for a steady state."""
        return self.time.steady or bool(self.initial and self.initial.steady)

    @property
    def drawdown_from(self) -> float:
        """The time from which drawdown counts: 0, or the end of a steady period that starts from a guess."""
        periods = self.time.steady_periods
        return periods[0][1] if periods and periods[0][0] <= 0 and not self.starts_steady else 0.0

    def with_keys(self, overrides: Mapping[str, Any]) -> "Case":
        """Return the case as it was written, with more keys set."""
        earlier = {key: value for key, value in self._overrides.items() if key not in overrides}
        written = self._written
        written = replace(written, tables=_copied(written.tables), overridden=[], merged_files=[], warnings=[])
        return Case(written, earlier | dict(overrides))

    def find(self, key: str) -> tuple[Any, str]:
        """Return the innermost checked value on the way to a dotted key, and the rest of the key."""
        return find(self._tables, key)

    def fields_at(self, key: str) -> list[Field]:
        """Return the distinct fields under a dotted key, or none if it holds something else."""
        return fields_at(self._tables, key)

    def with_grid(self, grid: Grid) -> "Case":
        """Return the same case on a finer grid of the same blocks."""
        case = copy.copy(self)
        case.grid = grid
        return case

    def traced_at(self, time: float) -> "Case":
        """Return the case that `parev trace` runs: a steady one, with the controls and the data of one time."""
        case = copy.copy(self)
        case.time = schema.Timing.model_construct(steady=True, start=self.time.start)
        case.output = self.output.model_copy(update={"fields": True})
        case.steady_time = time
        case.is_traced = True
        case.tolerance = min(self.tolerance, _TRACE_TOLERANCE)
        case.solutes = []
        return case

    def entries(self, key: str) -> list[Any]:
        """Return the checked entries of a top-level key, such as "well", in the order written.

        A single table counts as one entry. Raise KeyError if the schema has no such key.
        """
        if key not in schema.Document.model_fields:
            raise KeyError(f"the schema has no table [{key}]")
        entries = self._tables.get(key) or []
        return list(entries) if isinstance(entries, list) else [entries]

    def error(self, path: KeyPath, message: str) -> CaseError:
        """Return an error whose message starts with the file, line and key at `path`."""
        return CaseError(f"{self.input.place(*path)}: {message}")

    def on_data_grid(self, field: Field) -> Gridded:
        """Pair a field from `other_fields` with the grid that its data lie on."""
        return Gridded(field, self.data_grid if field.data else None)

    def other_fields(self) -> list[Field]:
        """Return every field written outside the blocks, [rock] and [exact], once each."""
        return list(self._other_fields)

    def _grid_after(self, geometry: Geometry, whole: Grid, count: int | None) -> Grid:
        """Return the grid that the first few [[refine]] entries make."""
        if count is None or count >= len(self.entries("refine")):
            return whole
        if not count:
            return geometry.base
        if self.simulation:
            raise ValueError("by_cell is for refined MODFLOW columns, which cannot be split again; fit it anew")
        tables = self._tables | {"refine": self.entries("refine")[:count]}
        return refined_grid(tables, geometry, self.units, InputErrors(self.input))

    def _read_rock(self, geometry: Geometry, grid: Grid | None, errors: InputErrors) -> None:
        count = len(errors.messages)
        check_rock_fits_geometry(self._tables, geometry.is_boxes, errors)
        if len(errors.messages) > count:
            return
        is_prisms = self.simulation is not None
        if self.is_z_up and self.context.dimension == 3 and not is_prisms:
            put_layers_upwards(self._tables)
        if grid:
            apply_multipliers(self._tables, geometry.bounds, cache(partial(self._grid_after, geometry, grid)), errors)
        self.data_grid = default_data_grid(self._tables)
        self.rock = rock_by_block(self._tables, self.data_grid, self.context, errors)
        check_water_table(self._tables, self.rock, self.context, is_prisms, errors)
        if self.has_varying_conductance and not is_prisms:
            refuse_full_tensors(self.rock, errors)
        others = [self.on_data_grid(field) for field in self.other_fields()]
        for gridded in others:
            check_data(gridded, self.blocks, errors)
        check_shapes([*(gridded for fields in self.rock for gridded in fields.values()), *others], errors)

    def _fluid(self, written: schema.Fluid | None) -> Fluid:
        if written is None:
            return Fluid()
        gravity = self.model.gravity
        if not isinstance(gravity, list):
            gravity = [0, 0, STANDARD_GRAVITY] if self.grid.dimension == 3 and gravity is not False else []
        weight = tuple(written.density * g for g in gravity) if any(gravity) else ()
        return Fluid(written.compressibility, written.reference_pressure or 0.0, written.viscosity, weight)


def _copied(value: Any) -> Any:
    """Return a copy of nested tables and lists, which shares their arrays."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def _other_fields(tables: dict[str, Any]) -> list[Field]:
    """Collect the fields of single tables and then those of arrays of tables, each in the schema's order."""
    arrays = schema.array_keys()
    singles = [key for key in schema.Document.model_fields if key not in arrays]
    ordered = [tables.get(key) for key in (*singles, *arrays)]
    return list(dict.fromkeys(field for _, field in fields_in(ordered, skip=_READ_ELSEWHERE)))
