"""Refuses to take rock for a box of cells from a whole deck that describes something else."""

from pathlib import Path

import numpy as np

from parev.errors import CaseError
from parev.formats.eclipse import Deck, open_deck

# What would be lost, and the keywords that may say it.
_SHAPE = ("COORD", "ZCORN", "TOPS", "DEPTHZ", "DZ")
_SMALL_CELLS = ("MINPV", "MINPORV", "MINPVV")
_PINCH = ("PINCH", "PINCHOUT")
_FAULTS = ("FAULTS", "MULTFLT")
_CONNECTIONS = ("NNC", "EDITNNCR")


def check_is_box(path: Path) -> str:
    """Raise CaseError if a box would lose the deck's geometry or connections. Return a warning if that is unknown."""
    cure = f'take the model with [import] eclipse = "{path.name}"'
    try:
        deck = open_deck(path)
        lost = _lost(deck)
    except CaseError as error:
        reason = str(error).splitlines()[-1]
        return f"this deck's grid, MINPV and PINCH are not applied, and could not be checked ({reason}); {cure}"
    first = {keyword.name: keyword.location for keyword in reversed(deck.keywords) if keyword.name in lost}
    if first:
        found = ", ".join(f"{name} ({first[name].file.name}:{first[name].line})" for name in lost if name in first)
        raise CaseError(f"{path}: this is a whole deck, and a box of cells would lose its {found}; {cure}")
    return ""


def _lost(deck: Deck) -> list[str]:
    """Return the keywords that make a difference."""
    nx, _, nz = deck.shape
    x = deck.pillars[..., 0]
    y = deck.pillars[..., 1]
    widths = np.hypot(np.diff(x[:, 0, 0]), np.diff(y[:, 0, 0]))
    lengths = np.hypot(np.diff(x[0, :, 0]), np.diff(y[0, :, 0]))
    # A box may be turned, but its pillars are upright and at the corners of rectangles.
    places = x + 1j * y
    along = places[:, 0, 0] - places[0, 0, 0]
    across = places[0, :, 0] - places[0, 0, 0]
    tolerance = 1e-2 * min(widths.mean(), lengths.mean())
    is_box = np.abs(places - places[0, 0, 0] - (along[:, None] + across)[..., None]).max() <= tolerance
    is_box &= np.abs((along * across[-1].conjugate()).real).max() <= tolerance * abs(across[-1])
    is_box &= np.abs((across * along[-1].conjugate()).real).max() <= tolerance * abs(along[-1])
    planes = deck.depths(np.zeros(1, int))[:, :, :1, :1]
    has_small_cells = False
    has_bridges = False
    for columns in deck.in_parts():
        depths = deck.depths(columns)
        is_box &= np.abs(depths - planes).max() <= 1e-2 * np.ptp(planes) / nz
        if is_box:
            areas = widths[columns % nx] * lengths[columns // nx]
            states = deck.cell_states(columns, areas[:, None] * np.diff(planes)[:, :, 0, 0, 0])
            has_pores = deck.values("ACTNUM", columns) * deck.values("PORO", columns) * deck.values("NTG", columns) > 0
            has_small_cells |= bool((has_pores & ~states.active).any())
            has_bridges |= bool((states.below > np.arange(nz) + 1).any())
    factors = [record.number(2, 1) for keyword in deck.used if keyword.name == "MULTFLT" for record in keyword.records]
    return [
        *_SHAPE * (not is_box),
        *_SMALL_CELLS * bool(has_small_cells or not is_box),
        *_PINCH * bool(has_bridges or not is_box),
        *_FAULTS * any(factor != 1 for factor in factors),
        *_CONNECTIONS * bool(len(deck.connections()[0])),
    ]
