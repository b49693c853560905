"""One liquid that stands in for a deck's fluids, for a case to start from."""

import math
from typing import NamedTuple

from parev.formats.eclipse import Record
from parev.readers.eclipse.deck_import import DeckImport
from parev.readers.eclipse.fluid import Pvt, read_pvt, surface_densities

_MSCF_PER_STB = 1000 * 0.3048**3 / 0.158987294928  # as a ratio of volumes


class Liquid(NamedTuple):
    """In the deck's units."""

    description: str
    pvt: Pvt
    density: float  # at the reference pressure


def typical_liquid(job: DeckImport, pressure: float) -> Liquid:
    """Return the deck's oil near a pressure, or else its water, or else plain water. Each is of the first region."""
    tables = ("PVCDO", "PVDO", "PVTO") * ("OIL" in job.phases) + ("PVTW",)
    keyword = job.last(*tables)
    if not keyword or not keyword.records:
        pvt = Pvt(pressure, 1.0, job.default("4.5e-5 1/bar", "1/pressure"), 0.5)
        return Liquid(
            "plain water, since the deck has no table for a liquid", pvt, job.default("1000 kg/m3", "density")
        )
    phase = "WATER" if keyword.name == "PVTW" else "OIL"
    gas_ratio = 0.0
    if keyword.name == "PVDO":
        pvt = _near(job, _rows(keyword.records[0], 1), pressure)
    elif keyword.name == "PVTO":
        gas_ratio, pvt = _live_oil(job, keyword.records, pressure)
    else:
        pvt = read_pvt(job, keyword.records[0])
    surface, gas = ([*surface_densities(job, name), 0.0][0] for name in (phase, "GAS"))
    surface = surface or job.default("1000 kg/m3" if phase == "WATER" else "850 kg/m3", "density")
    dissolved = gas * gas_ratio * (_MSCF_PER_STB if job.units.system == "field" else 1)
    return Liquid(f"the deck's {phase.lower()}, from {keyword.name}", pvt, (surface + dissolved) / pvt[1])


def _live_oil(job: DeckImport, records: list[Record], pressure: float) -> tuple[float, Pvt]:
    """Return the gas-oil ratio and the properties of the richest oil that holds its gas at a pressure."""
    first_table = records[: next((n for n, record in enumerate(records) if not record.items), len(records))]
    oils = [(record.required_number(1), _rows(record, 2)) for record in first_table or records]
    n = max((n for n, (_, rows) in enumerate(oils) if rows[0][0] <= pressure), default=0)
    ratio, rows = oils[n]
    pvt = _near(job, rows, pressure)
    if len(rows) == 1:  # it is as compressible as the next oil that has rows above its bubble point
        richer = next((rows for _, rows in oils[n:] if len(rows) > 1), rows)
        pvt = pvt._replace(compressibility=_near(job, richer, pressure).compressibility)
    return ratio, pvt


def _rows(record: Record, first: int) -> list[tuple[float, float, float]]:
    """Return a table's whole rows of pressure, formation volume factor and viscosity, from an item on."""
    starts = range(first, len(record.items) - 1, 3)
    rows = [(record.number(n, 0.0), record.number(n + 1, 0.0), record.number(n + 2, 0.0)) for n in starts]
    if not (whole := [row for row in rows if min(row) > 0]):
        raise record.error("has no whole row of pressure, formation volume factor and viscosity; give one")
    return whole


def _near(job: DeckImport, rows: list[tuple[float, float, float]], pressure: float) -> Pvt:
    """Return the properties at a pressure, from the two rows around it."""
    n = max((n for n, row in enumerate(rows[:-1]) if row[0] <= pressure), default=0)
    low, high = (rows[n], rows[min(n + 1, len(rows) - 1)])
    if high[0] <= low[0] or high[1] > low[1]:
        return Pvt(low[0], low[1], job.default("1.5e-4 1/bar", "1/pressure"), low[2])
    share = min(max((pressure - low[0]) / (high[0] - low[0]), 0), 1)
    reference, factor, viscosity = (first + share * (second - first) for first, second in zip(low, high))
    return Pvt(reference, factor, math.log(low[1] / high[1]) / (high[0] - low[0]), viscosity)
