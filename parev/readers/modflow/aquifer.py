"""The parts "grid", "rock" and "initial". The arrays stay in the simulation, and each rank reads its own cells."""

from parev.readers.modflow.formulation import take_formulation
from parev.readers.modflow.simulation_import import SimulationImport, distinct_names, in_active_cells

_BETTER_FLUXES = {"XT3D": "XT3D", "GNC": "GNC", "GNC6": "GNC"}


def take_grid(job: SimulationImport) -> None:
    """Point the case's grid to the simulation, choose the fluxes, and make probes of the observations."""
    place = job.first("DIS", "DISV", "DISU").location
    job.put(("grid", "file"), job.written, place)
    job.put(("model", "interface"), "sub-faces", place)
    _take_better_fluxes(job)
    observations = job.simulation.observations
    for name, observation in zip(distinct_names(each.name for each in observations), observations):
        job.append("probe", {"name": name, "cell": job.cell(observation.cell)}, observation.location)


def _take_better_fluxes(job: SimulationImport) -> None:
    """Put consistent fluxes in the place of XT3D and ghost nodes, which correct two-point fluxes as they do."""
    simulation = job.simulation
    found = {_BETTER_FLUXES[v.name]: v.location for v in reversed(simulation.used) if v.name in _BETTER_FLUXES}
    for name, place in found.items():
        if not all(simulation.plan.has_vertices):
            reason = (
                "consistent fluxes take its place only where cells have vertices; add VERTICES and CELL2D to DISU, or"
                ' accept two-point fluxes with model.interface = "two-point"'
            )
            job.refuse(place, name, reason, ("model", "interface"))
            continue
        job.put(("model", "interface"), "consistent", place)
        if job.has_water_table and "rock" in job.parts:
            job.put(("model", "saturation"), "upstream", place)
        job.warn(place, name, "parev's consistent fluxes take its place, so heads are close to MODFLOW's but not equal")


def take_rock(job: SimulationImport) -> None:
    """Point the rock's fields to the arrays of NPF and STO, and take the options that say how they act."""
    job.imported.on_own_cells.append("rock")
    models = job.simulation.models
    npf = job.first("NPF")
    sto = job.first("STO", "NPF")
    for axis, name in (("x", "KXX"), ("y", "KYY"), ("z", "K33")):
        job.put_array(("rock", "conductivity", axis), name, npf)
    if any(((in_active_cells(model, "ANGLE1") + model.turn) % 90).any() for model in models):
        job.put_array(("rock", "conductivity", "xy"), "KXY", npf)
    job.put_array(("rock", "specific_storage"), "SS", sto)
    if any((in_active_cells(model, "SATURATION") < 1).any() for model in models):
        job.put_array(("rock", "saturation"), "SATURATION", npf)
    if job.has_water_table:
        job.put_array(("rock", "specific_yield"), "SY", sto)
        job.put_array(("rock", "convertible"), "CONVERTIBLE", npf)
        job.put_array(("rock", "convertible_storage"), "ICONVERT", sto)
    if solutes := job.simulation.transport.solutes:
        job.put(("rock", "porosity"), {"file": job.written, "name": "POROSITY"}, solutes[0].location)
    take_formulation(job)
    if "wetting" in job.imported.tables["model"]:
        job.put_array(("rock", "wetting_threshold"), "WETDRY", npf)


def take_initial(job: SimulationImport) -> None:
    """Point the initial head to STRT."""
    job.imported.on_own_cells.append("initial")
    job.put_array(("initial", "head"), "STRT", job.first("IC"))
