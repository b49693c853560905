"""One rank's part of a case, ready to be solved."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array
from parev.build.boundaries import assign_boundaries
from parev.build.division import check_memory, divide_case
from parev.build.forcing import Forcings, field_values, potential_of
from parev.build.probes import Probes
from parev.build.regions import Floating, find_floating
from parev.build.schedule import SHUT
from parev.build.wells import Wells
from parev.case.case import Case
from parev.discretization.balance import Balance, Openings
from parev.discretization.flux import FluxOperator
from parev.discretization.links import connect
from parev.discretization.mesh import Tensor
from parev.discretization.nodes import Nodes
from parev.discretization.storage import Storage
from parev.grid.cells import Cells
from parev.grid.contacts import is_matching
from parev.parallel.communicator import Communicator
from parev.parallel.halo import Halo
from parev.physics.rest import Rest


class Subdomain:
    """Building is collective, and meets every fault of a case that needs its cells. So are the methods."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        self.case, self.comm = case, comm
        check_memory(case, comm)
        self.corrected = case.model.interface == "consistent" and not is_matching(case.grid)
        full_tensor = any(len(key) == 2 and term.field.factor for fields in case.rock for key, term in fields.items())
        share = self.share = divide_case(case, comm, depth=1 + 2 * self.corrected + full_tensor)
        share.mesh, self.boundaries = assign_boundaries(case, share.mesh, comm)
        mesh = self.mesh = share.mesh

        mobility, outer = self._mobility(), mesh.outer
        # Where cell gradients are in use, an inflow must show in its face's drop, and so needs a node.
        felt = self.corrected | mobility.is_full()[outer.cell]
        solved = self.boundaries.leaky | (self.boundaries.inflow & felt & (mobility.along(outer.axis, outer.cell) > 0))
        links = connect(mesh, mobility, share.multiplier, self.boundaries.fixed, solved)
        self.operator = FluxOperator.build(mesh, links, mobility, share.multiplier, self.corrected)
        nodes = self.nodes = Nodes.arrange(mesh, links, len(case.wells))
        owners = nodes.arranged(share.owners, share.owners[links.node_cells])[nodes.rows : nodes.count]
        self.halo = Halo(comm, nodes, nodes.keys(mesh, links), owners)

        self.wells = Wells(case, share, comm)
        self.probes = Probes(case, share, links, comm)
        self.forcings = Forcings(case, share, self.boundaries, comm)
        self.links = replace(links, low=nodes.of_point[links.low], high=nodes.of_point[links.high])  # between nodes
        self._share_face_arrays()
        self.floating = self._check_regions()

    @property
    def own_cells(self) -> Cells:
        return self.mesh.cells[: self.mesh.own_cells]

    def initial_potential(self) -> Array | None:
        """In the rank's own cells; None if the run starts from a steady state."""
        case, centers = self.case, self.own_cells.centers()
        if case.starts_steady:
            return None
        field, datum = (case.initial.pressure, case.initial.datum) if case.initial else (case.exact, None)
        assert field
        with self.comm.synchronize_errors():
            pressure = field_values(case, self.share, field, slice(len(centers)), centers, 0.0)
            return potential_of(case, field, pressure, centers, datum)

    def level(self) -> float:
        """A potential in the midst of those at the start. Unknowns are reckoned from it, which keeps their digits."""
        if (potential := self.initial_potential()) is None:
            forcing, controls = self.forcings.at(0.0, 0.0), self.wells.schedule.at(0.0)
            potential = np.append(forcing.fixed_potential, forcing.leak_potential)
            if not self.comm.any(len(potential)):
                potential = self.case.fluid.potential(controls.bhp, self.case.fluid.column(self.wells.reference_points))
        ends = self.comm.allgather([np.nanmin(potential, initial=np.inf), np.nanmax(potential, initial=-np.inf)])
        return float(ends[:, 0].min() + ends[:, 1].max()) / 2

    def rest(self, level: float) -> Rest:
        fluid, mesh, links = self.case.fluid, self.mesh, self.links
        column = np.zeros(self.nodes.points)
        if fluid.weight:
            faces = mesh.face_centers(np.append(links.node_faces, links.fixed_faces))
            column = self.nodes.arranged(fluid.column(mesh.cells.centers()), fluid.column(faces))
            column[self.nodes.wells] = fluid.column(self.wells.reference_points)
            column[-1] = column[0]
        if self.comm.any((fluid.compressibility * (level + column[:-1]) >= 1).any()):
            problem = "is so large that fluid at rest would be infinitely dense at depth"
            raise self.case.error(("fluid", "compressibility"), f"{problem}; check its unit, and initial.datum")
        return Rest.of(fluid, level, column)

    def balance(self, rest: Rest) -> Balance:
        forcings, own = self.forcings, self.mesh.outer.cell[self.forcings.fixed] < self.mesh.own_cells
        openings = self._openings(forcings.fixed[own]), self._openings(forcings.inflow), self._openings(forcings.leaky)
        accounts = len(self.boundaries.names) + 1
        return Balance(self.nodes, self.links, self.operator, rest, openings, accounts, self.wells.perforations)

    def storage(self, rest: Rest) -> Storage:
        nodes, rock = self.nodes, self.share.rock[: self.nodes.cells]
        amount, capacity = np.zeros(nodes.rows), np.zeros(nodes.rows)
        capacity[nodes.wells] = self.wells.capacity
        if self.case.is_linear:
            capacity[: nodes.cells] = rock.storage * self.own_cells.volumes()
            return Storage(rest[: nodes.rows], amount, 0.0, capacity)
        amount[: nodes.cells] = (
            self.pore_volumes(rest[: nodes.cells].pressure(np.zeros(1))) * rest.density[: nodes.cells]
        )
        total = rock.compressibility + self.case.fluid.compressibility
        uniform = len(total) and (total == total[0]).all()
        return Storage(
            rest[: nodes.rows], amount, total[0] if uniform else np.pad(total, (0, nodes.rows - nodes.cells)), capacity
        )

    def pore_volumes(self, pressure: Array) -> Array:
        """Of the rank's own cells. Not collective."""
        rock = self.share.rock[: self.nodes.cells]
        return (
            rock.storage
            * self.own_cells.volumes()
            * np.exp(rock.compressibility * (pressure - rock.reference_pressure))
        )

    def _share_face_arrays(self) -> None:
        """Without a halo or face nodes, faces and links join the same cells, and one copy will do."""
        inner = self.mesh.inner
        low, high = self.links.low[: len(inner)], self.links.high[: len(inner)]
        if np.array_equal(low, inner.low) and np.array_equal(high, inner.high):
            self.mesh = self.share.mesh = replace(self.mesh, inner=replace(inner, low=low, high=high))

    def _mobility(self) -> Tensor:
        k, viscosity = self.share.rock.permeability, self.case.fluid.viscosity
        return Tensor(
            [term / viscosity for term in k.diagonal], {pair: term / viscosity for pair, term in k.cross.items()}
        )

    def _openings(self, faces: Array) -> Openings:
        outer, beyond = self.mesh.outer, self.nodes.of_point[self.links.outside[faces]]
        node = np.where(beyond < self.nodes.count, beyond, outer.cell[faces])
        return Openings(len(self.mesh.inner) + faces, node, -outer.outward[faces], self.boundaries.accounts(faces))

    def _check_regions(self) -> Floating:
        """Refuses a region whose pressure nothing ever fixes. Gives those that depend on wells during the run."""
        case, schedule, rock = self.case, self.wells.schedule, self.share.rock[: self.nodes.cells]
        if case.starts_steady:
            floating = self._floating(np.zeros(self.nodes.cells, bool))
            controls = schedule.at(0.0)
            connected = (controls.status != SHUT) & case.time.steady
            self._refuse_loose(floating, connected, np.isfinite(controls.bhp), "in a steady state")
            if case.time.steady:
                return floating
        floating = self._floating(
            (rock.storage > 0) & (case.is_linear | (rock.compressibility + case.fluid.compressibility > 0))
        )
        for time in np.append(0.0, schedule.times[(schedule.times > 0) & (schedule.times < case.time.end)]):
            if len(floating.cells):
                controls = schedule.at(time)
                anchoring = np.isfinite(controls.bhp) | (self.wells.capacity > 0)
                self._refuse_loose(
                    floating, controls.status != SHUT, anchoring, f"at time {case.units.show(time, 'time')}"
                )
        return floating

    def _floating(self, storing: Array) -> Floating:
        nodes, links, perforations = self.nodes, self.links, self.wells.perforations
        anchored = np.pad(storing, (0, nodes.body - nodes.cells))
        leaking = self.forcings.at(0.0, 0.0).leak_conductance > 0
        anchored[self._openings(self.forcings.leaky).node[leaking]] = True
        loose = np.ones(nodes.points, bool)
        loose[: nodes.body] = ~anchored
        conducting = np.flatnonzero((links.transmissibility > 0) & (loose[links.low] | loose[links.high]))
        ends = links.low[conducting], links.high[conducting]
        perforated = np.c_[perforations.well, perforations.cell][
            self.wells.index(self.wells.schedule.lowest_skins()) > 0
        ]
        return find_floating(self.comm, self.halo, nodes, ends, anchored, self.own_cells.natural(), perforated)

    def _refuse_loose(self, floating: Floating, connected: Array, anchoring: Array, when: str) -> None:
        for regions, _ in floating.groups(connected, anchoring)[:1] if len(floating.cells) else ():
            where = self.case.units.show_point(Cells.numbered(self.case.grid, floating.cells[regions[:1]]).centers()[0])
            raise self.case.error(
                ("boundary",),
                f"a cut-off region of {floating.sizes[regions].sum()} cell(s), one of them"
                f" at {where}, has no storage and"
                f" no fixed pressure {when}, so its pressure is undefined; give it a pressure boundary, a well with a"
                " bhp, or storage, or make it inactive with rock.active",
            )
