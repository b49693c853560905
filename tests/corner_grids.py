"""Corner-point grids for tests, as arrays in a file's own layout, with no use of parev."""

from dataclasses import dataclass, replace

import numpy as np


def twice(count):
    """The lattice line of each corner along an axis."""
    return np.arange(1, 2 * count + 1) // 2


@dataclass(frozen=True)
class CornerGrid:
    coord: np.ndarray  # [j, i, top or bottom, xyz]
    zcorn: np.ndarray  # [2k + side, 2j + side, 2i + side]
    extra: str = ""

    @property
    def shape(self):
        return tuple(count // 2 for count in self.zcorn.shape[::-1])

    def write(self, path, **arrays):
        """Writes a GRDECL file, with further arrays indexed [k, j, i], and returns the [grid] table."""
        text = "SPECGRID\n {} {} {} 1 F /\n".format(*self.shape)
        for name, values in {"COORD": self.coord, "ZCORN": self.zcorn, **arrays}.items():
            text += f"{name}\n" + "\n".join(map(repr, np.ravel(values).tolist())) + " /\n"
        path.write_text(text + self.extra)
        return {"file": str(path)}

    def mirrored(self):
        """The same cells with j running the other way, which makes the grid left-handed."""
        return replace(self, coord=self.coord[::-1], zcorn=self.zcorn[:, ::-1])

    def split(self, ratio):
        """Every cell divided evenly. All pillars must end at the same two depths."""
        coord, zcorn = self.coord, self.zcorn
        for axis, parts in zip((2, 1, 0), ratio):
            count = zcorn.shape[axis] // 2
            low, high = (np.repeat(zcorn.take(np.arange(count) * 2 + end, axis), 2 * parts, axis) for end in (0, 1))
            share = np.tile(twice(parts) / parts, count).reshape([-1] + [1] * (2 - axis))
            zcorn = low * (1 - share) + high * share
            if axis:
                lines = np.arange(count * parts + 1) / parts
                coord = np.apply_along_axis(
                    lambda row, lines=lines: np.interp(lines, np.arange(len(row)), row), axis - 1, coord
                )
        return replace(self, coord=coord, zcorn=zcorn)


def faulted_grid(seed, shape=(6, 5, 4), twisted=True, flat_layers=False):
    """Cells of about 10 × 10 × 2 m, with faults whose throw changes sign, wedges and pinch-outs.

    With `flat_layers`, every cell is a parallelepiped instead, and the throws are steady.
    """
    random = np.random.default_rng(seed)
    nx, ny, nz = shape
    plan = 10.0 * np.stack(np.meshgrid(np.arange(nx + 1), np.arange(ny + 1)), axis=-1)
    plan = plan + (0 if flat_layers else random.uniform(-2, 2, plan.shape))
    turn = random.uniform(0, 6)
    plan = plan @ np.array([[np.cos(turn), np.sin(turn)], [0.3 - np.sin(turn), np.cos(turn)]])
    lean = random.uniform(-8, 8, 2) + twisted * random.uniform(-1.5, 1.5, plan.shape)
    depth = np.ones((*plan.shape[:2], 1))
    coord = np.stack([np.dstack([plan, 90 * depth]), np.dstack([plan + lean, 130 * depth])], axis=2)

    top = 102 + plan @ random.uniform(-0.08, 0.08, 2)
    if flat_layers:
        thickness = random.uniform(1, 3, (nz, 1, 1)) + 0 * top
    else:
        top = top + random.uniform(-1, 1, top.shape)
        thickness = random.uniform(0.5, 3, (nz, *top.shape))
        thickness[1:-1, : ny // 2 + 1, random.integers(1, nx - 1) :] *= random.integers(0, 2, (nz - 2, 1, 1))
        thickness[nz // 2, -3:, :3] = 0
    surfaces = top + np.concatenate([[0 * top], np.cumsum(thickness, axis=0)])
    i, j = np.arange(2 * nx) // 2, np.arange(2 * ny)[:, None] // 2
    varies = 0 if flat_layers else 1
    throw = (i >= random.integers(1, nx)) * (1.3 + varies * random.uniform(-4, 4, ny + 1)[twice(ny), None])
    throw = throw + (j >= random.integers(1, ny)) * (-0.9 + varies * random.uniform(-3, 3, nx + 1)[twice(nx)])
    return CornerGrid(coord, surfaces[twice(nz)][:, twice(ny)][:, :, twice(nx)] + throw, "PINCH\n/\n")


def repeated(values, ratio):
    """An array [k, j, i] for the split grid."""
    return np.kron(values, np.ones(ratio[::-1], values.dtype))
