"""The runs that a fit has made. A restart leads the optimiser through them again, which brings it to where it was."""

import hashlib
import io
import json
import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.errors import CaseError
from parev.output.files import check_version, write_whole, writing
from parev.output.inputs import data_paths

_VERSION = 2
_WITHOUT_EFFECT = ("title", "checkpoint", "max_runs")


class Journal:
    """Use it on one rank only."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._heading = path / "fit.json"
        self._is_replaying = False

    def exists(self) -> bool:
        return self._heading.exists()

    def check(self, earlier: str, digest: str) -> None:
        if earlier != digest:
            raise CaseError(
                f"{self.path.parent}: holds a fit of another case, or of other readings; undo the change, or start"
                " again with --overwrite"
            )

    def begin(self, digest: str, is_restart: bool) -> None:
        """Start anew, or check that the runs are those of the case with this digest."""
        if is_restart and self.exists():
            try:
                heading = json.loads(self._heading.read_text("utf-8"))
                version, earlier = int(heading["format_version"]), heading["case"]
            except (OSError, ValueError, LookupError, TypeError):
                raise CaseError(f"{self._heading}: is damaged; start the fit again with --overwrite") from None
            check_version(self._heading, version)
            self.check(earlier, digest)
            self._is_replaying = True
        else:
            self.remove()
            with writing(self.path):
                self.path.mkdir(exist_ok=True)
            write_whole(self._heading, json.dumps({"format_version": _VERSION, "case": digest}))

    def recall(self, number: int, x: Array) -> dict[str, Array] | None:
        """Return what a run gave, if it and all before it were made with the same variables."""
        try:
            if self._is_replaying:
                with np.load(self._file(number)) as stored:
                    if np.allclose(stored["mark"], _mark(x), rtol=0, atol=1e-9):
                        return {name: stored[name] for name in stored.files}
        except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile):
            pass
        self._is_replaying = False
        return None

    def add(self, number: int, x: Array, results: Mapping[str, Any]) -> None:
        archive = io.BytesIO()
        np.savez(archive, format_version=_VERSION, mark=_mark(x), **results)
        write_whole(self._file(number), archive.getvalue())

    def remove(self) -> None:
        with writing(self.path):
            self._heading.unlink(missing_ok=True)
            for path in list(self.path.glob("*")):
                if re.match(r"run-\d+\.npz|fit\.json", path.name):
                    path.unlink()
            if self.path.is_dir() and not any(self.path.iterdir()):
                self.path.rmdir()

    def _file(self, number: int) -> Path:
        return self.path / f"run-{number:05d}.npz"


def _mark(x: Array) -> Array:
    """Return a few sums that tell vectors apart."""
    return np.array([x @ np.sin(n * np.arange(1, len(x) + 1)) for n in (1, 2, 3)])


def digest_of(case: Case) -> str:
    """Return a digest of all in a case and in its files that a fit's result depends on."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            # The files count by their contents, since they may be reached by another path.
            return {key: plain(item) for key, item in value.items() if key not in (*_WITHOUT_EFFECT, "file")}
        if isinstance(value, np.ndarray):
            return hashlib.sha256(value.tobytes()).hexdigest()
        return [plain(item) for item in value] if isinstance(value, list) else str(value)

    contents = set()
    for path in data_paths(case):
        with suppress(OSError), path.open("rb") as file:
            contents.add(hashlib.file_digest(file, "sha256").hexdigest())
    return hashlib.sha256(json.dumps([plain(case.input.tables), sorted(contents)], sort_keys=True).encode()).hexdigest()
