"""A simulation's GWT models, as solutes."""

from dataclasses import dataclass, field

import numpy as np

from parev.arrays import Array, divide
from parev.errors import CaseError
from parev.formats.eclipse.records import Location
from parev.formats.modflow.aquifer import read_start
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.grids import GRID_READERS, Grid
from parev.formats.modflow.models import Model, read_packages
from parev.formats.modflow.source import Folder, Line, shown
from parev.formats.modflow.stress_periods import read_stress
from parev.formats.modflow.stresses import Stress
from parev.formats.modflow.verdicts import Verdicts

_INFLOWS = ("CHD", "WEL", "RIV", "GHB", "RCH")


@dataclass
class Solute:
    """One GWT model, or several that exchanges join. Its arrays are those of the flow models, as NAME/ARRAY."""

    name: str
    location: Location
    arrays: set[str] = field(default_factory=set)
    has_cross_terms: bool = True
    auxiliary: dict[str, str] = field(default_factory=dict)  # by MODEL/PACKAGE of the flow: its concentration
    stresses: dict[str, Stress] = field(default_factory=dict)  # CNC and SRC, by MODEL/PACKAGE


class Transport:
    """Nothing here raises an error, since a case may leave the solutes out. What is wrong is refused instead."""

    def __init__(self, folder: Folder) -> None:
        self.verdicts = Verdicts()
        self.solutes: list[Solute] = []
        self.models: dict[str, Line] = {}  # each one's line in mfsim.nam
        self.exchanges: list[tuple[str, Line]] = []  # each with its type
        self._folder = folder

    def read(self, flow_models: list[Model], bounds: Array) -> None:
        """Read the models that have been listed. `bounds` has the start of every period and the end of the last."""
        by_name = {model.name: model for model in flow_models}
        pairs: dict[str, list[tuple[str, str]]] = {"GWF-GWT": [], "GWT-GWT": []}
        for kind, line in self.exchanges:
            pairs[kind].append((line.key(2), line.key(3)))
            self.verdicts.use(kind, line.location)
        flow_of = {transport: by_name.get(flow) for flow, transport in pairs["GWF-GWT"]}
        for group in _groups(list(self.models), pairs["GWT-GWT"]):
            first = self.models[group[0]]
            carrying = [model for name in group if (model := flow_of.get(name))]
            if len(carrying) < len(group) or sorted(model.name for model in carrying) != sorted(by_name):
                reason = f"{group[0]} does not cover each flow model once; join it to them with GWF6-GWT6 and GWT6-GWT6"
                self.verdicts.refuse("GWT", first.location, reason)
                continue
            solute = Solute(group[0], first.location)
            try:
                for name, model in zip(group, carrying):
                    self._read_model(self.models[name], model, solute, bounds)
            except CaseError as error:
                self.verdicts.refuse("GWT", first.location, str(error))
            else:
                self.solutes.append(solute)

    def _read_model(self, line: Line, flow: Model, solute: Solute, bounds: Array) -> None:
        verdicts = self.verdicts
        name_file = Package(self._folder, "GWT", line.key(2), self._folder.find(line, 1), line.location)
        name_file.check_blocks(("OPTIONS", "PACKAGES"))
        verdicts.use("GWT", line.location)
        verdicts.judge_options(name_file)
        packages = read_packages(name_file, verdicts)
        by_type = {package.type: package for package in packages}
        for types in (tuple(GRID_READERS), ("IC",), ("MST",), ("ADV",)):
            if not set(types) & set(by_type):
                raise name_file.require("PACKAGES").header.error(f"the model has no {' or '.join(types)}; add it")
        discretization = next(by_type[kind] for kind in GRID_READERS if kind in by_type)
        grid = GRID_READERS[discretization.type](discretization)
        if grid.sizes != flow.grid.sizes or not np.array_equal(grid.is_active, flow.grid.is_active):
            raise discretization.error(f"its active cells are not those of {flow.name}; give both the same grid")

        arrays = {"STRT": read_start(by_type["IC"], grid), **self._storage(by_type["MST"], grid)}
        # A case has one porosity. Another solute's own is made up for by its retardation and its diffusion.
        porosity = arrays.pop("POROSITY")
        share = divide(porosity, flow.arrays.setdefault("POROSITY", porosity))
        arrays["RETARDATION"] = arrays["RETARDATION"] * share
        arrays |= _dispersion(by_type.get("DSP"), grid)
        arrays["DIFFC"] = arrays["DIFFC"] * share
        flow.arrays |= {f"{solute.name}/{name}": values for name, values in arrays.items()}
        solute.arrays |= {name for name, values in arrays.items() if values[grid.is_active].any()}
        solute.has_cross_terms &= "DSP" not in by_type or "XT3D_OFF" not in by_type["DSP"].options
        for package in packages:
            if package.type in ("CNC", "SRC"):
                solute.stresses[f"{name_file.name}/{package.name}"] = read_stress(package, flow, bounds)
            elif package.type == "SSM":
                solute.auxiliary |= self._sources(package, flow)
            elif package.type == "FMI" and package.lines("PACKAGEDATA"):
                verdicts.refuse("FMI", package.location, "flows are not read from files; remove its PACKAGEDATA")

    def _storage(self, mst: Package, grid: Grid) -> dict[str, Array]:
        """Return POROSITY, RETARDATION, and the DECAY of dissolved and sorbed solute together."""
        mst.check_blocks(("OPTIONS", "GRIDDATA"))
        sorption = mst.options.get("SORPTION")
        decays = "FIRST_ORDER_DECAY" in mst.options
        if sorption and sorption.words and sorption.key() != "LINEAR":
            self.verdicts.refuse(shown(sorption.key())[1:-1], sorption.location, "sorption must be linear; use LINEAR")
        required = ["POROSITY", *["BULK_DENSITY", "DISTCOEF"] * bool(sorption), *["DECAY"] * decays]
        required += ["DECAY_SORBED"] * bool(decays and sorption)
        specs = dict.fromkeys(("POROSITY", "DECAY", "DECAY_SORBED", "BULK_DENSITY", "DISTCOEF", "SP2"), grid.spec())
        arrays = grid.read_arrays(mst.require("GRIDDATA"), specs, *required)
        for name in required:
            grid.check(arrays[name], arrays[name].values < 0, "give zero or more")
        porosity = arrays["POROSITY"].values
        grid.check(arrays["POROSITY"], (porosity == 0) | (porosity > 1), "give more than 0, and at most 1")
        given = dict.fromkeys(specs, 0.0) | {name: arrays[name].values for name in required}
        sorbed = given["BULK_DENSITY"] * given["DISTCOEF"]
        decay = divide(given["DECAY"] * porosity + given["DECAY_SORBED"] * sorbed, porosity + sorbed)
        return {"POROSITY": porosity, "RETARDATION": 1 + divide(sorbed, porosity), "DECAY": decay}

    def _sources(self, ssm: Package, flow: Model) -> dict[str, str]:
        ssm.check_blocks(("OPTIONS", "SOURCES", "FILEINPUT"))
        for line in ssm.lines("FILEINPUT"):
            self.verdicts.refuse("SPC", line.location, "give these concentrations as an auxiliary variable instead")
        auxiliary = {}
        for line in ssm.lines("SOURCES"):
            kind = line.choice(1, "the kind of source", ("AUX", "AUXMIXED"))
            name = line.word(2, "the auxiliary variable").upper()
            package = next((package for package in flow.packages if package.name == line.key()), None)
            if package is None or name not in package.auxiliary():
                raise line.error(f"{flow.name} has no such package with the auxiliary variable {shown(name)}; add it")
            if kind == "AUXMIXED":
                self.verdicts.refuse(kind, line.location, "water always leaves at its cell's concentration; use AUX")
            elif package.type == "MAW":
                reason = (
                    "a well's auxiliary variables are not read; remove this line, and give the well a concentration"
                )
                self.verdicts.refuse("SSM", line.location, reason)
            elif package.type in _INFLOWS:
                auxiliary[f"{flow.name}/{package.name}"] = name
        return auxiliary


def _dispersion(dsp: Package | None, grid: Grid) -> dict[str, Array]:
    """Return all arrays of DSP, with MODFLOW's defaults."""
    values: dict[str, Array] = dict.fromkeys(("DIFFC", "ALH", "ATH1"), np.zeros(len(grid.top)))
    if dsp:
        dsp.check_blocks(("OPTIONS", "GRIDDATA"))
    if dsp and (block := dsp.find("GRIDDATA")):
        arrays = grid.read_arrays(block, dict.fromkeys((*values, "ALV", "ATH2", "ATV"), grid.spec()))
        for name, array in arrays.items():
            grid.check(array, array.values < 0, "give zero or more")
            values[name] = array.values
    for name, default in (("ALV", "ALH"), ("ATH2", "ATH1"), ("ATV", "ATH2")):
        values.setdefault(name, values[default])
    return values


def _groups(names: list[str], pairs: list[tuple[str, str]]) -> list[list[str]]:
    """Return the names in the groups that pairs join, each in the order given."""
    groups = [{name} for name in names]
    for pair in pairs:
        joined = [group for group in groups if group & set(pair)]
        groups = [group for group in groups if group not in joined] + [set().union(*joined)]
    ordered = [[name for name in names if name in group] for group in groups if group]
    return sorted(ordered, key=lambda group: names.index(group[0]))
