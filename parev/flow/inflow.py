"""A given flow through the boundary."""

from parev.arrays import Array
from parev.flow.data import When
from parev.flow.exchange import Exchange


class Inflow(Exchange):
    rate_keys = ("inflow",)

    def rates(self, x: Array, when: When) -> Array:
        return self.values(when)["inflow"]

    def with_face_flux(self, rates: Array, flux: Array) -> Array:
        """The fluid usually enters the cell directly, so the Darcy term has no flux on these faces."""
        flux = flux.copy()
        flux[self.sites.faces] = self.sites.inward * rates
        return flux
