"""The values of an entry's keys at its sites on the map."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.fields import field_values
from parev.build.local_data import LocalData
from parev.case.case import Case
from parev.case.field import Field
from parev.case.shapes import Shapes
from parev.case.stress_values import MapValue, PropertyField
from parev.errors import CaseError
from parev.flow.data import TimeSeries, When


@dataclass(frozen=True)
class MapValues:
    """Evaluates values at some sites, in SI. Nothing is collective."""

    case: Case
    local: LocalData
    shapes: Shapes | None
    cells: Array
    points: Array  # (sites, dimension)
    feature: Array
    along: Array  # on a line: the number of the segment plus the fraction of it

    def series(self, value: MapValue, may_be_negative: bool = True) -> TimeSeries:
        """Return a value at each site. A negative one that is not allowed raises a CaseError when it is reached."""
        fields = value if isinstance(value, list) else [value]

        def evaluate(when: When) -> Array:
            values = self._along_line(value, when.time) if isinstance(value, list) else self._of(value, when.time)
            if not may_be_negative:
                self.require(values >= 0, value, "is negative", "make it 0 or more", when)
            return values

        return TimeSeries(evaluate, any(field.varies_in_time for field in fields))

    def require(self, holds: Array, value: MapValue, problem: str, cure: str, when: When) -> None:
        """Raise a CaseError that names the first site at which a rule does not hold."""
        if not holds.all():
            units = self.case.units
            place = value[0].place.removesuffix(".0") if isinstance(value, list) else value.place
            time = f" at time {units.show(when.time, 'time')}" if when.time else ""
            raise CaseError(f"{place}: {problem} at {units.show_point(self.points[holds.argmin()])}{time}; {cure}")

    def _of(self, field: Field, time: float, sites: Array | slice = slice(None)) -> Array:
        values = field_values(self.case, self.local, field, self.cells[sites], self.points[sites], time)
        if isinstance(field, PropertyField) and field.by_feature is not None:
            return values * field.by_feature[self.feature[sites]]
        return values

    def _along_line(self, fields: list[Field], time: float) -> Array:
        assert self.shapes
        segments = self.shapes.segments
        segment = np.minimum(self.along.astype(int), len(segments.feature) - 1)
        fraction = self.along - segment
        if len(fields) == 2:
            start, end = segments.progress[segment].T
            position = start + fraction * (end - start)
        else:
            position = segments.vertex[segment] + fraction
        values = np.zeros(len(position))
        for n, field in enumerate(fields):
            sites = np.flatnonzero(np.abs(position - n) < 1)
            values[sites] += (1 - np.abs(position[sites] - n)) * self._of(field, time, sites)
        return values
