"""One pass over a deck, which applies the keywords of its grid and gives each a verdict."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.eclipse import catalogue, verdicts
from parev.formats.eclipse.cell_arrays import CellArrays
from parev.formats.eclipse.columns import Columns, Shape, describe, read_box, whole_box
from parev.formats.eclipse.edits import Editor, check_target, default_regions, targets
from parev.formats.eclipse.faults import Faults
from parev.formats.eclipse.geometry import Geometry
from parev.formats.eclipse.nnc import NonNeighbours
from parev.formats.eclipse.parser import Data, Parser
from parev.formats.eclipse.pinch import Pinch
from parev.formats.eclipse.records import Keyword, Record, Refusal, UnsupportedError
from parev.formats.eclipse.regions import RegionMultipliers

FOOT = 0.3048
# A slip in DIMENS should be an error before it fills the memory.
MAX_CELLS = 10**10
MAX_CELLS_IN_SECTION = 10**7  # upright, along i or j
GRID_SECTIONS = ("RUNSPEC", "GRID", "EDIT")
_LENGTHS = {"METRES": 1.0, "METERS": 1.0, "METRE": 1.0, "METER": 1.0, "M": 1.0, "FEET": FOOT, "FT": FOOT, "CM": 0.01}
_STRUCTURE = {*catalogue.SECTIONS, *catalogue.FILES, "PATHS", "END", "ENDINC"}
_IN_CONNECTIONS = ("FAULTS", "MULTFLT", "MULTREGT", "MULTREGP", "NNC", "EDITNNC", "EDITNNCR")


class Reading:
    """All that a pass finds. `choose` is given the grid's shape, and returns the ascending columns to hold."""

    arrays: CellArrays
    geometry: Geometry
    faults: Faults
    non_neighbours: NonNeighbours

    def __init__(self, path: Path, choose: Callable[[Shape], Array]) -> None:
        self.path = path
        self.is_whole = False
        self.keywords: list[Keyword] = []
        self.used: list[Keyword] = []
        self.harmless: list[Keyword] = []
        self.refused: list[Refusal] = []
        self.size: Keyword | None = None  # DIMENS or SPECGRID
        self.shape: Shape = (0, 0, 0)
        self.units: str | None = None
        self.grid_unit: float | None = None  # in metres
        self.map_unit: float | None = None
        self.map_axes: Array | None = None
        self.is_on_map = False  # whether the coordinates are the map's already
        self.pinch: Pinch | None = None
        self.min_pore_volume = 0.0
        self.has_only_neighbours = False
        self.regions = RegionMultipliers()
        self._choose = choose
        self._default_regions = "FLUXNUM"
        self._box = whole_box(self.shape)
        self._edit: Keyword | None = None  # the EDIT section, while it lasts
        self._in_local_grid = False
        parser = Parser(path)
        self.files = parser.files
        self.warnings = parser.warnings
        try:
            for keyword, data in parser.keywords():
                self._judge(keyword, data)
            self._finish()
        except CaseError as error:
            # What was refused may well be why the rest makes no sense.
            raise CaseError("\n".join([*map(str, self.grid_refusals), str(error)])) from None

    @property
    def deck_unit(self) -> float | None:
        """The metres in the length of the deck's units, if it has any."""
        return {"metric": 1.0, "field": FOOT, None: None}[self.units]

    @property
    def grid_refusals(self) -> list[Refusal]:
        """The first refusal of each keyword that bears on the grid."""
        first: dict[tuple[str, str], Refusal] = {}
        for refusal in self.refused:
            if refusal.keyword.section in GRID_SECTIONS:
                first.setdefault((refusal.keyword.name, refusal.reason), refusal)
        return list(first.values())

    def cell_error(self, cell: int, name: str, problem: str) -> CaseError:
        """Return an error about a cell, at the last place where an array is given."""
        indices = tuple(int(index) + 1 for index in np.unravel_index(cell, self.shape, order="F"))
        places = [keyword.location for keyword in self.keywords if keyword.name == name]
        return CaseError(f"{places[-1] if places else self.path}: cell {indices} {problem}")

    def _judge(self, keyword: Keyword, data: Data | None) -> None:
        self.keywords.append(keyword)
        try:
            verdict = self._apply(keyword, data)
        except UnsupportedError as reason:
            self.refused.append(Refusal(keyword, str(reason)))
        else:
            if verdict is not None:
                verdict.append(keyword)

    def _apply(self, keyword: Keyword, data: Data | None) -> list[Keyword] | None:
        """Apply a keyword, and return the list that it belongs in, or None if it is for the importer to judge."""
        name = keyword.name
        if name in catalogue.SECTIONS:
            self._start_section(keyword)
        if name in _STRUCTURE:
            return self.used
        if name in ("CARFIN", "RADFIN", "RADFIN4", "REFINE", "ENDFIN"):
            self._in_local_grid = name != "ENDFIN"
        elif self._in_local_grid:
            return None  # refused with its local grid
        if name in ("BOX", "ENDBOX"):
            self._need_size(keyword)
            whole = whole_box(self.shape)
            self._box = read_box(self._record(keyword, 6), 1, self.shape, whole) if name == "BOX" else whole
            return self.used
        if name in catalogue.EDITS or (data is not None and catalogue.is_cell_array(name)):
            return self._change_arrays(keyword, data)
        if keyword.section not in GRID_SECTIONS:
            return None
        if data is not None and name in catalogue.GEOMETRY:
            self._need_size(keyword)
            self.geometry.read(keyword, data)
            return self.used
        if name in _IN_CONNECTIONS and keyword.section != "RUNSPEC":
            self._change_connections(keyword)
            return self.used
        if self._set_option(keyword):
            return self.used
        if name in verdicts.HARMLESS or self._is_idle(keyword):
            return self.harmless
        if name in verdicts.NOT_OF_THE_GRID:
            return None
        raise UnsupportedError(verdicts.reason(name, keyword.section, catalogue.is_known(name)))

    def _start_section(self, keyword: Keyword | None) -> None:
        self._box = whole_box(self.shape)
        self._in_local_grid = False
        if self._edit:
            if "MULTPV" in self.arrays.values and "PORV" in self.arrays.edits:
                meaning = "MULTPV here multiplies PORV too, whichever comes first; older OPM Flow ignores it"
                self.warnings.append(f"{self._edit.location}: EDIT: {meaning}")
            for name in self.arrays.end_edit() + ["MULTFLT"] * self.faults.is_multiplied_twice:
                meaning = f"{name} here multiplies that of the GRID section, as in ECLIPSE"
                self.warnings.append(f"{self._edit.location}: EDIT: {meaning}; older OPM Flow replaces it")
            self._edit = None
        if keyword and keyword.name == "RUNSPEC":
            self.is_whole = True
            self.units = self.units or "metric"
        if keyword and keyword.name == "EDIT":
            self._need_size(keyword)
            self._edit = keyword
            self.arrays.start_edit()

    def _need_size(self, keyword: Keyword) -> None:
        if not self.size:
            raise keyword.error("the grid's size is not known yet; put DIMENS or SPECGRID above it")

    def _record(self, keyword: Keyword, most: int) -> Record:
        keyword.records[0].check_length(most)
        return keyword.records[0]

    def _change_arrays(self, keyword: Keyword, data: Data | None) -> list[Keyword]:
        self._need_size(keyword)
        if data is None:
            names = targets(keyword)
            regions = default_regions(self.arrays.values, self._default_regions)
            Editor(self.arrays, self._box, regions).apply(keyword)
        else:
            names = [keyword.name]
            check_target(keyword.name, keyword.section)
            self.arrays.read(keyword, data, self._box)
        self.geometry.given |= {name: keyword for name in names if name in catalogue.BLOCK_SIZES}
        return self.used if catalogue.USED_ARRAYS.intersection(names) else self.harmless

    def _change_connections(self, keyword: Keyword) -> None:
        self._need_size(keyword)
        if keyword.name == "FAULTS":
            self.faults.add(keyword)
        elif keyword.name == "MULTFLT":
            self.faults.multiply(keyword)
        elif keyword.name == "MULTREGT":
            self.warnings += self.regions.add_transmissibilities(keyword)
        elif keyword.name == "MULTREGP":
            self.regions.add_pore_volumes(keyword)
        else:
            self.warnings += self.non_neighbours.add(keyword)

    def _set_option(self, keyword: Keyword) -> bool:
        """Apply a keyword of at most one record, and return whether it is one of those."""
        match keyword.name:
            case "DIMENS" | "SPECGRID":
                self._set_size(keyword)
            case "METRIC" | "FIELD":
                self.units = keyword.name.lower()
            case "FILEUNIT":
                units = self._record(keyword, 1).choice(1, ("METRIC", "FIELD")).lower()
                if self.units not in (None, units):
                    raise UnsupportedError(f"the file is in {units} units, but the deck in {self.units}; convert it")
                self.units = units
            case "GRIDUNIT":
                self.grid_unit = _LENGTHS[self._record(keyword, 2).choice(1, list(_LENGTHS), "METRES")]
                self.is_on_map = keyword.records[0].text(2, "").upper() == "MAP"
            case "MAPUNITS":
                self.map_unit = _LENGTHS[self._record(keyword, 1).choice(1, list(_LENGTHS), "METRES")]
            case "MAPAXES":
                record = self._record(keyword, 6)
                self.map_axes = np.array([record.required_number(n) for n in range(1, 7)]).reshape(3, 2)
            case "GRIDOPTS":
                self._default_regions = "MULTNUM" if self._record(keyword, 3).integer(2, 0) > 0 else "FLUXNUM"
            case "PINCH":
                self.pinch = Pinch.read(keyword.records[0])
            case "PINCHOUT":
                self.pinch = Pinch.read(Record(keyword.name, keyword.location))
            case "MINPV" | "MINPORV":
                self.min_pore_volume = self._record(keyword, 1).number(1, 1e-6)
            case "NONNC":
                self.has_only_neighbours = True
                meaning = "nothing flows between cells that are not neighbours, as in ECLIPSE; OPM Flow ignores it"
                self.warnings.append(f"{keyword.location}: NONNC: {meaning}")
            case _:
                return False
        return True

    def _is_idle(self, keyword: Keyword) -> bool:
        """Return whether a keyword that could change the grid says only what holds without it."""
        if keyword.name == "NUMRES":
            return keyword.records[0].integer(1, 1) == 1
        if keyword.name == "PETOPTS":
            return {str(item).upper() for item in keyword.records[0].items} <= {"INITNNC", "EDITSUPP"}
        if keyword.name == "COLUMNS":
            return keyword.records[0].integer(1, 1) == 1 and keyword.records[0].integer(2, 132) >= 132
        if keyword.name == "COORDSYS":
            records = [record for record in keyword.records if record.items]
            if len(records) > 1 or any(record.text(3, "").upper() == "COMP" for record in records):
                raise UnsupportedError("only one reservoir on open pillars is read; export the grid as one")
            return True
        return False

    def _set_size(self, keyword: Keyword) -> None:
        record = self._record(keyword, 3 if keyword.name == "DIMENS" else 5)
        for n in (1, 2, 3):
            record.required_number(n, 1)
        shape = (record.integer(1, 1), record.integer(2, 1), record.integer(3, 1))
        if math.prod(shape) > MAX_CELLS or max(shape[:2]) * shape[2] > MAX_CELLS_IN_SECTION:
            limits = f"{MAX_CELLS:,} cells, and {MAX_CELLS_IN_SECTION:,} in one vertical section"
            raise record.error(f"the limits are {limits}; correct the sizes")
        if self.size and shape != self.shape:
            other = f"{self.size.name} at {self.size.location} has {describe(self.shape)}"
            raise record.error(f"the grid has {describe(shape)} cells, but {other}; match them")
        if not self.size:
            self.size = keyword
            self.shape = shape
            self._box = whole_box(shape)
            self.arrays = CellArrays(Columns(shape, self._choose(shape)))
            self.geometry = Geometry(self.arrays)
            self.faults = Faults(shape)
            self.non_neighbours = NonNeighbours(shape)
        if record.integer(4, 1) != 1 or record.text(5, "F").upper().startswith("T"):
            raise UnsupportedError("only one reservoir in Cartesian coordinates is read; export the grid as one")

    def _finish(self) -> None:
        if not self.size:
            raise CaseError(f"{self.path}: there is no DIMENS or SPECGRID; give the grid's size above its arrays")
        self._start_section(None)
        self.warnings += self.geometry.finish(self.size)
        limits = [keyword for keyword in self.used if keyword.name in ("MINPV", "MINPORV", "MINPVV")]
        if limits and not self.pinch and self.shape[2] > 1:
            meaning = "without PINCH, a cell that it removes seals its column, as in ECLIPSE but not in older OPM Flow"
            self.warnings.append(f"{limits[0].location}: {limits[0].name}: {meaning}; add PINCH to connect across it")
        self.warnings += self.regions.finish(self.arrays.values, self._default_regions)
