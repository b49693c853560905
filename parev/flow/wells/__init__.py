"""Wells: their perforations, their schedules, and the switching between rate and pressure control.

Each well has one unknown, its pressure at the reference point, and every rank keeps a copy of it.
"""
