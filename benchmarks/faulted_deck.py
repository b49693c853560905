#!/usr/bin/env python3
"""Writes the grid and rock of the bundled `faulted` example, at any resolution.

    benchmarks/faulted_deck.py parev/examples/FAULTED.GRDECL 24 16 6

It is a made-up anticline, 2.4 km by 1.6 km, on leaning pillars. One fault dies out along its length, another crosses
the whole field, and the second of its six zones pinches out to the north-east.
"""

import sys
from itertools import groupby
from pathlib import Path

import numpy as np


def grid_and_rock(nx, ny, nz):
    """Returns COORD, ZCORN, PORO and PERMX, each shaped with its fastest index last. nz is a multiple of 6."""
    u, v = np.meshgrid(np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1))
    x, y = 2400 * u + 110 * np.sin(3.5 * v), 1600 * v + 70 * np.sin(3 * u)
    coord = np.stack([x, y, 0 * x + 1900, x + 90, y, 0 * x + 2200], axis=-1)
    top = 1960 + 200 * (u - 0.5) ** 2 + 130 * (v - 0.45) ** 2
    zones = [8 + 2 * u, np.maximum(14 - 10 * u - 8 * v, 0), 9 + 0 * u, 3 + 0 * u, 12 - 3 * v, 10 + 0 * u]
    layers = np.repeat(zones, nz // 6, axis=0) / (nz // 6)
    surfaces = top + np.concatenate([[0 * u], np.cumsum(layers, axis=0)])

    def twice(count):
        return np.arange(1, 2 * count + 1) // 2

    i, j = np.arange(2 * nx) // 2, np.arange(2 * ny)[:, None] // 2
    corner_v = v[twice(ny)][:, twice(nx)]
    throw = (i >= nx // 3) * np.maximum(34 - 42 * corner_v, 0) + (i >= 2 * nx // 3) * (14 + 12 * corner_v) + 0 * j
    zcorn = surfaces[twice(nz)][:, twice(ny)][:, :, twice(nx)] + throw

    u, v = (u[1:, 1:] + u[:-1, :-1]) / 2, (v[1:, 1:] + v[:-1, :-1]) / 2
    zone = np.repeat(np.arange(6), nz // 6)[:, None, None]
    channel = np.exp(-(((v - 0.5 - 0.25 * np.sin(5 * u + 1.7 * zone)) / 0.16) ** 2))
    permeability = np.array([90, 250, 60, 2, 140, 40])[zone] * (0.35 + 2.5 * channel)
    return coord, zcorn, 0.08 + 0.055 * np.log10(1 + permeability), permeability


def text_of(values, form, per_line):
    """Returns the lines of an array, with a repeat count wherever a number comes several times in a row."""
    runs = ((word, len(list(run))) for word, run in groupby(form % value for value in values.ravel().tolist()))
    words = [f"{count}*{word}" if count > 1 else word for word, count in runs]
    return "".join(" ".join(words[n : n + per_line]) + "\n" for n in range(0, len(words), per_line))


def write(path, nx, ny, nz):
    with path.open("w") as file:
        file.write(f"-- A made-up faulted anticline, in metres and mD.\nSPECGRID\n {nx} {ny} {nz} 1 F /\n")
        formats = ("%.1f", "%.2f", "%.3f", "%.3g")
        for name, values, form in zip(("COORD", "ZCORN", "PORO", "PERMX"), grid_and_rock(nx, ny, nz), formats):
            file.write(f"{name}\n")
            file.write(text_of(values, form, 6 if name == "COORD" else 12))
            file.write("/\n")
        west, east = nx // 3, 2 * nx // 3
        file.write(
            f"FAULTS\n WEST {west} {west} 1 {ny * 13 // 16} 1 {nz} X /\n EAST {east} {east} 1 {ny} 1 {nz} X /\n/\n"
        )


if __name__ == "__main__":
    write(Path(sys.argv[1]), *map(int, sys.argv[2:5]))
