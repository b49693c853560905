"""What a restart may not change, in a form that no rank count or machine changes."""

import hashlib

import numpy as np

from parev.arrays import Array, row_hashes
from parev.build.domain import Domain
from parev.build.fields import field_values
from parev.build.overview import rock_properties
from parev.flow.budget import SOURCES, is_boundary
from parev.grid.grid import Grid


def _digest(*numbers: object) -> str:
    text = " ".join(f"{x + 0.0:.11g}" for part in numbers for x in np.ravel(np.array(part, float)))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def grid_digest(grid: Grid) -> str:
    return _digest(grid.shapes, grid.cross_section, *(axis.low for axis in grid.axes))


def fingerprint(domain: Domain) -> dict[str, str]:
    """Return a digest of each part of a case. Collective.

    The keys are the words that name each part to the user. Checkpoints store them, so they must never change.
    """
    case = domain.case
    fluid = case.fluid
    rock = domain.owned_rock
    cell_hashes = row_hashes(domain.mesh.natural(domain.mesh.owned)) | np.uint64(1)

    def of_cells(values: Array, hashes: Array = cell_hashes) -> str:
        # Rounded to 32 bits of mantissa, since libraries differ in the last digit of exp and sin.
        bits = ((values + 0.0).view(np.uint64) + np.uint64(1 << 19)) >> np.uint64(20)
        return f"{sum(domain.comm.allgather_objects(int((bits * hashes).sum()))) % 2**64:016x}"

    digests = {
        "units": case.units.system,
        "model.kind": case.model.kind,
        "the grid": grid_digest(case.grid),
        "the active cells of the rock": of_cells(np.ones(len(cell_hashes))),
        **{f"the rock's {name}": of_cells(values) for name, (values, _) in rock_properties(domain).items()},
        "the rock's compressibility": of_cells(rock.compressibility) + of_cells(rock.reference_pressure),
        "the barriers": _digest(*(part for b in case.barriers for part in (b.lower, b.upper, b.multiplier))),
        "the fluid": _digest(fluid.compressibility, fluid.reference_pressure, fluid.viscosity, case.volume_factor),
        "the fluid's density, or gravity": _digest(fluid.weight),
        "time.start": str(case.time.start),
        "time.steady": str(case.time.steady),
        "the names of the boundaries": repr(domain.boundary_names),
    }
    if lines := [barrier for barrier in case.entries("barrier") if barrier.shapes]:
        parts = ((b.shapes.points, b.multiplier, b.layer or [], b.elevations or []) for b in lines)
        digests["the barriers"] += _digest(*(number for part in parts for number in part))
    if not case.geometry.is_boxes:
        mesh = domain.mesh
        shapes = [mesh.volumes(mesh.owned), *mesh.centers(mesh.owned).T]
        digests["the cells' shapes" if case.simulation else "the corner points"] = "".join(map(of_cells, shapes))
        faces = np.flatnonzero(mesh.inner_cells[0] < mesh.num_owned)
        face_hashes = row_hashes(*(mesh.natural(cells[faces]) for cells in mesh.inner_cells)) | np.uint64(1)
        digests["the transmissibilities"] = of_cells(domain.face_transmissibility()[faces], face_hashes)
    if case.solutes:
        held = [entry.name for entry in case.entries("fixed_concentration")]
        digests["the names of the solutes"] = repr([[solute.name for solute in case.solutes], held])
    for solute in case.solutes:
        if field := solute.retardation:
            owned = domain.mesh.owned
            with domain.comm.synchronize_errors():
                values = field_values(case, domain.local, field, owned, domain.mesh.centers(owned), 0.0)
            digests[f"the retardation of {solute.name}"] = of_cells(values)
    if case.is_z_up:
        digests["model.z"] = "up"
    if case.model.water_table:
        digests["the water table and how it stores"] = f"{case.model.water_table} {case.model.confined_storage_only}"
    # Each of these has a column in the budget, which cannot gain or lose one.
    entries = {name for given in domain.terms for name in given.sites.budget if not is_boundary(name)} - {SOURCES}
    return digests | {f"the presence of {name}": "true" for name in sorted(entries)}
