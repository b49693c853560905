"""Where the error at the wells and probes arises.

Along one axis of a cell, the method is exact if the flow is the same at both sides. Otherwise it misjudges the cell's
resistance R, which changes a result by about R·Δq·Δz/6. Here Δq is the change of the flow between the two sides, and
Δz that of the flow which the result's adjoint would drive.
"""

import numpy as np

from parev.adjoint.linearization import along_connections
from parev.adjoint.trial import Trial
from parev.arrays import Array, divide, sum_by

_ADJOINTS = 2  # each of all results at once, with random signs so that they cancel only by chance
_BLUR = 0.1  # the relative error of an upscaled permeability, over the variation that it hides


def indicators(trial: Trial, weights: Array) -> tuple[Array, Array]:
    """Return by owned cell and axis the error, and the effect of a relative error in the permeability. Collective.

    The trial must have been recorded. `weights` say how much each of its samples matters, per unit.
    """
    domain, model, tape = trial.domain, trial.model, trial.tape
    mesh, connections = domain.mesh, domain.connections
    count, dimension = mesh.num_owned, mesh.dimension
    axes = connections.axes(mesh).astype(np.int64)
    sides = [
        np.where((end < count) & (axes >= 0), end * np.int64(dimension) + axes, count * dimension)
        for end in (connections.low, connections.high)
    ]

    def by_side(flux: Array) -> tuple[Array, Array]:
        high, low = (sum_by(side, flux[: len(axes)], count * dimension + 1)[:-1] for side in sides)
        return np.abs(high - low), np.abs(high + low) / 2

    sums = np.zeros((2, count * dimension))
    random = np.random.default_rng(0)
    for _ in range(min(_ADJOINTS, int(weights.any(axis=0).sum()))):
        for adjoint in trial.adjoints(weights * random.choice([-1, 1], weights.shape[1])):
            if adjoint.inflows is not None:
                model.wells.set_controls(adjoint.node.controls)
                flux = model.face_flux(model.flows(tape.spool[adjoint.node.x], adjoint.node.when))
                z = np.zeros(model.dofs.size)
                z[: model.dofs.num_rows] = tape.spool[adjoint.inflows]
                model.dofs.halo.update(z)
                sums += np.multiply(
                    by_side(flux), by_side(model.darcy.operator.flux(along_connections(model, model.darcy, z)))
                )
    mobility = np.transpose(domain.owned_rock.mobility(domain.case.fluid.viscosity).diagonal)
    resistance = divide(mesh.extents(mesh.owned) ** 2, mobility * mesh.volumes(mesh.owned)[:, None])
    changes, means = sums.reshape(2, count, dimension) * resistance
    return changes / 6, means


def with_hidden_parts(errors: Array, per_blur: Array, blur: Array) -> Array:
    """Return the errors of `indicators`, with those that leave no trace in the flow. Not collective."""
    errors = errors + _BLUR * blur * per_blur.sum(axis=1, keepdims=True)
    errors[:, 2:] += 1e-6 * errors.sum(axis=1, keepdims=True)  # a single layer has no vertical flow to judge by
    return errors
