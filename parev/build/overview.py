"""Facts about a domain, for files, pictures and the terminal."""

from typing import Any

import numpy as np

from parev.arrays import Array
from parev.build.barrier_sides import full_walls
from parev.build.domain import Domain
from parev.build.stressed_cells import wall_lines
from parev.case.case import Case
from parev.case.geometry import block_name
from parev.case.grid_file import GridFile
from parev.case.stress_packages import package_units
from parev.formats.modflow import Simulation
from parev.grid.block import AXES
from parev.grid.prisms import Prisms
from parev.mesh.corner_point import CornerPointMesh
from parev.mesh.mesh import NO_AXIS


def count_cells_and_interfaces(domain: Domain) -> tuple[int, int]:
    """Return the numbers of active cells and of interface faces on all ranks. Collective."""
    cells, faces = domain.comm.sum(np.array([domain.mesh.num_owned, domain.mesh.count_interface_faces()]))
    return int(cells), int(faces)


def count_connections(domain: Domain) -> dict[str, int]:
    """Return the numbers of faces across faults and pinch-outs, and of explicit ones, on all ranks. Collective.

    Prisms have only those that the input lists.
    """
    mesh = domain.mesh
    if isinstance(domain.case.geometry, Prisms):
        return {"listed": len(domain.case.geometry.links.first)}
    if not isinstance(mesh, CornerPointMesh):
        return {}
    explicit = np.flatnonzero(mesh.face_axes() == NO_AXIS)
    kinds = {"across faults": mesh.fault_faces, "across pinch-outs": mesh.pinch_faces, "explicit": explicit}
    counts = [np.count_nonzero(mesh.inner_cells[0][faces] < mesh.num_owned) for faces in kinds.values()]
    return dict(zip(kinds, domain.comm.sum(np.array(counts)).astype(int).tolist()))


def rock_properties(domain: Domain) -> dict[str, tuple[Array, str]]:
    """Return the owned cells' rock in SI, under the names that results use, each with its kind of unit."""
    rock = domain.owned_rock
    components = dict(zip(AXES, rock.permeability.diagonal))
    components |= {AXES[a] + AXES[b]: values for (a, b), values in rock.permeability.cross.items()}
    shares = {}
    if isinstance(domain.mesh, CornerPointMesh) or any("net_to_gross" in fields for fields in domain.case.rock):
        shares = {"net_to_gross": (rock.net_to_gross, "1"), "pore_volume_multiplier": (rock.pore_multiplier, "1")}
    if domain.case.is_linear:
        tensor = {f"conductivity_{key}": (values, "length/time") for key, values in components.items()}
        lengths = ("top", "bottom", "wetting_threshold")
        shares |= {key: (values, "length" if key in lengths else "1") for key, values in rock.aquifer.items()}
        return {"specific_storage": (rock.storage, "1/length"), **tensor, **shares}
    tensor = {f"permeability_{key}": (values, "permeability") for key, values in components.items()}
    return {"porosity": (rock.storage, "1"), **tensor, **shares}


def description(domain: Domain) -> dict[str, Any]:
    """Return what pictures and `Results` need besides cells and fields, in the case's units. Collective."""
    case = domain.case
    fluid = case.fluid
    scale = case.units.scale

    def points(values: Any) -> Any:
        return (np.array(values) / scale("length")).tolist()

    seals = [barrier for barrier in case.entries("barrier") if barrier.shapes and not barrier.resistance]
    walls = [barrier.shapes.segments.ends for barrier in seals] + ([wall_lines(domain)] if domain.face_barriers else [])
    per_length = scale("length") / scale("pressure")
    permeability = scale("length/time" if case.is_linear else "permeability")
    return {
        "title": case.title,
        "units": case.units.system,
        "linear": case.is_linear,
        **({"z_up": True} if case.is_z_up else {}),
        **({"water_table": case.model.water_table} if case.model.water_table else {}),
        **({"level_cells": True} if case.has_varying_conductance else {}),
        **({"has_steady_periods": True} if case.time.steady_periods else {}),
        **({"drawdown_from": case.drawdown_from / scale("time")} if case.drawdown_from > 0 else {}),
        "blocks": [block_name(case.blocks, n) for n in range(len(case.blocks))],
        "wells": [{"name": well.name, "segments": points(path)} for well, path in zip(case.wells, domain.wells.paths)],
        **({"idle_wells": idle} if (idle := [well.name for well in case.wells if not well.ever_opens]) else {}),
        "probes": [{"name": probe.name, "at": points(probe.at)} for probe in case.probes],
        "barriers": [points([barrier.lower, barrier.upper]) for barrier in case.barriers],
        "interface": case.model.interface,
        "scheme": "steady" if case.time.steady else case.time.scheme,
        # Darcy's law in these units: ∇p = weight × exp(compressibility × (p − reference)) − resistance × K⁻¹u.
        "weight": [weight * per_length for weight in fluid.weight],
        "compressibility": fluid.compressibility * scale("pressure"),
        "reference_pressure": fluid.reference_pressure / scale("pressure"),
        "resistance": fluid.viscosity * scale("length/time") / permeability * per_length,
        **({} if case.geometry.is_boxes else {"connections": count_connections(domain)}),
        **(_about_grid_file(case.grid_file, scale("length")) if case.grid_file else {}),
        **(_about_simulation(case, case.simulation) if case.simulation else {}),
        **({"walls": points(np.concatenate(walls))} if walls else {}),
        **({"full_walls": points(ends)} if len(ends := full_walls(case)) else {}),
    }


def _about_simulation(case: Case, simulation: Simulation) -> dict[str, Any]:
    length, time = np.divide(package_units(case), [case.units.scale("length"), case.units.scale("time")])
    plan = simulation.plan
    about: dict[str, Any] = {"simulation": simulation.path.name}
    about["models"] = {model.name: list(map(int, model.grid.sizes.values())) for model in simulation.models}
    about["period_ends"] = (np.cumsum([period.length for period in simulation.periods]) * time).tolist()
    if any(plan.origin) or plan.rotation:
        angle = np.radians(plan.rotation)
        steps = [[-np.sin(angle), np.cos(angle)], [0, 0], [np.cos(angle), np.sin(angle)]]
        about["map_axes"] = (np.add(plan.origin, steps) * length).tolist()
    return about


def _about_grid_file(grid_file: GridFile, length: float) -> dict[str, Any]:
    deck = grid_file.deck
    about: dict[str, Any] = {"grid_file": deck.path.name, "faults": list(deck.fault_names)}
    # Some programs write zeros where there is no map.
    if deck.map_axes is not None and np.linalg.det(deck.map_axes[[2, 0]] - deck.map_axes[1]):
        about["map_axes"] = (deck.map_axes * (deck.map_unit or grid_file.length) / length).tolist()
    return about
