"""The part "fluid": water from PVTW, or oil from PVCDO."""

from typing import NamedTuple

from parev.formats.eclipse import Keyword, Record
from parev.readers.eclipse.deck_import import DeckImport

_TABLES = {"WATER": "PVTW", "OIL": "PVCDO"}
OWN_FLUID = 'leave "fluid" out of import.take, and give the case its own [fluid]'


class Pvt(NamedTuple):
    """A liquid at a reference pressure, in the deck's units."""

    reference_pressure: float
    formation_volume_factor: float
    compressibility: float
    viscosity: float
    viscosibility: float = 0.0


def take_fluid(job: DeckImport) -> None:
    """Take the one phase's properties, and NOGRAV."""
    if no_gravity := job.last("NOGRAV"):
        job.put(("model", "gravity"), False, no_gravity)
    phase = job.phases[0]
    keyword = job.last(_TABLES[phase])
    if not keyword or not keyword.records:
        if not job.last("PVDO", "PVTO", "PVCO", "PVTWSALT"):  # these are refused by name
            job.refuse(job.first("PROPS"), _TABLES[phase], f"is missing; add it, or {OWN_FLUID}")
        return
    records = job.tables_in_use(keyword, "PVTNUM")
    tables = [read_pvt(job, record) for record in records]
    pvt = tables[0]
    if len(set(tables)) > 1:
        _refuse_regions(job, keyword)
    if pvt.viscosibility:
        reason = "item 5 makes the viscosity change with pressure, and parev's is constant"
        cure = "set it to 0, or give the case its own fluid.viscosity"
        job.refuse(records[0], keyword.name, f"{reason}; {cure}", ("fluid", "viscosity"))
    for key in Pvt._fields[:4]:
        job.put(("fluid", key), getattr(pvt, key), records[0])

    source = job.last("DENSITY", "GRAVITY")
    densities = surface_densities(job, phase)
    if not source or not densities:
        reason = "is missing; add it, or give the case its own fluid.density"
        job.refuse(job.first("PROPS"), "DENSITY", reason, ("fluid", "density"))
    elif pvt.formation_volume_factor > 0:  # else the case's check of that key says so
        if len(set(densities)) > 1:
            _refuse_regions(job, source)
        job.put(("fluid", "density"), densities[0] / pvt.formation_volume_factor, source)


def read_pvt(job: DeckImport, record: Record) -> Pvt:
    """Read a record of PVTW or PVCDO, with PVTW's defaults."""
    compressibility = record.number(3, job.default("4e-5 1/bar", "1/pressure"))
    return Pvt(
        record.required_number(1), record.number(2, 1.0), compressibility, record.number(4, 0.5), record.number(5, 0.0)
    )


def surface_densities(job: DeckImport, phase: str) -> list[float]:
    """Return a phase's density at the surface in each region, from DENSITY or GRAVITY. It may have neither."""
    keyword = job.last("DENSITY", "GRAVITY")
    if not keyword:
        return []
    records = job.tables_in_use(keyword, "PVTNUM")
    item = ("OIL", "WATER", "GAS").index(phase) + 1
    metric = job.default("1 kg/m3", "density")
    if keyword.name == "DENSITY":
        return [record.number(item, (600, 999.014, 1)[item - 1] * metric) for record in records]
    if phase == "OIL":
        return [141.5 / (131.5 + record.number(1, 45.5)) * 1000 * metric for record in records]
    default, standard = (1.0, 1000) if phase == "WATER" else (0.7773, 1.22)
    return [record.number(item, default) * standard * metric for record in records]


def _refuse_regions(job: DeckImport, keyword: Keyword) -> None:
    job.refuse(keyword, keyword.name, f"differs between the regions of PVTNUM, and parev has one fluid; {OWN_FLUID}")
