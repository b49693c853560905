"""The part "initial": fluid at rest from EQUIL, or each cell's PRESSURE."""

import math

from parev.formats.eclipse import Record
from parev.physics.fluid import STANDARD_GRAVITY, Fluid
from parev.readers.eclipse.deck_import import DeckImport

OWN_INITIAL = (("initial", "pressure"), ("initial", "steady"))
_CURE = "give the case its own initial.pressure"


def take_initial(job: DeckImport) -> None:
    """Take the initial pressure. With one phase, EQUIL's contacts mean nothing."""
    equil = job.last("EQUIL")
    if equil and equil.records:
        records = job.tables_in_use(equil, "EQLNUM")
        if not all(_agree(job, records[0], other) for other in records[1:]):
            reason = "differs between the regions of EQLNUM, and only one record can be applied"
            job.refuse(equil, "EQUIL", f"{reason}; write PRESSURE in its place, or {_CURE}", *OWN_INITIAL)
        job.put(("initial", "pressure"), records[0].required_number(2), records[0])
        job.put(("initial", "datum"), records[0].number(1, 0.0), records[0])
    elif job.deck.has("PRESSURE"):
        job.put(("initial", "pressure"), job.array("PRESSURE"), job.first("PRESSURE", "SOLUTION"))
        if "grid" not in job.parts:
            reason = f'lies on the cells of the deck, so it needs the part "grid"; take that, or {_CURE}'
            job.refuse(job.first("PRESSURE", "SOLUTION"), "PRESSURE", reason, *OWN_INITIAL)
    elif not job.last("RESTART", "PRVD"):  # these are refused by name
        job.refuse(job.first("SOLUTION"), "EQUIL", f"is missing, and so is PRESSURE; add one, or {_CURE}", *OWN_INITIAL)


def _agree(job: DeckImport, first: Record, second: Record) -> bool:
    """Return whether two records of EQUIL describe the same column of fluid, to the digits that a deck gives."""
    scale = job.units.scale
    written = job.imported.tables.get("fluid", {})
    if first.number(1, 0.0) == second.number(1, 0.0) or job.last("NOGRAV"):
        return first.required_number(2) == second.required_number(2)
    if "density" not in written:
        return False
    fluid = Fluid(written["compressibility"] * scale("1/pressure"), written["reference_pressure"] * scale("pressure"))
    weight = written["density"] * scale("density") * STANDARD_GRAVITY * scale("length")
    potential = fluid.potential(first.required_number(2) * scale("pressure"), weight * first.number(1, 0.0))
    pressure = fluid.pressure(potential, weight * second.number(1, 0.0)) / scale("pressure")
    return math.isclose(pressure, second.required_number(2), rel_tol=1e-6)
