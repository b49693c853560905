"""The base of all terms that exchange fluid between single unknowns and the outside."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.discretization.dofs import DofMap
from parev.flow.data import TimeSeries, When
from parev.flow.stresses.stacks import Sharing, Stacks
from parev.flow.term import Term
from parev.physics.hydrostatic import HydrostaticState


@dataclass(frozen=True)
class Sites:
    """The owned cells or outer faces where a term acts."""

    unknowns: Array  # where the fluid enters
    budget: Mapping[str, Array | slice]  # the sites that are booked under each name
    faces: Array | None = None  # if the sites are outer faces
    inward: Array | None = None  # on faces: +1 if flux from low to high enters the domain, and -1 if not
    passes_down: Array | None = None  # marks sites that move to the first wet cell below, in the standard form
    first_above: Array | None = None  # once each such site is repeated in the cells below: the topmost of them
    is_pumping: bool = False  # whether extraction that falls short of the given rate is reported
    stacks: Stacks | None = None  # if sites share by saturated thickness, in which case none passes down


class Exchange(Term):
    """Flow into the domain at some sites. A subclass names the keys of the input that it reads.

    Rates and conductances are written per area of face or per volume of cell, and arrive here multiplied by it.
    Pressures arrive as the excess over the hydrostatic pressure. All are in SI.
    """

    rate_keys: ClassVar[tuple[str, ...]] = ()
    conductance_keys: ClassVar[tuple[str, ...]] = ()  # must not be negative
    pressure_keys: ClassVar[tuple[str, ...]] = ()
    plain_keys: ClassVar[tuple[str, ...]] = ()  # arrive as they are given
    budget_entry: ClassVar[str]  # for a term in cells; on the boundary, flow is booked under the boundary's name

    def __init__(self, dofs: DofMap, hydrostatic: HydrostaticState, sites: Sites, data: dict[str, TimeSeries]) -> None:
        """`hydrostatic` covers all points. `data` has a series for each key, with pressures given as potentials."""
        self.ends = (np.broadcast_to(dofs.outside, sites.unknowns.shape), sites.unknowns)
        self.budget = sites.budget
        self.sites = sites
        self.acting: Array | None = None  # if some sites may be switched off: marks those that are on
        self.sharing = sites.stacks and Sharing(sites.stacks, sites.unknowns, hydrostatic.reference_potential)
        self._series = data | {key: data[key].lagged() for key in self.rate_keys}
        self.has_varying_rates = any(data[key].varies for key in self.rate_keys)
        if self.pressure_keys:
            self.hydrostatic = hydrostatic[sites.unknowns]
            self._series |= {
                key: data[key].map(partial(_excess_pressure, self.hydrostatic)) for key in self.pressure_keys
            }
        self.data = list(self._series.values())

    @classmethod
    def input_keys(cls) -> tuple[str, ...]:
        return (*cls.pressure_keys, *cls.conductance_keys, *cls.rate_keys, *cls.plain_keys)

    def values(self, when: When) -> dict[str, Array]:
        """Return each key's value at each site."""
        values = {key: series.at(when) for key, series in self._series.items()}
        if self.acting is not None and not self.acting.all():
            values |= {key: np.where(self.acting, values[key], 0.0) for key in self.rate_keys + self.conductance_keys}
        return values

    def shared(self, x: Array, values: Array) -> Array:
        """Return values that are proportional to the sites' shares, with the shares of the present heads."""
        return values * self.sharing.factors(x) if self.sharing else values

    def pattern(self) -> list[tuple[Array, Array]]:
        return [self.sharing.pattern()] if self.sharing else []

    def stencil(self) -> sparse.csr_matrix | None:
        if not (stacks := self.sites.stacks):
            return None
        count = len(stacks.stack)
        members = sparse.csr_matrix((np.ones(count), (np.arange(count), stacks.stack)), (count, count))
        return members @ members.T

    def shortfall(self, x: Array, rates: Array, when: When) -> float:
        """Return by how much this rank's pumps extract less than they are told to."""
        if not self.sites.is_pumping:
            return 0.0
        wanted = self.shared(x, self._series["rate"].at(when))
        return float((np.minimum(rates, 0) - np.minimum(wanted, 0)).sum())


def _excess_pressure(hydrostatic: HydrostaticState, potential: Array) -> Array:
    return hydrostatic.excess_pressure(hydrostatic.unknown(potential - hydrostatic.reference_potential))
