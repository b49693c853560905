"""Writes small MODFLOW 6 simulations, of which only the grid matters, and cases that use them."""

import numpy as np
from scipy.spatial import Delaunay, Voronoi

SIZE = 100.0


def block(name, *lines):
    return "\n".join([f"BEGIN {name}", *lines, f"END {name}", ""])


def array(name, values):
    return f"{name}\nINTERNAL\n" + " ".join(f"{value:.17g}" for value in np.ravel(values))


def row(*values):
    return " ".join(f"{value:.17g}" for value in values)


def layers(count, levels, idomain):
    """`levels` has the top and each layer's bottom, as numbers or by column."""
    levels = np.array([np.broadcast_to(np.ravel(level), count) for level in levels], float)
    arrays = [array("TOP", levels[0]), array("BOTM", levels[1:])]
    return arrays + ([] if idomain is None else [array("IDOMAIN", idomain)])


def dis(widths, heights, levels=(10, 0), idomain=None, origin=(0, 0)):
    count = len(widths) * len(heights)
    text = block("OPTIONS", f"XORIGIN {origin[0]}", f"YORIGIN {origin[1]}")
    text += block("DIMENSIONS", f"NLAY {len(levels) - 1}", f"NROW {len(heights)}", f"NCOL {len(widths)}")
    text += block("GRIDDATA", array("DELR", widths), array("DELC", heights), *layers(count, levels, idomain))
    return "DIS", text


def disv(polygons, centers, levels=(10, 0)):
    """Polygons are lists of points, and get the vertices of their neighbours that lie on their sides."""
    vertices = np.unique(np.concatenate(polygons).round(9) + 0.0, axis=0)
    rings = []
    for polygon, center in zip(polygons, centers):
        polygon = np.array(polygon)
        sides = np.roll(polygon, -1, axis=0) - polygon
        reach = vertices[:, None] - polygon
        along = ((reach * sides).sum(axis=2) / (sides**2).sum(axis=1)).clip(0, 1)
        ring = np.flatnonzero(np.linalg.norm(reach - along[:, :, None] * sides, axis=2).min(axis=1) < 1e-8)
        x, y = (vertices[ring] - polygon.mean(axis=0)).T
        rings.append(row(len(rings) + 1, *center, len(ring), *ring[np.argsort(-np.arctan2(y, x))] + 1))
    text = block("DIMENSIONS", f"NLAY {len(levels) - 1}", f"NCPL {len(rings)}", f"NVERT {len(vertices)}")
    text += block("GRIDDATA", *layers(len(rings), levels, None))
    text += block("VERTICES", *(row(n, *vertex) for n, vertex in enumerate(vertices, 1)))
    return "DISV", text + block("CELL2D", *rings)


def scattered(rng, count=5):
    return (np.indices((count, count)).reshape(2, -1).T + rng.uniform(0.15, 0.85, (count**2, 2))) * SIZE / count


def voronoi(rng, **more):
    points = scattered(rng)
    mirrored = [points * flip + shift for flip in ([-1, 1], [1, -1]) for shift in (0, SIZE * (1 - np.array(flip)))]
    diagram = Voronoi(np.concatenate([points, *mirrored]))
    return disv([diagram.vertices[diagram.regions[n]] for n in diagram.point_region[: len(points)]], points, **more)


def triangles(rng, **more):
    ticks = np.linspace(0, SIZE, 5)
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1)
    points[1:-1, 1:-1] += rng.uniform(-7, 7, (3, 3, 2))
    corners = points.reshape(-1, 2)[Delaunay(points.reshape(-1, 2)).simplices]
    return disv(corners, corners.mean(axis=1), **more)


def quadtree(rng, **more):
    unit = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    squares = [(np.array(corner) * SIZE / 4, SIZE / 4) for corner in np.ndindex(4, 4)]
    for _ in range(5):
        corner, side = squares.pop(rng.integers(len(squares)))
        squares += [(corner + step * side / 2, side / 2) for step in unit]
    polygons = np.array([corner + side * unit for corner, side in squares])
    return disv(polygons, polygons.mean(axis=1), **more)


def rectangles(rng, **more):
    return dis(*(SIZE * (widths := rng.uniform(1, 3, count)) / widths.sum() for count in (5, 4)), **more)


def write_simulation(folder, *grids, exchange=()):
    """Return the path of the name file. The exchange, a list of lines, joins the first two models."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {"sim.tdis": block("DIMENSIONS", "NPER 1") + block("PERIODDATA", "1 1 1"), "sim.ims": ""}
    files["all.npf"] = block("GRIDDATA", "ICELLTYPE\nCONSTANT 0", "K\nCONSTANT 1")
    files["all.ic"] = block("GRIDDATA", "STRT\nCONSTANT 0")
    names = [f"m{n}" for n in range(len(grids))]
    for name, (kind, text) in zip(names, grids):
        files[f"{name}.grid"] = text
        files[f"{name}.nam"] = block("PACKAGES", f"{kind}6 {name}.grid", "NPF6 all.npf", "IC6 all.ic")
    files["sim.exg"] = block("DIMENSIONS", f"NEXG {len(exchange)}") + block("EXCHANGEDATA", *exchange)
    files["mfsim.nam"] = (
        block("TIMING", "TDIS6 sim.tdis")
        + block("MODELS", *(f"GWF6 {name}.nam {name}" for name in names))
        + block("EXCHANGES", *["GWF6-GWF6 sim.exg m0 m1"] * bool(exchange))
        + block("SOLUTIONGROUP 1", "IMS6 sim.ims " + " ".join(names))
    )
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder / "mfsim.nam"


def nested(folder):
    """A parent of 4 × 4 × 2 cells, with a child of 6 × 6 × 2 cells in a hole of 2 × 2 in its top layer."""
    idomain = np.ones((2, 4, 4))
    idomain[0, 1:3, 1:3] = 0
    width = 25 / 3
    exchange = [row(2, i // 3 + 2, j // 3 + 2, 2, i + 1, j + 1, 0, 5, 2.5, width**2) for i, j in np.ndindex(6, 6)]
    for k, n in np.ndindex(2, 6):
        for outer, inner in ((1, 1), (4, 6)):
            exchange.append(row(1, outer, n // 3 + 2, k + 1, inner, n + 1, 2, 12.5, width / 2, width))
            exchange.append(row(1, n // 3 + 2, outer, k + 1, n + 1, inner, 2, 12.5, width / 2, width))
    parent = dis([25] * 4, [25] * 4, (20, 10, 0), idomain)
    return write_simulation(
        folder, parent, dis([width] * 6, [width] * 6, (20, 15, 10), None, (25, 25)), exchange=exchange
    )


def prism_case(path, interface="sub-faces", conductivity=1.0, **tables):
    return {
        "model": {"kind": "linear", "z": "up", "interface": interface},
        "grid": {"file": str(path)},
        "rock": {"conductivity": conductivity},
        "time": {"steady": True},
        "boundary": [{"side": "x-", "head": 0}],
    } | tables


def box(lower, upper, ratio):
    return {"lower": [*lower, -100][:3], "upper": [*upper, 100][:3], "ratio": ratio}
