"""All that the next step depends on, as plain data in SI."""

from dataclasses import dataclass, field

from parev.arrays import Array
from parev.flow.wells.wells import WellState


@dataclass
class ControllerState:
    """Where the step controller stands."""

    last_breakpoint: float = 0.0  # fixed steps count from here
    whole_steps: int = 0  # since then
    level: int = 0  # the step is base_step × 2^(level/2)
    steps_since_change: int = 0  # since the start, or since a term last changed suddenly
    largest_increment: float = 0.0  # of any unknown in one of those steps
    last_step: float = 0.0
    base_step: float = 0.0


@dataclass
class Totals:
    """Sums since time 0. Volumes are at the reference density."""

    stored: float = 0.0
    moved: float = 0.0  # half of all that was stored, released, pumped or exchanged, without sign
    rounding: float = 0.0  # the volume that rounding alone could seem to move
    lost: float = 0.0  # from cells that the standard form removed as dry, and in no balance
    unmet: float = 0.0  # of the extraction that is given in cells
    newton_iterations: int = 0
    linear_iterations: int = 0
    cut_steps: int = 0
    error_p: float = 0.0
    velocity_error: float = 0.0  # the two sums of squares behind error_u
    velocity_size: float = 0.0


@dataclass
class SoluteTotals:
    """Sums since time 0. A mass is a concentration times a volume at the reference density."""

    steps: int = 0
    stored: float = 0.0
    decayed: float = 0.0
    wells: float = 0.0
    budget: dict[str, float] = field(default_factory=dict)  # what has entered under each entry
    moved: float = 0.0  # half of all that was stored, released, exchanged or has decayed, without sign
    lowest: float = 0.0  # concentration at the end of any step of the flow, if below 0
    highest: float = 0.0

    @property
    def unaccounted(self) -> float:
        return self.stored + self.decayed - self.wells - sum(self.budget.values())

    @property
    def error(self) -> float:
        """The unaccounted mass over the mass moved."""
        return abs(self.unaccounted) / self.moved if self.moved else 0.0

    def add(
        self, steps: int, stored: float, decayed: float, changed: float, budget: dict[str, float], wells: Array
    ) -> None:
        """Add one step of the flow. `changed` is the sum of the cells' changes without sign."""
        self.steps += steps
        self.stored += float(stored)
        self.decayed += float(decayed)
        self.wells += float(wells.sum())
        self.budget = {entry: self.budget.get(entry, 0.0) + mass for entry, mass in budget.items()}
        self.moved += float(changed + abs(decayed) + sum(map(abs, budget.values())) + abs(wells).sum()) / 2


@dataclass
class State:
    """One rank's state. All but `unknowns` and `fields` is the same on every rank."""

    reference_potential: float  # of the hydrostatic state that the unknowns are measured from
    unknowns: Array  # in the order of the model's `DofMap`, with ghosts
    wells: WellState
    budget: dict[str, float]  # the volume that has entered under each budget entry
    time: float = 0.0
    steps: int = 0
    controller: ControllerState = field(default_factory=ControllerState)
    totals: Totals = field(default_factory=Totals)
    data_range: tuple[float, float] | None = None  # of the potentials given so far, if interfaces may be limited
    most_limited_faces: int = 0  # at the end of any step
    fields: dict[str, Array] = field(default_factory=dict)  # further values in owned cells, which checkpoints keep
    solutes: list[SoluteTotals] = field(default_factory=list)

    @property
    def unaccounted(self) -> float:
        """The stored volume that no well and no budget entry explains."""
        return float(self.totals.stored - self.wells.volumes.sum() - sum(self.budget.values()))

    @property
    def mass_balance_error(self) -> float:
        """The unaccounted volume over the volume moved; 0 if nothing has moved."""
        has_moved = self.totals.moved > 100 * self.totals.rounding
        return float(abs(self.unaccounted) / self.totals.moved) if has_moved else 0.0
