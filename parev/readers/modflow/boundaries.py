"""The part "boundaries": an entry for each package, which reads its cells and values from the simulation."""

from parev.readers.modflow.simulation_import import SimulationImport

# The case's table for each type of package. An entry is named by its type, and so is its column of the budget.
TABLES = {
    "CHD": "fixed_head",
    "RIV": "river",
    "DRN": "drain",
    "GHB": "general_head",
    "RCH": "recharge",
    "EVT": "evapotranspiration",
    "WEL": "pumping",
    "HFB": "barrier",
}


def take_boundaries(job: SimulationImport) -> None:
    """Add an entry for every stress package of every model."""
    stresses = {name: stress for name, stress in job.simulation.stresses.items() if stress.type in TABLES}
    for name, stress in stresses.items():
        entry = {"name": stress.type, "package": {"file": job.written, "name": name}}
        job.append(TABLES[stress.type], entry, stress.location)
    if stresses:
        job.imported.on_own_cells.append("boundaries")
