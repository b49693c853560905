"""The fields that extensions store. Their names hold the user's own, so the datasets are numbered instead."""

from typing import Any

from parev.output.hdf5 import read_json

CONCENTRATION = "concentration:{}"
TIME_OF_FLIGHT = "time_of_flight:{}"
# By the direction in which the water is followed from a well or a boundary.
CAPTURE = {"forward": "share_from:{}", "backward": "share_to:{}"}
TRAVEL_TIME = {"forward": "time_from:{}", "backward": "time_to:{}"}
ERROR_SHARE = "error_share"
SENSITIVITY = "sensitivity"
MULTIPLIER = "multiplier:{}"

INDEX = "named_fields"


def dataset_names(names: list[str]) -> dict[str, str]:
    """Return the dataset for each name. A file of fields stores this under `INDEX`."""
    return {name: f"field_{n}" for n, name in enumerate(names)}


def named_fields(file: Any) -> dict[str, str]:
    """Return the dataset of each named field in an open file."""
    return read_json(file, INDEX) if INDEX in file else {}
