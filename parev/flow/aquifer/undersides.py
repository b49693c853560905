"""The flow between a partly dry cell and the several cells that it lies on."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide, sum_by


@dataclass(frozen=True)
class Undersides:
    """The sub-faces under convertible cells that have more than one.

    A cell has one head, so water could rise into it through one sub-face and sink through another, as if it conducted
    perfectly. In a wet cell the interface correction prevents that, but a dry cell has no gradient to correct with.
    The dry share of a cell therefore sees only the mean head of the cells below.
    """

    faces: Array
    cells: Array  # the point of the cell above each face
    is_low: Array  # whether that is the face's low end
    mean: sparse.csr_matrix  # (faces, all faces): the mean difference under the same cell, weighted by conductance

    @classmethod
    def of(cls, faces: Array, cells: Array, low: Array, conductance: Array) -> "Undersides":
        """`faces` lie under the convertible `cells`. `low` and `conductance` are given for all faces."""
        is_shared = np.bincount(cells)[cells] > 1
        faces, cells = faces[is_shared], cells[is_shared]
        is_low = low[faces] == cells
        sign = np.where(is_low, 1.0, -1.0)
        group = np.unique(cells, return_inverse=True)[1]
        size = int(group.max(initial=-1)) + 1
        weight = divide(conductance[faces], sum_by(group, conductance[faces], size)[group])
        gather = sparse.csr_matrix((sign * weight, (group, faces)), shape=(size, len(low)))
        scatter = sparse.csr_matrix((sign, (np.arange(len(faces)), group)), shape=(len(faces), size))
        return cls(faces, cells, is_low, scatter @ gather)
