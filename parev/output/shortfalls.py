"""The volumes that belong to no balance, and that a user must nevertheless know of."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from parev.case.case import Case
    from parev.stepping.state import Totals

LOST = "lost_by_drying"
UNMET = "unmet_pumping"


def shortfalls(case: "Case", totals: "Totals") -> dict[str, float]:
    """Return those that a case can have, by their names in the results and in its units. A steady run's are rates."""
    unit = case.units.scale("volume/time" if case.time.steady else "volume")
    unmet = {UNMET: totals.unmet / unit} if case.entries("pumping") else {}
    return unmet | ({LOST: totals.lost / unit} if case.model.water_table == "standard" else {})
