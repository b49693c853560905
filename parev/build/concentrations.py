"""The concentrations of entering water, which travel with a term's other data under keys of their own."""

import numpy as np

from parev.flow.data import TimeSeries

_PREFIX = "concentration:"


def concentration_key(solute: str) -> str:
    return _PREFIX + solute


def is_concentration(key: str) -> bool:
    return key.startswith(_PREFIX)


def or_zeros(data: dict[str, TimeSeries], key: str, count: int) -> TimeSeries:
    """Return the series under a key, or zeros if there is none."""
    return data.get(key) or TimeSeries(lambda when: np.zeros(count), False)
