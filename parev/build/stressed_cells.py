"""Finds the cells in which rivers, drains and the other stresses act, for pictures and ParaView."""

import numpy as np

from parev.arrays import Array
from parev.build.domain import Domain
from parev.flow.budget import boundary_entry

_TABLES = ("river", "drain", "general_head", "fixed_head", "pumping", "recharge", "evapotranspiration")


def stressed_cells(domain: Domain) -> dict[str, Array]:
    """Return, for each such table of the case, whether it acts in each owned cell at any time. Not collective."""
    listed = [(term.sites.unknowns, term.sites.budget) for term in domain.terms if term.sites.faces is None]
    listed += [(domain.fixed_heads.cells, domain.fixed_heads.budget)] if domain.fixed_heads else []
    marks = {}
    for key in filter(domain.case.entries, _TABLES):
        names = {boundary_entry(entry.name or key) for entry in domain.case.entries(key)}
        marks[key] = np.zeros(domain.mesh.num_owned, bool)
        for cells, budget in listed:
            for name in names & set(budget):
                marks[key][cells[budget[name]]] = True
    return marks
