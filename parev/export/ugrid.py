"""netCDF, with each cell as a face of a UGRID mesh."""

import tempfile
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.output.files import writing
from parev.pictures.footprints import footprints
from parev.results import Results
from parev.results.dataset import NEEDS_EXTRA


def netcdf_file(results: Results, cells: Array, epsg: int | None) -> bytes:
    dataset = results.to_xarray().isel(cell=cells)
    dataset = dataset.rename({name: name.replace("/", "_") for name in dataset.data_vars if "/" in name})
    points = footprints(results._scene, cells)
    nodes, faces = np.unique(points @ [1, 1j], return_inverse=True)
    faces = faces.reshape(points.shape[:2]).astype(np.int32)
    faces[faces == np.roll(faces, 1, axis=1)] = -1
    faces = np.take_along_axis(faces, np.argsort(faces < 0, axis=1, kind="stable"), axis=1)
    for variable in dataset.data_vars.values():
        variable.attrs |= {"mesh": "mesh", "location": "face"} | ({"grid_mapping": "crs"} if epsg else {})
    topology = {"cf_role": "mesh_topology", "topology_dimension": np.int32(2), "face_dimension": "cell"}
    dataset["mesh"] = (
        (),
        np.int32(0),
        topology | {"node_coordinates": "node_x node_y", "face_node_connectivity": "faces"},
    )
    dataset["faces"] = ("cell", "corner"), faces, {"cf_role": "face_node_connectivity", "start_index": np.int32(0)}
    for axis, values in (("x", nodes.real), ("y", nodes.imag)):
        about = {"standard_name": f"projection_{axis}_coordinate", "units": dataset.x.units}
        dataset.coords[f"node_{axis}"] = "node", values, about
    if epsg:
        dataset["crs"] = (), np.int32(0), {"epsg": np.int32(epsg), "EPSG_code": f"EPSG:{epsg}"}
    dataset.attrs["Conventions"] = "CF-1.9 UGRID-1.0"
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as scratch:
        try:
            dataset.to_netcdf(
                path := Path(scratch, "results.nc"), engine="netcdf4", encoding={"faces": {"_FillValue": -1}}
            )
        except ImportError:
            raise CaseError(f"netCDF4 is not installed; {NEEDS_EXTRA}") from None
        return path.read_bytes()
