"""Finds where rivers, drains, recharge and the other stresses act on a rank, and with what values."""
