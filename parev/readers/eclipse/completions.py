"""The keywords that define wells and their connections. Each function applies one record."""

import math
from collections.abc import Callable

from parev.formats.eclipse import Record
from parev.readers.eclipse.well_cells import Cell
from parev.readers.eclipse.well_state import Connection, Wells, WellState

_STATUS = {"OPEN": "open", "STOP": "stopped", "SHUT": "shut", "AUTO": "shut"}


def read_status(wells: Wells, record: Record, keyword: str, item: int) -> str:
    """Return a status as the case words it. What would open a well on AUTO is refused, so it stays shut."""
    word = record.text(item, "OPEN").upper()
    if word not in _STATUS:
        wells.job.refuse(record, keyword, f"item {item}: '{word}' is not a status; write OPEN, STOP or SHUT")
    return _STATUS.get(word, "shut")


def set_status(wells: Wells, well: WellState, status: str, record: Record, keyword: str) -> None:
    """Set a well's status. One that has no connections yet cannot be opened."""
    well.source = record
    if status != "open" or well.active_cells:
        well.status = status
    elif "wells" in wells.job.parts:
        text = (
            f"the well '{well.name}' has no connection to an active cell yet, so it stays shut until it is opened again"
        )
        wells.job.warn(record, keyword, text)


def set_default_depth(wells: Wells, well: WellState) -> None:
    """Give a well with no reference depth that of its first connection."""
    cells = well.active_cells
    if well.reference_depth is not None or not cells:
        return

    def along_track(cell: Cell) -> tuple[int, float]:
        distance = (cell[0] - well.head[0]) ** 2 + (cell[1] - well.head[1]) ** 2
        return distance if well.order == "TRACK" else 0, wells.cells.depth(cell)

    well.reference_depth = wells.cells.depth(cells[0] if well.order == "INPUT" else min(cells, key=along_track))


def _welspecs(wells: Wells, record: Record) -> None:
    name = record.required(1)
    if not set(name) & set("*?"):
        wells.by_name.setdefault(name, WellState(name, record, record))
    for well in wells.named(record, "WELSPECS"):
        well.group = record.text(2, well.group)
        well.head = (record.integer(3, well.head[0]), record.integer(4, well.head[1]))
        depth = record.number(5, -1.0)
        well.reference_depth = depth if depth >= 0 else None
        well.defined_at = record
        well.crossflow_ban = record if record.text(10, "YES").upper().startswith("N") else None
        set_default_depth(wells, well)


def _compord(wells: Wells, record: Record) -> None:
    for well in wells.named(record, "COMPORD"):
        well.order = record.text(2, "TRACK").upper()


def _compdat(wells: Wells, record: Record) -> None:
    job = wells.job
    direction = record.text(13, "Z").lower()
    if direction not in ("x", "y", "z"):
        job.refuse(record, "COMPDAT", f"item 13: the direction {direction.upper()} is not applied; write X, Y or Z")
        return
    is_open = read_status(wells, record, "COMPDAT", 6) == "open"
    factor, diameter, kh, given_radius = (max(record.number(item, 0.0), 0.0) for item in (8, 9, 10, 14))
    radius = (diameter or job.default("1 ft", "length")) / 2
    top = int(record.required_number(4))
    bottom = int(record.required_number(5))
    for well in wells.named(record, "COMPDAT"):
        i = record.integer(2, 0) or well.head[0]
        j = record.integer(3, 0) or well.head[1]
        if top > bottom or not (wells.cells.holds((i, j, top)) and wells.cells.holds((i, j, bottom))):
            grid = " × ".join(map(str, job.deck.shape))
            reason = f"column ({i}, {j}), layers {top} to {bottom}, is not in the grid of {grid}; correct the indices"
            job.refuse(record, "COMPDAT", reason)
            continue
        for cell in ((i, j, k) for k in range(top, bottom + 1)):
            skin = record.number(11, 0.0)
            if given_radius and not factor and (peaceman := wells.cells.equivalent_radius(cell, direction)):
                skin += math.log(given_radius / peaceman)
            if old := well.connections.get(cell):
                number = old.number
            else:
                number = len(well.active_cells) + 1 if wells.cells.is_active(cell) else 0
            well.connections[cell] = Connection(
                record, number, is_open, direction, radius, skin, kh or None, factor or None
            )


def _complump(wells: Wells, record: Record) -> None:
    i, j, top, bottom = (record.integer(item, 0) for item in (2, 3, 4, 5))
    for well in wells.named(record, "COMPLUMP"):
        for cell in well.active_cells:
            if _fits(cell[0], i, i) and _fits(cell[1], j, j) and _fits(cell[2], top, bottom):
                well.connections[cell].number = int(record.required_number(6))


def _welopen(wells: Wells, record: Record) -> None:
    status = read_status(wells, record, "WELOPEN", 2)
    for well in wells.named(record, "WELOPEN"):
        if all(item is None for item in record.items[2:]):
            set_status(wells, well, status, record, "WELOPEN")
            continue
        for connection in _chosen(well, record):
            connection.is_open = status == "open"
            connection.source = record


def _wpimult(wells: Wells, record: Record) -> None:
    factor = record.number(2, 1.0)
    for well in wells.named(record, "WPIMULT"):
        is_for_well = all(record.integer(item, -1) < 0 for item in range(3, 8))
        if is_for_well:
            well.pending_multiplier = factor  # only the last one in a report step counts
        for connection in _chosen(well, record):
            connection.multiplier *= 1.0 if is_for_well else factor
            connection.source = record


def _wlist(wells: Wells, record: Record) -> None:
    name = record.required(1)
    action = record.required(2).upper()
    items = [n for n in range(3, len(record.items) + 1) if record.items[n - 1] is not None]
    named = [well.name for item in items for well in wells.named(record, "WLIST", item)]
    if action not in ("NEW", "ADD", "DEL", "MOV"):
        wells.job.refuse(record, "WLIST", f"item 2: '{action}' is not an action; write NEW, ADD, DEL or MOV")
    if action == "NEW":
        wells.lists[name] = []
    for key in list(wells.lists) if action == "MOV" else [name]:
        wells.lists[key] = [member for member in wells.lists.get(key, []) if member not in named]
    if action != "DEL":
        wells.lists.setdefault(name, []).extend(named)


def _chosen(well: WellState, record: Record) -> list[Connection]:
    """Return the connections that items 3 to 7 choose, by cell and by number."""
    *indices, first, last = (record.integer(item, 0) for item in range(3, 8))
    return [
        connection
        for cell, connection in well.connections.items()
        if all(map(_fits, cell, indices, indices)) and _fits(connection.number, first, last)
    ]


def _fits(value: int, low: int, high: int) -> bool:
    """Return whether a value is within bounds, of which one that is 0 or less does not bind."""
    return value >= low and (high <= 0 or value <= high)


COMPLETION_KEYWORDS: dict[str, Callable[[Wells, Record], None]] = {
    "WELSPECS": _welspecs,
    "COMPORD": _compord,
    "COMPDAT": _compdat,
    "COMPLUMP": _complump,
    "WELOPEN": _welopen,
    "WPIMULT": _wpimult,
    "WLIST": _wlist,
}
