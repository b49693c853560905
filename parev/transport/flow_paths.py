"""Where the water of a steady flow has come from, and how long ago. The reversed flow tells where it goes."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array, divide
from parev.transport.network import Network
from parev.transport.upwind import upwind_system

_AT_REST = 10.0  # times what rounding could leave: with no larger rate, nothing flows
_LEAK = 1e-14  # of what enters a row, so that a loop with no way in still has a solution
_LEAST_SHARE = 1e-9


def without_noise(network: Network, rounding: float) -> Network:
    """Return the network without the rates that only the solver's error has made. Collective.

    `rounding` is the total rate that rounding alone could leave in the flow's residual.
    """
    largest = network.dofs.halo.comm.allgather(network.entering.max(initial=0)).max()
    noise = network.noise() if largest > _AT_REST * rounding else np.inf
    rates, inflows = (np.where(np.abs(values) > noise, values, 0.0) for values in (network.rates, network.inflows))
    return replace(network, rates=rates, inflows=inflows)


class FlowPaths:
    """Each row mixes all that enters it. Results are by row. The constructor and the methods are collective."""

    def __init__(self, network: Network, volumes: Array) -> None:
        """`volumes` has the water in each row."""
        self._network = network
        self._volumes = volumes
        self._inflow = network.entering
        is_chosen = np.zeros(network.dofs.size, np.int8)
        is_chosen[: len(volumes)] = self._inflow > 0
        network.dofs.halo.update(is_chosen)
        self._system = upwind_system(network, is_chosen > 0, self._inflow * (1 + _LEAK), network.rates)

    def share(self, is_counted: Array) -> Array:
        """Return the share of the water that has come in at the marked openings."""
        network = self._network
        return self._solve(network.by_row(network.openings, network.inflows.clip(min=0) * is_counted)).clip(0, 1)

    def age(self, share: Array) -> Array:
        """Return the mean time since a share of the water came in. It is infinite where there is none of it."""
        on_leaving = divide(self._solve(self._volumes * share), share)
        # The mean in a cell is half its residence time less than that of the water that leaves it.
        return np.where(share > _LEAST_SHARE, on_leaving - divide(self._volumes, 2 * self._inflow), np.inf)

    def destroy(self) -> None:
        self._system.destroy()

    def _solve(self, right_side: Array) -> Array:
        dofs = self._network.dofs
        solution = np.zeros(dofs.size)
        solution[self._system.rows] = self._system.solve(right_side[self._system.rows], refine=True)
        dofs.halo.update(solution)
        return solution[: dofs.num_rows]
