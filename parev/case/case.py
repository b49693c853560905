"""The checked case."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parev.case import schema
from parev.case.checks import check_tables
from parev.case.field import Field
from parev.case.geometry import build_grid
from parev.case.input_file import InputFile, normalize
from parev.case.overrides import override
from parev.case.rock_fields import Gridded, check_data, check_shapes, default_data_grid, rock_by_block
from parev.case.validation import InputErrors, Validator, reading_of
from parev.case.well_schema import Well
from parev.errors import CaseError
from parev.physics.fluid import STANDARD_GRAVITY, Fluid


class Case:
    """A checked case, from `load_case` or `Case.from_dict`. It describes fields without holding their values.

    Its attributes, all in SI, are for parev's own use and may change.
    """

    def __init__(self, source: InputFile, overrides: Mapping[str, Any] | None = None) -> None:
        for key, value in (overrides or {}).items():
            override(source, key, value)
        self.input, self.context = source, reading_of(source)
        self.units = self.context.units
        faults = InputErrors(source)
        tables = Validator(source, self.context, faults).read()
        check_tables(tables, self.context, faults)

        self.title: str = tables.get("title") or ""
        self.model: schema.Model = tables.get("model") or schema.Model.model_construct()
        self.blocks: list[schema.Block] = tables.get("block", [])
        self.barriers: list[schema.Barrier] = tables.get("barrier", [])
        self.boundaries: list[schema.Boundary] = tables.get("boundary", [])
        self.wells: list[Well] = tables.get("well", [])
        self.probes: list[schema.Probe] = tables.get("probe", [])
        self.initial: schema.Initial | None = tables.get("initial")
        self.source_rate: Field | None = getattr(tables.get("source"), "rate", None)
        self.exact: Field | None = getattr(tables.get("exact"), "pressure", None)
        self.output: schema.Output = tables.get("output") or schema.Output.model_construct()
        self.checkpoint: schema.Checkpoint = tables.get("checkpoint") or schema.Checkpoint.model_construct()
        self.tolerance: float = (tables.get("solver") or schema.Solver.model_construct()).tolerance

        unit_section = self.units.scale("length") ** (3 - (self.context.dimension or 3))
        grid = build_grid(tables, self.model.thickness or self.model.area or unit_section, self.units, faults)
        if grid and tables.get("rock", True):
            self.data_grid = default_data_grid(tables)
            self.rock = rock_by_block(tables, self.data_grid, self.context, faults)
            others = [self.on_data_grid(field) for field in self.other_fields()]
            for gridded in others:
                check_data(gridded, self.blocks, faults)
            check_shapes([*(gridded for fields in self.rock for gridded in fields.values()), *others], faults)
        faults.raise_any()

        assert grid
        self.grid, self.warnings = grid, faults.warnings
        self.time: schema.Timing = tables["time"]
        self.written_fluid: schema.Fluid | None = tables.get("fluid")
        self.fluid = self._fluid(self.written_fluid)
        # Inside, volumes are mass over the reference density. This takes them to the surface.
        self.volume_factor: float = self.written_fluid.formation_volume_factor if self.written_fluid else 1.0

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> "Case":
        """A case from the tables of a case file. Arrays may stand for fields; paths are from the current folder."""
        if not isinstance(tables, Mapping):
            raise CaseError("Case.from_dict takes a dict with the tables of a case file; for a file, use load_case")
        return cls(InputFile("<case>", Path.cwd(), normalize(tables, "<case>")), overrides)

    def __repr__(self) -> str:
        return f"<parev.Case {self.input.name}: {self.grid.cell_count} cells, {len(self.wells)} wells>"

    @property
    def is_linear(self) -> bool:
        return self.model.kind == "linear"

    @property
    def starts_steady(self) -> bool:
        return self.time.steady or bool(self.initial and self.initial.steady)

    def error(self, path: tuple[str | int, ...], message: str) -> CaseError:
        return CaseError(f"{self.input.place(*path)}: {message}")

    def on_data_grid(self, field: Field) -> Gridded:
        return Gridded(field, self.data_grid if field.data else None)

    def other_fields(self) -> list[Field]:
        fields = [self.initial and self.initial.pressure, self.source_rate]
        fields += [
            getattr(entry, key) for entry in self.boundaries if entry for key in ("pressure", "leakance", "inflow")
        ]
        return [field for field in fields if isinstance(field, Field)]

    def _fluid(self, written: schema.Fluid | None) -> Fluid:
        if written is None:
            return Fluid()
        gravity = self.model.gravity
        if not isinstance(gravity, list):
            gravity = [0, 0, STANDARD_GRAVITY] if self.grid.dimension == 3 and gravity is not False else []
        weight = tuple(written.density * g for g in gravity) if any(gravity) else ()
        return Fluid(written.compressibility, written.reference_pressure or 0.0, written.viscosity, weight)
