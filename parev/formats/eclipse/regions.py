"""Multipliers by region: MULTREGT on transmissibilities, and MULTREGP on pore volumes."""

from collections.abc import Callable, Container
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.edits import default_regions, region_array
from parev.formats.eclipse.records import Keyword, Record


class _Rule(NamedTuple):
    array: str  # empty until `finish`, if no record has named one yet
    first: int  # a region, or negative for any
    second: int
    factor: float
    axes: list[bool]  # whether it applies along each axis, and last to a connection with no axis
    kinds: list[bool]  # whether it applies to other connections, and to those between neighbours


class RegionMultipliers:
    """The records of both keywords, by region array. A later record for the same regions replaces an earlier one."""

    def __init__(self) -> None:
        self._needed: dict[str, Record] = {}  # the first record that uses each region array
        self._rules: list[_Rule] = []
        self._pore_factors: dict[tuple[str, int], float] = {}

    @property
    def has_borders(self) -> bool:
        """Whether there is any MULTREGT."""
        return bool(self._rules)

    def add_transmissibilities(self, keyword: Keyword) -> list[str]:
        """Read MULTREGT, and return warnings."""
        warnings = []
        for record in keyword.records:
            record.check_length(6)
            last = self._rules[-1].array if self._rules else ""
            array = region_array(record, 6, last) if record.text(6) else last
            directions = record.choice(4, ("X", "Y", "Z", "XY", "XZ", "YZ", "XYZ"), "XYZ")
            kind = record.choice(5, ("ALL", "NNC", "NONNC", "NOAQUNNC"), "ALL")
            axes = [letter in directions for letter in "XYZ"] + [True]
            regions = (record.integer(1, -1), record.integer(2, -1))
            rule = _Rule(array, *regions, record.required_number(3, 0), axes, [kind != "NONNC", kind != "NNC"])
            self._rules.append(rule)
            self._needed.setdefault(array, record)
            if rule.first == rule.second >= 0:
                meaning = f"applies within region {rule.first} and on all its borders, as in ECLIPSE"
                warnings.append(f"{record.location}: MULTREGT: this record {meaning}; older OPM Flow ignores it")
        return warnings

    def add_pore_volumes(self, keyword: Keyword) -> None:
        """Read MULTREGP."""
        for record in keyword.records:
            record.check_length(3)
            name = region_array(record, 3, "MULTNUM")
            record.required(1)
            if (region := record.integer(1, 0)) > 0:
                self._pore_factors[name, region] = record.required_number(2, 0)
                self._needed.setdefault(name, record)

    def finish(self, given: Container[str], preferred: str) -> list[str]:
        """Settle the default region array and check that all are among those given. Return warnings."""
        default = default_regions(given, preferred)
        self._rules = [rule._replace(array=rule.array or default) for rule in self._rules]
        for name, record in self._needed.items():
            if (name or default) not in given:
                raise record.error(f"the deck has no {name or default}; give it, or name another region array")
        if "" in self._needed and default == "FLUXNUM" and "MULTNUM" in given:
            problem = "the regions are taken from FLUXNUM, though some simulators take MULTNUM; give F or M as item 6"
            return [f"{self._needed[''].location}: MULTREGT: {problem}"]
        return []

    def pore_factors(self, regions: Callable[[str], Array]) -> Array | float:
        """Return the factor on each cell's pore volume, given a function that returns the cells' regions."""
        factors: Array | float = 1.0
        for (name, region), factor in self._pore_factors.items():
            factors = factors * np.where(regions(name) == region, factor, 1.0)
        return factors

    def between(self, regions: Callable[[str], Array], axis: Array, are_neighbours: Array) -> Array:
        """Return the factor on each connection. `regions` returns their cells' regions as (2, n). No axis is -1."""
        factors = np.ones(len(axis))
        for name in sorted({rule.array for rule in self._rules}):
            numbers, ends = np.unique(np.nan_to_num(regions(name)), return_inverse=True)
            ends = ends.reshape(2, -1)
            pairs, pair = np.unique(ends[0] * len(numbers) + ends[1], return_inverse=True)
            table = _table(self._rules, name, numbers[pairs // len(numbers)], numbers[pairs % len(numbers)])
            factors *= table[pair, axis, are_neighbours.astype(int)]
        return factors


def _table(rules: list[_Rule], array: str, first: Array, second: Array) -> Array:
    """Return the factor for each pair of one array's regions, axis and kind of connection."""
    across = np.ones((len(first), 4, 2))
    within = {}
    for rule in rules:
        # As in OPM Flow, a record replaces that for the same two numbers even in another array.
        factors = np.where(np.outer(rule.axes, rule.kinds), rule.factor if rule.array == array else 1.0, 1.0)
        if rule.first == rule.second >= 0:
            within[rule.first] = factors
            continue
        for one, other in ((first, second), (second, first)):
            matches = ((one == rule.first) | (rule.first < 0)) & ((other == rule.second) | (rule.second < 0))
            across[matches & (one != other)] = factors
    for region, factors in within.items():
        across[(first == region) | (second == region)] *= factors
    return across
