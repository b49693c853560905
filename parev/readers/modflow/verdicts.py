"""Sorts a simulation's packages and options into those that are taken, left and refused, by the part they are in."""

from parev.formats.modflow import Verdict
from parev.readers.modflow.boundaries import TABLES
from parev.readers.modflow.simulation_import import SimulationImport

# The part that each package belongs to, with its options but for those that are named here.
_PARTS = {
    **dict.fromkeys(("DIS", "DISV", "DISU", "GWF-GWF", "GNC", "OBS"), "grid"),
    **dict.fromkeys(("NPF", "STO", "NEWTON", "CSUB", "BUY", "VSC"), "rock"),
    "IC": "initial",
    **dict.fromkeys((*TABLES, "SFR", "LAK", "UZF", "MVR", "API"), "boundaries"),
    "MAW": "completions",
    **dict.fromkeys(("HEAD_LIMIT", "FLOWING_WELL", "RATE_SCALING", "SHUT_OFF"), "wells"),
    **dict.fromkeys(("TDIS", "TIME_UNITS", "START_DATE_TIME", "ATS", "PERLEN"), "time"),
}


def sort_verdicts(job: SimulationImport) -> None:
    """Pass the reader's verdicts on. Only a part that is taken can cause a refusal."""
    simulation = job.simulation
    imported = job.imported
    packages = [package for model in simulation.models for package in model.packages]
    types = {package.path: package.type for package in (*packages, *(each.package for each in simulation.exchanges))}

    def part_of(verdict: Verdict) -> str | None:
        return _PARTS.get(verdict.name) or _PARTS.get(types.get(verdict.location.file, ""))

    for verdict in simulation.used:
        part = part_of(verdict) or "grid"
        part = "wells" if part == "completions" and "wells" in job.parts else part
        (imported.taken.setdefault(part, []) if part in job.parts else imported.not_taken).append(verdict.name)
    imported.harmless += [verdict.name for verdict in simulation.harmless]
    for verdict in simulation.refused:
        if part_of(verdict) in (None, *job.parts):
            job.refuse(verdict.location, verdict.name, verdict.reason)
        else:
            imported.not_taken.append(verdict.name)
    for verdict in simulation.other_models:
        imported.not_taken.append(verdict.name)
        if "solutes" in job.parts:
            job.warn(verdict.location, verdict.name, f"{verdict.reason}; only the flow and solutes are solved")
    of_solutes = simulation.transport.verdicts
    imported.harmless += [verdict.name for verdict in of_solutes.harmless]
    if "solutes" not in job.parts:
        imported.not_taken += ["GWT"] * bool(simulation.transport.models)
        return
    for verdict in of_solutes.used:
        imported.taken.setdefault("solutes", []).append(verdict.name)
    for verdict in of_solutes.refused:
        job.refuse(verdict.location, verdict.name, f'{verdict.reason}. For the flow alone, leave "solutes" out of take')
