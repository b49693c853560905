"""The wells of a deck as they stand at one point of its schedule, in its units."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from parev.formats.eclipse import Record
from parev.readers.eclipse.deck_import import DeckImport
from parev.readers.eclipse.well_cells import Cell, WellCells

_CHANGE_CONNECTIONS = ("COMPDAT", "WELOPEN", "WPIMULT")


@dataclass
class Connection:
    source: Record  # that last changed it
    number: int  # what WELOPEN and WPIMULT know it by; 0 in an inactive cell
    is_open: bool
    direction: str
    radius: float
    skin: float
    kh: float | None
    connection_factor: float | None
    multiplier: float = 1.0


@dataclass
class WellState:
    name: str
    defined_at: Record
    source: Record  # that last changed its control
    group: str = "FIELD"
    head: tuple[int, int] = (0, 0)
    reference_depth: float | None = None
    order: str = "TRACK"  # of COMPORD, which decides the default reference depth
    crossflow_ban: Record | None = None
    connections: dict[Cell, Connection] = field(default_factory=dict)
    pending_multiplier: float = 1.0  # of WPIMULT for the whole well, which acts when the report step begins
    type: str | None = None
    status: str = "shut"
    rates: dict[str, float] = field(default_factory=dict)  # every limit on the surface rate, by control mode
    bhp: float | None = None
    keeps_bhp: bool = False  # whether a further record of its history leaves the limit as it is
    efficiency: float = 1.0

    @property
    def active_cells(self) -> list[Cell]:
        return [cell for cell, connection in self.connections.items() if connection.number]

    @property
    def can_flow(self) -> bool:
        return any(connection.number and connection.is_open for connection in self.connections.values())


class Wells:
    """All wells so far, with their lists and groups."""

    def __init__(self, job: DeckImport) -> None:
        self.job = job
        self.cells = WellCells(job)
        self.by_name: dict[str, WellState] = {}
        self.lists: dict[str, list[str]] = {}
        self.parents: dict[str, str] = {}  # of groups
        self.group_efficiencies: dict[str, float] = {}
        self.history_mode: str | None = None  # of WHISTCTL
        self.changed: set[str] = set()  # since the last report step
        self.recompleted: set[str] = set()  # those of them whose connections may have changed

    def named(self, record: Record, keyword: str, item: int = 1) -> list[WellState]:
        """Return the wells that an item names, by name, pattern or list, and mark them as changed."""
        pattern = record.text(item, "*")
        if pattern.startswith("*") and len(pattern) > 1 and self.lists:
            names = [name for key, members in self.lists.items() if matches(key[1:], pattern[1:]) for name in members]
        elif pattern in self.by_name:
            names = [pattern]
        else:
            names = [name for name in self.by_name if matches(name, pattern)]
        if not names and not set(pattern) & set("*?"):
            self.job.refuse(record, keyword, f"no WELSPECS before this defines the well '{pattern}'; correct the name")
        self.changed.update(names)
        self.recompleted.update(names if keyword in _CHANGE_CONNECTIONS else ())
        return [self.by_name[name] for name in dict.fromkeys(names)]

    def efficiency(self, well: WellState) -> float:
        """Return a well's efficiency times those of all groups above it."""
        groups = [well.group]
        while (parent := self.parents.get(groups[-1])) and parent not in groups:
            groups.append(parent)
        efficiency = well.efficiency
        for group in groups:
            efficiency *= self.group_efficiencies.get(group, 1.0)
        return efficiency


def matches(name: str, pattern: str) -> bool:
    """Return whether a name fits a pattern with * and ?. A leading backslash keeps a * from naming a list."""
    return fnmatchcase(name, pattern.removeprefix("\\"))
