"""All that the next step depends on, as plain data."""

from dataclasses import dataclass, field

from parev.arrays import Array
from parev.build.schedule import Controls


@dataclass
class Pace:
    """Where the step controller stands."""

    anchor: float = 0.0  # fixed steps count from here
    count: int = 0
    level: int = 0  # the step is time.step × 2^(level/2)
    since_change: int = 0  # steps since the start, or since a well's control changed
    largest_move: float = 0.0  # of any unknown in one of those steps
    last_step: float = 0.0
    base_step: float = 0.0  # the time.step that the above refer to


@dataclass
class Totals:
    """Sums since time 0. Volumes are at the reference density."""

    stored: float = 0.0
    sources: float = 0.0
    moved: float = 0.0
    rounding: float = 0.0  # the volume that rounding alone could seem to move
    newton_iterations: int = 0
    linear_iterations: int = 0
    cut_steps: int = 0
    error_p: float = 0.0
    velocity_error: float = 0.0  # the two sums of squares behind error_u
    velocity_size: float = 0.0


@dataclass
class State:
    level: float  # the potential of the state of rest that unknowns are reckoned from
    unknown: Array  # by node
    controls: Controls
    modes: Array
    rates: Array  # of wells at the surface, now
    well_volumes: Array
    boundary_volumes: Array
    time: float = 0.0
    steps: int = 0
    pace: Pace = field(default_factory=Pace)
    totals: Totals = field(default_factory=Totals)
    earlier_gain: Array | None = None  # of own cells one step back, for Crank-Nicolson's error estimate

    @property
    def unaccounted(self) -> float:
        return float(self.totals.stored - self.well_volumes.sum() - self.boundary_volumes.sum() - self.totals.sources)

    @property
    def mass_balance_error(self) -> float:
        moves = self.totals.moved > 100 * self.totals.rounding
        return float(abs(self.unaccounted) / self.totals.moved) if moves else 0.0
