"""Suggestions for misspelt keys and headings."""

import difflib
from collections.abc import Collection


def unknown_key(key: str, known: Collection[str]) -> str:
    """Return the message for an unknown key, which suggests the nearest known one or else lists them all."""
    nearest = difflib.get_close_matches(str(key), list(known), 1, 0.55)
    return f"unknown key '{key}'; " + (f"did you mean '{nearest[0]}'?" if nearest else f"use {', '.join(known)}")
