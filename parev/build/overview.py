"""Facts about a subdomain, for files, pictures and the terminal."""

from typing import Any

import numpy as np

from parev.arrays import Array
from parev.build.subdomain import Subdomain
from parev.case.geometry import block_name
from parev.grid.block import AXES


def counts(domain: Subdomain) -> tuple[int, int]:
    """Collective. All active cells, and the faces between two blocks of the case or between unlike cells."""
    inner, cells = domain.mesh.inner, domain.mesh.cells
    between = inner.first_interface + np.flatnonzero(inner.low[inner.first_interface :] < domain.mesh.own_cells)
    low, high, parents = cells[inner.low[between]], cells[inner.high[between]], domain.case.grid.parents
    unlike = (low.lower() != high.lower()) | (low.upper() != high.upper())
    interface = (unlike.sum(axis=1) > 1) | (parents[low.block] != parents[high.block])
    active, faces = domain.comm.sum(np.array([domain.mesh.own_cells, interface.sum()]))
    return int(active), int(faces)


def rock_properties(domain: Subdomain) -> dict[str, tuple[Array, str]]:
    """The own cells' rock under the case's names, each with its kind of unit."""
    rock, linear = domain.share.rock[: domain.mesh.own_cells], domain.case.is_linear
    name, kind = ("conductivity", "length/time") if linear else ("permeability", "permeability")
    terms = {**dict(zip(AXES, rock.permeability.diagonal))}
    terms |= {AXES[a] + AXES[b]: values for (a, b), values in rock.permeability.cross.items()}
    storage = {"specific_storage": (rock.storage, "1/length")} if linear else {"porosity": (rock.storage, "1")}
    return storage | {f"{name}_{key}": (values, kind) for key, values in terms.items()}


def description(domain: Subdomain) -> dict[str, Any]:
    """What pictures need besides cells and fields, in the case's units."""
    case, scale = domain.case, domain.case.units.scale

    def points(values: Any) -> Any:
        return (np.array(values) / scale("length")).tolist()

    fluid, per_length = case.fluid, scale("length") / scale("pressure")
    conductance = scale("length/time" if case.is_linear else "permeability")
    return {
        "title": case.title,
        "units": case.units.system,
        "linear": case.is_linear,
        "blocks": [block_name(case.blocks, n) for n in range(len(case.blocks))],
        "wells": [{"name": well.name, "segments": points(path)} for well, path in zip(case.wells, domain.wells.paths)],
        "probes": [{"name": probe.name, "at": points(probe.at)} for probe in case.probes],
        "barriers": [points([barrier.lower, barrier.upper]) for barrier in case.barriers],
        "interface": case.model.interface,
        "scheme": "steady" if case.time.steady else case.time.scheme,
        # Darcy's law in these units: ∇p = weight × exp(compressibility × (p − reference)) − resistance × K⁻¹u.
        "weight": [weight * per_length for weight in fluid.weight],
        "compressibility": fluid.compressibility * scale("pressure"),
        "reference_pressure": fluid.reference_pressure / scale("pressure"),
        "resistance": fluid.viscosity * scale("length/time") / conductance * per_length,
    }
