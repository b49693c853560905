"""The part "solutes": each GWT model, with the concentrations that it gives to the flow's boundaries."""

from typing import Any

from parev.formats.modflow.transport import Solute
from parev.readers.modflow.simulation_import import SimulationImport

_TABLES = {"CNC": "fixed_concentration", "SRC": "loading"}
_KEYS = {"initial": "STRT", "retardation": "RETARDATION", "decay": "DECAY", "diffusion": "DIFFC"}
_DISPERSIVITIES = {
    "longitudinal": "ALH",
    "transverse": "ATH1",
    "vertical": "ATH2",
    "longitudinal_in_vertical_flow": "ALV",
    "transverse_in_vertical_flow": "ATV",
}


def take_solutes(job: SimulationImport) -> None:
    """Add each solute, and the cells that hold or load it. The flow's boundaries must have been taken."""
    solutes = job.simulation.transport.solutes
    for solute in solutes:
        name = solute.name.lower()
        job.append("solute", _entry(job, solute), solute.location)
        for package, stress in solute.stresses.items():
            entry = {"name": stress.type, "solute": name, "package": {"file": job.written, "name": package}}
            job.append(_TABLES[stress.type], entry, stress.location)
        for entries in job.imported.tables.values():
            for boundary in entries if isinstance(entries, list) else ():
                if auxiliary := solute.auxiliary.get(boundary.get("package", {}).get("name")):
                    boundary.setdefault("concentration", {})[name] = {"auxiliary": auxiliary}
    if solutes:
        job.imported.on_own_cells.append("solutes")
        job.imported.notes.append(
            "Solutes move by parev's own scheme and steps, so they are close to MODFLOW's but not equal."
        )


def _entry(job: SimulationImport, solute: Solute) -> dict[str, Any]:
    def field(array: str) -> dict[str, str] | int:
        return {"file": job.written, "name": f"{solute.name}/{array}"} if array in solute.arrays else 0

    entry: dict[str, Any] = {"name": solute.name.lower()}
    entry |= {key: field(array) for key, array in _KEYS.items() if array in solute.arrays}
    if solute.arrays & {"DIFFC", *_DISPERSIVITIES.values()}:
        spread = {key: field(array) for key, array in _DISPERSIVITIES.items() if not _is_default(job, solute, array)}
        entry["dispersivity"] = spread | {"cross_terms": solute.has_cross_terms}
    return entry


def _is_default(job: SimulationImport, solute: Solute, array: str) -> bool:
    """Return whether an array only repeats the one that it defaults to, which a case may then override alone."""
    source = {"ALV": "ALH", "ATH2": "ATH1", "ATV": "ATH2"}.get(array)
    return bool(source) and all(
        model.arrays[f"{solute.name}/{array}"] is model.arrays[f"{solute.name}/{source}"]
        for model in job.simulation.models
    )
