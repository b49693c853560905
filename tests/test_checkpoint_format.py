"""Every name in a checkpoint of format 1, spelled out: a renamed one would strand the runs that users have stopped."""

import json

import h5py
import numpy as np
import pytest
from support import BAR, DAY, block, linear, reservoir, well

DATASETS = {"record", "unknown", "wells/unknown", "wells/controls", "wells/mode", "wells/rate", "wells/volume"}
DATASETS |= {"wells/history"}  # optional when reading, since parev 0.1.0 did not write it
RECORD = {
    "level": float,
    "time": float,
    "steps": int,
    "pace": dict,
    "totals": dict,
    "boundary_volumes": list,
    "wells": list,
    "fingerprint": dict,
    "table_lengths": dict,
    "table_checksums": dict,  # optional too
    "stored_times": list,
}
PACE = {
    "anchor": float,
    "count": int,
    "level": int,
    "since_change": int,
    "largest_move": float,
    "last_step": float,
    "base_step": float,
}
TOTALS = {
    "stored": float,
    "sources": float,
    "moved": float,
    "rounding": float,
    "newton_iterations": int,
    "linear_iterations": int,
    "cut_steps": int,
    "error_p": float,
    "velocity_error": float,
    "velocity_size": float,
}
TABLES = {"wells", "probes", "budget", "steps"}
# As parev 0.1.0 wrote them. A restart compares both keys and values with its own.
FINGERPRINTS = {
    "slightly-compressible": {
        "units": "metric",
        "model.kind": "slightly-compressible",
        "the grid": "2692e101af8e66d8",
        "the active cells of the rock": "955b7a4200000000",
        "the rock's porosity": "6db64a47f03e324c",
        "the rock's permeability_x": "83dab1bed4ea6654",
        "the rock's permeability_y": "fbef701534eb2cce",
        "the rock's permeability_z": "faa453d071388870",
        "the rock's permeability_xy": "2208d61271388870",
        "the rock's permeability_xz": "8883ad48e07da228",
        "the rock's permeability_yz": "afe82f8ae07da228",
        "the rock's compressibility": "4f17cbfc7a7c0a14f8651a7878660000",
        "the barriers": "f870fb2a22d2757f",
        "the fluid": "1104e3f1106a3773",
        "the fluid's density, or gravity": "95d93fc0844df1fa",
        "time.start": "2020-01-01 00:00:00",
        "time.steady": "False",
        "the names of the boundaries": "['edge']",
    },
    "linear": {
        "units": "si",
        "model.kind": "linear",
        "the grid": "3414ea0263973eea",
        "the active cells of the rock": "a6e667a200000000",
        "the rock's specific_storage": "95e5cfde78a6455c",
        "the rock's conductivity_x": "95e5cfde78a6455c",
        "the rock's conductivity_y": "5b40e03c78a6455c",
        "the rock's conductivity_xy": "bdeeebd3ab2d6424",
        "the rock's compressibility": "00000000000000000000000000000000",
        "the barriers": "e3b0c44298fc1c14",
        "the fluid": "725d23e1cc86f4c3",
        "the fluid's density, or gravity": "e3b0c44298fc1c14",
        "time.start": "None",
        "time.steady": "False",
        "the names of the boundaries": "['river']",
    },
}


def oil():
    return reservoir(
        rock={
            "porosity": 0.2,
            "permeability": {"x": 60, "y": 50, "z": 10, "xy": 5, "xz": 2, "yz": 1},
            "compressibility": 3e-5,
        },
        fluid={
            "density": 850,
            "reference_pressure": 200,
            "compressibility": 1e-4,
            "viscosity": 2,
            "formation_volume_factor": 1.25,
        },
        well=[
            well("rate", "producer", [40, 60], rate=20, bhp=150, skin=2),
            well("bhp", "injector", [150, 150], bhp=205),
            well("stopped", "producer", [150, 50], status="stopped"),
            well("shut", "injector", [40, 150], status="shut"),
        ],
        boundary=[{"name": "edge", "side": "x+", "inflow": 1e-3}, {"side": "y-", "inflow": 2e-3}],
        barrier=[{"lower": [140, 120, 1000], "upper": [140, 200, 1020], "multiplier": 0.1}],
        time={"end": 2, "step": 0.25, "start": "2020-01-01"},
    )


def aquifer():
    return linear(
        [block([0, 0], [100, 80], [5, 4])],
        rock={"conductivity": {"x": 1e-4, "y": 2e-4, "xy": 1e-5}, "specific_storage": 1e-4},
        initial={"head": 10},
        well=[well("P", "producer", [50, 30], rate=1e-4)],
        boundary=[{"name": "river", "side": "x-", "head": 10}],
        time={"end": 1000, "step": 100},
    )


both_models = pytest.mark.parametrize(
    ("kind", "tables"), [("slightly-compressible", oil), ("linear", aquifer)], ids=["oil", "aquifer"]
)


@pytest.fixture
def checkpoint(solve, tmp_path):
    """Runs a case, and gives its results and the datasets and the record of its last checkpoint."""

    def run(tables, overrides=None):
        results = solve(tables, overrides, folder=tmp_path / "out")
        name = f"step-{results.summary['steps']:08d}.h5"
        assert results.summary["checkpoint"] == name
        with h5py.File(tmp_path / "out" / "checkpoints" / name) as file:
            assert set(file.attrs) == {"format_version", "parev_version"} and file.attrs["format_version"] == 1
            assert file.userblock_size == 512
            names = []
            file.visit(names.append)
            datasets = {name: file[name][()] for name in names if name != "wells"}
        return results, datasets, json.loads(datasets["record"])

    return run


def types(table):
    return {key: type(value) for key, value in table.items()}


@both_models
@pytest.mark.parametrize(
    ("time", "more"),
    [
        ({}, set()),
        ({"time.scheme": "crank-nicolson"}, set()),
        ({"time.scheme": "tr-bdf2", "time.max_error": 0.1}, set()),
        ({"time.scheme": "crank-nicolson", "time.max_error": 0.1}, {"earlier_gain"}),
    ],
    ids=["fixed", "fixed-crank-nicolson", "adaptive", "adaptive-crank-nicolson"],
)
def test_every_key_of_a_checkpoint(checkpoint, kind, tables, time, more):
    results, datasets, record = checkpoint(tables(), time)
    assert set(datasets) == DATASETS | more
    assert types(record) == RECORD | ({"data_range": list} if tables is oil else {"initial_heads": dict})
    assert types(record["pace"]) == PACE
    assert types(record["totals"]) == TOTALS
    assert set(record["table_lengths"]) == set(record["table_checksums"]) == TABLES
    assert record["fingerprint"] == FINGERPRINTS[kind]

    cells = len(results.volumes)
    wells = len(results.wells)
    shapes = dict.fromkeys(("unknown", *more), (cells,))
    shapes |= dict.fromkeys(("wells/unknown", "wells/mode", "wells/rate", "wells/volume"), (wells,))
    for name, shape in (shapes | {"wells/controls": (wells, 5)}).items():
        assert datasets[name].shape == shape, name
        assert datasets[name].dtype == (np.int64 if name == "wells/mode" else np.float64), name


def test_a_checkpoint_is_in_si_with_volumes_at_the_reference_density(checkpoint, tmp_path):
    results, datasets, record = checkpoint(oil())
    assert record["wells"] == ["rate", "bhp", "stopped", "shut"]
    assert datasets["wells/mode"].tolist() == [0, 1, 2, 3]
    # The columns are the sign, the rate, the bhp, the status (open, stopped or shut) and the skin.
    controls = [
        [-1, 20 * 1.25 / DAY, 150 * BAR, 0, 2],
        [1, np.nan, 205 * BAR, 0, 0],
        [-1, np.nan, np.nan, 1, 0],
        [1, np.nan, np.nan, 2, 0],
    ]
    np.testing.assert_allclose(datasets["wells/controls"], controls, rtol=1e-12)
    # The history has the well's number and the time in front of those.
    np.testing.assert_allclose(datasets["wells/history"], np.c_[range(4), np.zeros(4), controls], rtol=1e-12)
    assert datasets["wells/rate"][0] == pytest.approx(-20 * 1.25 / DAY)
    assert datasets["wells/volume"][0] == pytest.approx(-20 * 1.25 * 2)
    # Two sides of 200 m by 20 m take in fluid for two days. The boundaries without a name come last.
    assert record["boundary_volumes"] == pytest.approx([1e-3 * 4000 * 2, 2e-3 * 4000 * 2])
    assert record["totals"]["stored"] == pytest.approx(datasets["wells/volume"].sum() + 24, rel=1e-5)

    assert (record["time"], record["steps"]) == (2 * DAY, 8)
    assert record["pace"]["base_step"] == record["pace"]["last_step"] == 0.25 * DAY
    assert record["stored_times"] == results.times.tolist() == [0, 2]  # these alone are in the case's units
    assert record["table_lengths"] == {name: (tmp_path / "out" / f"{name}.csv").stat().st_size for name in TABLES}


def test_the_unknown_and_the_level_give_the_pressure_as_the_method_says(checkpoint):
    results, datasets, record = checkpoint(oil())
    compressibility = 1e-4 / BAR
    at_rest = 1 / (1 - compressibility * (record["level"] + 850 * 9.80665 * results.centers[:, 2]))
    density = at_rest * (1 + compressibility * at_rest * datasets["unknown"])
    np.testing.assert_allclose(200 + np.log(density) / 1e-4, results.pressure(), rtol=1e-12)
