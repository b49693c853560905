"""The keywords that control wells in a deck of one phase. Each function applies one record."""

from collections.abc import Callable

from parev.formats.eclipse import Record
from parev.readers.eclipse.completions import read_status, set_status
from parev.readers.eclipse.well_state import Wells, WellState, matches

WELL_TYPES = {"WCONPROD": "producer", "WCONHIST": "producer", "WCONINJE": "injector", "WCONINJH": "injector"}
_RATE_ITEMS = {"ORAT": 4, "WRAT": 5, "GRAT": 6, "LRAT": 7}  # in WCONPROD, and the first three in WCONHIST
_NO_LIMIT = 1e20
_LOWEST_BHP = "1.01325 bar"
_HIGHEST_BHP = "6895 bar"
_RESV = "a rate at reservoir conditions (RESV) is not applied; give the surface rate"
_THP = "a tubing-head pressure (THP) is not applied; give a bottom-hole pressure"


def _own_mode(wells: Wells) -> str:
    """Return the control mode for the rate of the deck's phase."""
    return wells.job.phases[0][0] + "RAT"


def _refuse(wells: Wells, well: WellState, record: Record, keyword: str, reason: str) -> None:
    text = f"well {well.name}: {reason}, or give the case its own [[well]] of that name"
    wells.job.refuse(record, keyword, text, ("well", well.name))


def _check_mode(wells: Wells, well: WellState, record: Record, keyword: str, mode: str, known: list[str]) -> None:
    if mode not in known:
        reason = f"the control mode {mode} is not applied in a deck of {wells.job.phases[0].lower()}"
        reason = {"RESV": _RESV, "THP": _THP}.get(mode, f"{reason}; write {' or '.join(known[:2])}")
        _refuse(wells, well, record, keyword, reason)


def _check_phase(wells: Wells, well: WellState, record: Record, keyword: str) -> None:
    phase = wells.job.phases[0]
    if (written := record.required(2).upper())[:3] != phase[:3]:
        _refuse(wells, well, record, keyword, f"injects {written}, which the deck lacks; write {phase}")


def _predict(wells: Wells, well: WellState, record: Record, keyword: str, rates: dict[str, int], resv: int) -> None:
    """Apply the limits of WCONPROD or WCONINJE. `rates` and `resv` are items; BHP, THP and its table follow `resv`."""
    well.type = WELL_TYPES[keyword]
    limits = {mode: record.number(item, _NO_LIMIT) for mode, item in rates.items()}
    well.rates = {mode: limit for mode, limit in limits.items() if limit < _NO_LIMIT}
    default = _LOWEST_BHP if well.type == "producer" else _HIGHEST_BHP
    well.bhp = record.number(resv + 1, wells.job.default(default, "pressure"))
    well.keeps_bhp = False
    if (reservoir_rate := record.number(resv, _NO_LIMIT)) == 0:
        well.rates["RESV"] = 0.0
    elif reservoir_rate < _NO_LIMIT:
        _refuse(wells, well, record, keyword, _RESV)
    if record.number(resv + 2, 0.0) > 0 and record.integer(resv + 3, 0) > 0:
        _refuse(wells, well, record, keyword, _THP)


def _follow_history(well: WellState, keyword: str, mode: str, rate: float, bhp: float | None) -> None:
    """Put a well on its observed rate with the limit `bhp`, or in the mode BHP on that pressure alone."""
    if mode == "BHP" or not (well.keeps_bhp and well.type == WELL_TYPES[keyword]):
        well.bhp = bhp
    well.type = WELL_TYPES[keyword]
    well.rates = {} if mode == "BHP" else {mode: rate}
    well.keeps_bhp = mode != "BHP"


def _wconprod(wells: Wells, record: Record) -> None:
    own = _own_mode(wells)
    for well in wells.named(record, "WCONPROD"):
        _predict(wells, well, record, "WCONPROD", {mode: _RATE_ITEMS[mode] for mode in (own, "LRAT")}, resv=8)
        mode = record.text(3, "").upper() or "BHP"
        _check_mode(wells, well, record, "WCONPROD", mode, [own, "BHP", "LRAT", "GRUP", *well.rates])
        if mode in (own, "LRAT") and record.text(_RATE_ITEMS[mode], None) is None:
            _refuse(wells, well, record, "WCONPROD", f"the mode is {mode}, but that rate is not given; give it")
        set_status(wells, well, read_status(wells, record, "WCONPROD", 2), record, "WCONPROD")


def _wconinje(wells: Wells, record: Record) -> None:
    for well in wells.named(record, "WCONINJE"):
        _check_phase(wells, well, record, "WCONINJE")
        _predict(wells, well, record, "WCONINJE", {"RATE": 5}, resv=6)
        mode = record.text(4, "").upper() or "BHP"
        _check_mode(wells, well, record, "WCONINJE", mode, ["RATE", "BHP", "GRUP", *well.rates])
        if mode == "RATE" and record.text(5, None) is None:
            _refuse(wells, well, record, "WCONINJE", "the mode is RATE, but no rate is given; give it")
        set_status(wells, well, read_status(wells, record, "WCONINJE", 3), record, "WCONINJE")


def _wconhist(wells: Wells, record: Record) -> None:
    own = _own_mode(wells)
    mode = wells.history_mode or record.text(3, "").upper() or own
    lowest = wells.job.default(_LOWEST_BHP, "pressure")
    for well in wells.named(record, "WCONHIST"):
        # With one phase, the reservoir volume of the observed rate gives that same rate back, so RESV is exact.
        _check_mode(wells, well, record, "WCONHIST", mode, [own, "BHP", "LRAT", "RESV"])
        bhp = record.number(10, lowest) if mode == "BHP" else lowest
        _follow_history(well, "WCONHIST", own if mode == "RESV" else mode, record.number(_RATE_ITEMS[own], 0.0), bhp)
        set_status(wells, well, read_status(wells, record, "WCONHIST", 2), record, "WCONHIST")


def _wconinjh(wells: Wells, record: Record) -> None:
    mode = record.text(12, "RATE").upper()
    for well in wells.named(record, "WCONINJH"):
        _check_phase(wells, well, record, "WCONINJH")
        _check_mode(wells, well, record, "WCONINJH", mode, ["RATE", "BHP"])
        _follow_history(
            well, "WCONINJH", mode, record.number(4, 0.0), record.required_number(5) if mode == "BHP" else None
        )
        set_status(wells, well, read_status(wells, record, "WCONINJH", 3), record, "WCONINJH")


def _whistctl(wells: Wells, record: Record) -> None:
    mode = record.text(1, "NONE").upper()
    wells.history_mode = None if mode == "NONE" else mode
    if record.text(2, "NO").upper().startswith("Y"):
        wells.job.refuse(
            record, "WHISTCTL", "item 2 ends the run when a well meets its limit, which is not applied; write NO"
        )


def _weltarg(wells: Wells, record: Record) -> None:
    own = _own_mode(wells)
    mode = record.required(2).upper()
    for well in wells.named(record, "WELTARG"):
        well.source = record
        if mode == "BHP":
            well.bhp = record.required_number(3)
        elif mode == own and well.type == "injector":
            well.rates["RATE"] = record.required_number(3)
        elif mode in (own, "LRAT") and well.type != "injector":
            well.rates[mode] = record.required_number(3)
        elif mode not in (*_RATE_ITEMS, "GUID", "LIFT", "VFP"):  # these bind nothing here
            _check_mode(wells, well, record, "WELTARG", mode, [own, "BHP"])


def _wefac(wells: Wells, record: Record) -> None:
    for well in wells.named(record, "WEFAC"):
        well.efficiency = record.number(2, 1.0)
        well.source = record


def _gefac(wells: Wells, record: Record) -> None:
    pattern = record.text(1, "*")
    groups = {*wells.parents, *wells.parents.values(), *(well.group for well in wells.by_name.values())} - {"FIELD"}
    wells.group_efficiencies |= {group: record.number(2, 1.0) for group in groups if matches(group, pattern)}
    wells.changed.update(wells.by_name)


def _gruptree(wells: Wells, record: Record) -> None:
    wells.parents[record.required(1)] = record.text(2, "FIELD")
    wells.changed.update(wells.by_name)


CONTROL_KEYWORDS: dict[str, Callable[[Wells, Record], None]] = {
    "WCONPROD": _wconprod,
    "WCONINJE": _wconinje,
    "WCONHIST": _wconhist,
    "WCONINJH": _wconinjh,
    "WHISTCTL": _whistctl,
    "WELTARG": _weltarg,
    "WEFAC": _wefac,
    "GEFAC": _gefac,
    "GRUPTREE": _gruptree,
}
