"""Reads Eclipse decks and corner-point grid files, in the file's own units."""

from parev.formats.eclipse.activity import CellStates
from parev.formats.eclipse.deck import Deck, open_deck
from parev.formats.eclipse.records import Keyword, Location, Record, Refusal

__all__ = ["CellStates", "Deck", "Keyword", "Location", "Record", "Refusal", "open_deck"]
