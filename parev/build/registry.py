"""The terms that a case can ask for, besides Darcy flow and wells."""

from parev.flow.exchange import Exchange
from parev.flow.inflow import Inflow
from parev.flow.leakage import Leakage
from parev.flow.sources import Source

#: A [[boundary]] goes to the first of these whose keys it all gives. If there is none, its pressure is fixed.
BOUNDARY_TERMS: list[type[Exchange]] = [Inflow, Leakage]

#: Terms in cells, by their table's key. An entry acts in the cells whose centres its box holds, or else in all.
CELL_TERMS: dict[str, type[Exchange]] = {
    "source": Source,
}
