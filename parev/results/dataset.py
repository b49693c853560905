"""`Results.to_xarray`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from parev.errors import CaseError
from parev.pictures.corner_surfaces import on_map
from parev.results.shown_fields import constant_fields, fields_in_time

if TYPE_CHECKING:
    from parev.results.results import Results

NEEDS_EXTRA = 'install xarray and netCDF4, which are the extra "netcdf" of parev'


def to_dataset(results: "Results") -> Any:
    try:
        import xarray
    except ImportError:
        raise CaseError(f"xarray is not installed; {NEEDS_EXTRA}") from None
    scene = results._scene
    centers = results.centers.copy()
    count, dimension = centers.shape
    indices = range(len(results.times))

    def about(name: str, kind: str | None = None) -> dict[str, str]:
        return {"units": scene.unit(name, kind) or "1"}

    fields: dict[str, Any] = {
        name: (("time", "cell"), np.reshape([read(n) for n in indices], (-1, count)), about(name))
        for name, read in ({"pressure": results.pressure} | fields_in_time(results, only_known=True)).items()
    }
    velocity = np.reshape([results.velocity(n) for n in indices], (-1, count, dimension))
    fields["velocity"] = ("time", "cell", "axis"), velocity, about("", "length/time")
    fields |= {name: ("cell", values, about(name)) for name, values in constant_fields(results).items()}
    fields["volumes"] = "cell", results.volumes, {"units": scene.unit("", "length") + "3"}
    if dimension > 1:
        centers[:, :2] = on_map(scene, centers)
    length = about("", "length")
    upwards = {"positive": "up" if scene.is_z_up else "down"}
    coordinates: dict[str, Any] = {
        "time": ("time", results.times, about("", "time")),
        "axis": list("xyz"[:dimension]),
        **{name: ("cell", values, length | (upwards if name == "z" else {})) for name, values in zip("xyz", centers.T)},
    }
    if len(dates := results.budget.get("date", np.empty(0))):
        seconds = np.round(results.times * scene.units.scale("time") * 1e6).astype("timedelta64[us]")
        coordinates["date"] = "time", (dates[0] + seconds).astype("datetime64[ns]")
    if scene.description.get("simulation") or (results._grid.has_base and len(scene.geometry.base.blocks) == 1):
        coordinates["source_cells"] = "cell", results.source_cells
    made_by = f"parev {results.summary['versions']['parev']}"
    return xarray.Dataset(fields, coordinates, {"title": results.summary["title"], "source": made_by})
