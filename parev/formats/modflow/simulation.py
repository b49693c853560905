"""A MODFLOW 6 simulation as one grid of columns, with its periods, boundaries and wells."""

import weakref
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.eclipse.records import Location
from parev.formats.modflow import timing
from parev.formats.modflow.aquifer import TENSOR, read_steadiness
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.exchanges import Exchange, read_exchange
from parev.formats.modflow.grids import Connections
from parev.formats.modflow.models import Model, read_model
from parev.formats.modflow.observations import Observation, read_observations
from parev.formats.modflow.plan import join_plans
from parev.formats.modflow.source import Folder, Line, shown
from parev.formats.modflow.stress_periods import STRESS_TYPES, read_stress
from parev.formats.modflow.stresses import Stress
from parev.formats.modflow.transport import Transport
from parev.formats.modflow.verdicts import Verdict, Verdicts
from parev.formats.modflow.wells import Well, read_wells
from parev.formats.text import file_stamps, find_file

_OTHER_MODELS = {
    "GWE": "heat transport",
    "PRT": "particle tracking",
    "CHF": "channel flow",
    "OLF": "overland flow",
}

_open: weakref.WeakValueDictionary[Path, "Simulation"] = weakref.WeakValueDictionary()


def open_simulation(path: Path | str) -> "Simulation":
    """Return the simulation of an mfsim.nam or its folder. It is read once while it is held and stays the same."""
    path = Path(path)
    if path.is_dir():
        try:
            path = find_file(path, "mfsim.nam")
        except ValueError:
            raise CaseError(f"{path}: there is no mfsim.nam here; give the folder of a MODFLOW 6 simulation") from None
    simulation = _open.get(path.absolute())
    if simulation is None or simulation.has_changed():
        simulation = _open[path.absolute()] = Simulation(path)
    return simulation


class Simulation:
    """A simulation in its own units. No call is collective.

    The columns of its flow models are numbered end to end, and a base cell is column + columns*layer. What is refused
    raises no error here, but is listed in `refused`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._folder = Folder(path.parent)
        self._verdicts = Verdicts()
        self.warnings = self._folder.warnings
        self.used = self._verdicts.used
        self.harmless = self._verdicts.harmless
        self.refused = self._verdicts.refused
        self.other_models: list[Verdict] = []
        self.transport = Transport(self._folder)
        self.models: list[Model] = []
        self.exchanges: list[Exchange] = []
        self.stresses: dict[str, Stress] = {}
        self.wells: list[Well] = []
        self.observations: list[Observation] = []

        main = Package(self._folder, "SIM", "SIM", path, Location(path, 1))
        if main.find("PACKAGES") or not main.blocks:
            raise main.error("this is not the name file of a MODFLOW 6 simulation; give its mfsim.nam")
        main.check_blocks(("OPTIONS", "TIMING", "MODELS", "EXCHANGES", "SOLUTIONGROUP"))
        self._verdicts.judge_options(main)
        tdis = self._read_tdis(main)
        self.time_unit = timing.read_time_unit(tdis)
        self.start = timing.read_start_date(tdis)
        self.periods = timing.read_periods(tdis)
        self.step_times = timing.step_times(self.periods)

        self._read_models(main)
        grids = [model.grid for model in self.models]
        self.shape = (self.models[0].all_columns, 1, max(grid.num_layers for grid in grids))
        self.num_nodes = sum(len(grid.top) for grid in grids)
        self.length_unit = self._common_length_unit()
        self.plan = join_plans(
            [grid.polygons for grid in grids],
            [grid.placement for grid in grids],
            [grid.package.type != "DISU" for grid in grids],
        )
        self._mark_steady_periods()
        for line in main.lines("EXCHANGES"):
            self._read_exchange(line)
        self._judge_solutions(main)
        listed = [model.connections() for model in self.models] + [each.connections for each in self.exchanges]
        self.connections = Connections(*map(np.concatenate, zip(*listed)))
        self.transport.read(self.models, timing.period_bounds(self.periods))
        for solute in self.transport.solutes:
            self.stresses |= solute.stresses
        for model in self.models:
            self._read_boundaries(model)
            for package in model.packages:
                package.release()

        self.files = list(self._folder.files)
        self._absolute = [file.absolute() for file in self.files]
        self._stamps = file_stamps(self._absolute)

    def has_changed(self) -> bool:
        """Return whether any file differs from when it was read."""
        return file_stamps(self._absolute) != self._stamps

    def has(self, name: str) -> bool:
        """Return whether any model has an array."""
        return name in TENSOR or any(name in model.arrays for model in self.models)

    def values(self, name: str, columns: Array) -> Array:
        """Return an array in some columns, shape (columns, layers). It is NaN where a model lacks it; IDOMAIN is 0."""
        columns = np.asarray(columns)
        values = np.full((len(columns), self.shape[2]), 0.0 if name == "IDOMAIN" else np.nan)
        owners = self.plan.model[columns]
        for index, model in enumerate(self.models):
            if name in TENSOR or name in model.arrays:
                rows = np.flatnonzero(owners == index)
                values[rows, : model.grid.num_layers] = model.values(name, columns[rows] - model.first_column)
        return values

    def node_numbers(self, base_cells: Array) -> Array:
        """Return MODFLOW's user nodes from 0, with the models end to end. A layer that a model lacks gives -1."""
        layer, column = np.divmod(base_cells, self.shape[0])
        sizes = np.array([(m.first_node - m.first_column, m.grid.num_columns, m.grid.num_layers) for m in self.models])
        offset, num_columns, num_layers = sizes.T[:, self.plan.model[column]]
        return np.where(layer < num_layers, offset + column + num_columns * layer, -1)

    def _package(self, kind: str, line: Line) -> Package:
        package = Package(self._folder, kind, kind, self._folder.find(line, 1), line.location)
        self._verdicts.use(kind, line.location)
        self._verdicts.judge_options(package)
        return package

    def _read_tdis(self, main: Package) -> Package:
        block = main.require("TIMING")
        lines = main.lines("TIMING")
        if len(lines) != 1 or lines[0].key() != "TDIS6":
            raise block.header.error("this block must have one line; give TDIS6 and the file's name")
        return self._package("TDIS", lines[0])

    def _read_models(self, main: Package) -> None:
        block = main.require("MODELS")
        names = set()
        for line in block.text().lines():
            kind = line.choice(0, "the model's type", tuple(f"{kind}6" for kind in ("GWF", "GWT", *_OTHER_MODELS)))[:-1]
            name = line.word(2, "the model's name").upper()
            if name in names:
                raise line.error(f"two models are named {shown(name)}; rename one")
            names.add(name)
            if kind == "GWF":
                self.models.append(read_model(self._folder, line, self._verdicts))
            elif kind == "GWT":
                self.transport.models[name] = line
            else:
                reason = f"the model {name}, of {_OTHER_MODELS[kind]}, is left out"
                self.other_models.append(Verdict(kind, line.location, reason))
        if not self.models:
            raise block.header.error("there is no flow model; give the simulation that has the GWF6 model")
        num_columns = 0
        num_nodes = 0
        for model in self.models:
            model.first_column = num_columns
            model.first_node = num_nodes
            model.turn = model.grid.placement.rotation - self.models[0].grid.placement.rotation
            num_columns += model.grid.num_columns
            num_nodes += len(model.grid.top)
        for model in self.models:
            model.all_columns = num_columns

    def _common_length_unit(self) -> str | None:
        grids = [model.grid for model in self.models if model.grid.length_unit]
        for grid in grids:
            if grid.length_unit != grids[0].length_unit:
                reason = f"another model is in {grids[0].length_unit}; give all models the same unit"
                self._verdicts.refuse("LENGTH_UNITS", grid.package.options["LENGTH_UNITS"].location, reason)
        return grids[0].length_unit if grids else None

    def _mark_steady_periods(self) -> None:
        first, *others = (read_steadiness(model.find("STO"), len(self.periods)) for model in self.models)
        for model, is_steady in zip(self.models[1:], others):
            for period in np.flatnonzero(is_steady != first)[:1]:
                reason = (
                    f"period {period + 1} is steady in only one of {self.models[0].name} and {model.name}; "
                    "give all models the same steady periods"
                )
                self._verdicts.refuse("STO", (model.find("STO") or model).location, reason)
        self.periods = [period._replace(is_steady=bool(flag)) for period, flag in zip(self.periods, first)]
        for period in self.periods:
            if not period.length:
                self._verdicts.refuse("PERLEN", period.location, "a period must take time; give it a length, such as 1")

    def _read_exchange(self, line: Line) -> None:
        kind = line.key().replace("6", "")
        sides = kind.split("-")
        if kind == "GWF-GWF":
            by_name = {model.name: model for model in self.models}
            first, second = (by_name[line.choice(place, "the flow model", tuple(by_name))] for place in (2, 3))
            self.exchanges.append(read_exchange(self._package(kind, line), first, second))
        elif kind in ("GWF-GWT", "GWT-GWT"):
            self.transport.exchanges.append((kind, line))
        elif len(sides) != 2 or not set(sides) <= {"GWF", "GWT", *_OTHER_MODELS}:
            raise line.error(f"the exchange's type is {shown(line.words[0])}; give one such as GWF6-GWF6")
        elif "GWF" in sides and {"CHF", "OLF"} & set(sides):
            self._verdicts.refuse(kind, line.location, "surface water is not modelled; give it as RIV or GHB")
        else:
            self._verdicts.pass_over(kind, line.location, "it serves a model that is left out")

    def _judge_solutions(self, main: Package) -> None:
        groups = [block for block in main.blocks if block.name == "SOLUTIONGROUP"] or [main.require("SOLUTIONGROUP")]
        for block in groups:
            for line in block.text().lines():
                kind = line.choice(0, "the solution's type", ("IMS6", "EMS6", "MXITER"))
                self._verdicts.pass_over(kind.removesuffix("6"), line.location)

    def _read_boundaries(self, model: Model) -> None:
        bounds = timing.period_bounds(self.periods)
        for package in model.packages:
            if package.type in STRESS_TYPES:
                name = f"{model.name}/{package.name}"
                kept = {solute.auxiliary[name] for solute in self.transport.solutes if name in solute.auxiliary}
                self.stresses[name] = read_stress(package, model, bounds, sorted(kept))
            elif package.type == "MAW":
                self.wells += read_wells(package, model, bounds, self._verdicts)
            elif package.type == "OBS":
                self.observations += read_observations(package, model, self._verdicts)
