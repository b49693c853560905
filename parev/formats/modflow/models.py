"""A flow model: its name file, its packages and its properties."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.records import Location
from parev.formats.modflow.aquifer import TENSOR, read_conductivity, read_start, read_storage, tensor_component
from parev.formats.modflow.blocks import Option, Package
from parev.formats.modflow.grids import GRID_READERS, Connections, Grid
from parev.formats.modflow.source import Folder, Line, shown
from parev.formats.modflow.verdicts import Verdicts

_ONE_ONLY = (tuple(GRID_READERS), ("NPF",), ("IC",), ("STO",), ("MST",), ("DSP",), ("SSM",))


@dataclass(eq=False)
class Model:
    """A flow model. `packages` are those that are used, and `options` those of its name file."""

    name: str
    location: Location
    options: dict[str, Option]
    packages: list[Package]
    grid: Grid
    arrays: dict[str, Array]  # by node
    first_column: int = 0
    first_node: int = 0
    all_columns: int = 0  # of the simulation
    turn: float = 0.0  # its rotation less that of the first model, in degrees

    @property
    def newton(self) -> bool:
        """Whether the model has the Newton formulation."""
        return "NEWTON" in self.options

    def find(self, *types: str) -> Package | None:
        """Return the first package of one of these types."""
        return _find(self.packages, *types)

    def base_cells(self, nodes: Array) -> Array:
        """Return the simulation's numbers for some of the model's nodes."""
        layer, column = np.divmod(nodes, self.grid.num_columns)
        return self.first_column + column + self.all_columns * layer

    def connections(self) -> Connections:
        """Return what DISU lists, between base cells and in the simulation's axes."""
        own = self.grid.connections
        return own._replace(
            first=self.base_cells(own.first), second=self.base_cells(own.second), angle=own.angle + self.turn
        )

    def values(self, name: str, columns: Array) -> Array:
        """Return an array in some of the model's own columns, shape (columns, layers)."""
        if name in TENSOR:
            along, across, angle = (self.values(part, columns) for part in ("K", "K22", "ANGLE1"))
            return tensor_component(name, along, across, angle + self.turn)
        return self.arrays[name].reshape(-1, self.grid.num_columns)[:, columns].T


def _find(packages: list[Package], *types: str) -> Package | None:
    return next((package for package in packages if package.type in types), None)


def read_packages(name_file: Package, verdicts: Verdicts) -> list[Package]:
    """Return the packages of a flow or a transport model that are used."""
    packages: list[Package] = []
    counts: Counter[str] = Counter()
    for line in name_file.require("PACKAGES").text().lines():
        kind = verdicts.judge_package(line, name_file.type)
        if kind is None:
            continue
        counts[kind] += 1
        name = line.key(2) or f"{kind}-{counts[kind]}"
        if line.key(2) and any(package.name == name and package.type == kind for package in packages):
            raise line.error(f"two packages are named {shown(name)}; rename one")
        while any(package.name == name for package in packages):
            name += f"-{counts[kind]}"
        if any(kind in group and _find(packages, *group) for group in _ONE_ONLY):
            raise line.error(f"the model already has a package in the place of {kind}; remove one")
        packages.append(Package(name_file.folder, kind, name, name_file.folder.find(line, 1), line.location))
        verdicts.judge_options(packages[-1])
    return packages


def read_model(folder: Folder, line: Line, verdicts: Verdicts) -> Model:
    """Return the flow model that a line of the MODELS block names."""
    name_file = Package(folder, "GWF", line.word(2, "the model's name").upper(), folder.find(line, 1), line.location)
    name_file.check_blocks(("OPTIONS", "PACKAGES"))
    verdicts.judge_options(name_file)
    packages = read_packages(name_file, verdicts)

    def require(*types: str) -> Package:
        if package := _find(packages, *types):
            return package
        raise name_file.require("PACKAGES").header.error(f"the model has no {' or '.join(types)} package; add one")

    discretization = require(*GRID_READERS)
    grid = GRID_READERS[discretization.type](discretization)
    start = read_start(require("IC"), grid)
    arrays = {"TOP": grid.top, "BOTTOM": grid.bottom, "IDOMAIN": grid.idomain, "STRT": start}
    arrays |= read_conductivity(require("NPF"), grid, start, verdicts)
    arrays |= read_storage(_find(packages, "STO"), grid)
    return Model(name_file.name, line.location, name_file.options, packages, grid, arrays)
