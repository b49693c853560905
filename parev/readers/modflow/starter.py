"""The text of the case that `parev init --from` writes for a simulation."""

import json
from pathlib import Path

from parev.case.import_schema import PARTS
from parev.formats.modflow import open_simulation
from parev.readers.modflow.parts import take_parts
from parev.readers.modflow.simulation_import import SimulationImport


def starting_case(path: Path, written: str) -> str:
    """Return a case that imports all of the simulation at `path` as `written`, with likely changes in comments."""
    job = take_parts(open_simulation(path), written, PARTS)
    units = ", ".join(job.imported.tables["units"].values())
    return f"""# The whole simulation. Keys that you add override its own, and are in its units: {units}.

[import]
modflow = {json.dumps(written, ensure_ascii=False)}
{_refinement(job)}
# Shorter and more accurate steps than MODFLOW's:
# [time]
# scheme = "tr-bdf2"
# max_error = "1 cm"
"""


def _refinement(job: SimulationImport) -> str:
    simulation = job.simulation
    has_wells = simulation.wells or any(stress.type == "WEL" for stress in simulation.stresses.values())
    if not has_wells or any(model.find("DISU") for model in simulation.models):
        return ""
    width = float(simulation.plan.areas.mean()) ** 0.5
    return f"""
# Finer cells around the wells:
# [[refine]]
# wells = "all"
# distance = {float(f"{1.5 * width:.2g}"):g}
# ratio = [3, 3, 1]
"""
