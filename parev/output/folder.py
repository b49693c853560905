"""The paths in a results folder, and the lock that stops two runs from writing to it at once."""

import errno
import fcntl
import json
import os
import re
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from parev.errors import CaseError
from parev.output.files import PARTIAL, check_version, writing

TABLES = ("wells", "probes", "budget", "steps", "solutes", "allocation")
_EARLIER_FACES = r"faces-from-\d+\.h5"
_LOCK_TIMEOUT_SECONDS = 2.0  # time for the processes of a killed run to exit and release the lock


class Folder:
    """A results folder, which need not exist yet. No method is collective; only one rank should change the folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = path / "summary.json"
        self.xdmf = path / "results.xdmf"
        self.report = path / "report.html"
        self.geometry = path / "geometry.h5"
        self.faces = path / "faces.h5"
        self.layout = path / "layout.h5"
        self.case = path / "resolved-case.toml"
        self.changed_case = path / "resolved-case-changed.toml"  # for a run that reads `case` and overrides keys
        self.arrays = path / "resolved-arrays.npz"
        self.fitted = path / "fitted.toml"
        self.fitted_arrays = path / "fitted-arrays.npz"
        self.adapted = path / "adapted.toml"
        self.adapted_arrays = path / "adapted-arrays.npz"
        self.trials = path / "trials"
        self._fields = path / "fields"
        self._checkpoints = path / "checkpoints"
        self._lock: int | None = None

    def table(self, name: str) -> Path:
        """Return the path of a CSV table. Those of a run are named in `TABLES`."""
        return self.path / f"{name}.csv"

    def fields(self, index: int) -> Path:
        """Return the path of the fields at the stored time with this index."""
        return self._fields / f"{index:06d}.h5"

    def earlier_faces(self, first_index: int) -> Path:
        """Return where faces that a restart has replaced are kept, given the first stored time that they were for."""
        return self.path / f"faces-from-{first_index:06d}.h5"

    def checkpoint(self, step: int) -> Path:
        """Return the path of the checkpoint after this number of steps."""
        return self._checkpoints / f"step-{step:08d}.h5"

    def stored_fields(self) -> list[Path]:
        """Return the paths of the existing field files, earliest first."""
        return _matching_files(self._fields, r"\d+\.h5")

    def checkpoints(self) -> list[Path]:
        """Return the paths of the existing checkpoints, oldest first."""
        return _matching_files(self._checkpoints, r"step-\d+\.h5")

    def read_summary(self) -> dict[str, Any]:
        """Return the contents of summary.json, or an empty dict if it is missing or unreadable."""
        try:
            summary = json.loads(self.summary.read_text(encoding="utf-8"))
            version = int(summary["format_version"])
        except (OSError, ValueError, LookupError, TypeError):
            return {}
        check_version(self.summary, version)
        return summary

    def exists(self) -> bool:
        """Return whether the folder exists."""
        with writing(self.path):
            return self.path.exists()

    def holds_results(self) -> bool:
        """Return whether the folder contains any finished file of a run."""
        with writing(self.path):
            return any(not path.name.endswith(PARTIAL) for path in self.run_files())

    def holds_run(self) -> bool:
        """Return whether a run has written here, as opposed to files that only have the names of results."""
        return bool(self.read_summary() or self.checkpoints())

    def clear(self, kept: Collection[Path] = ()) -> None:
        """Remove all files of a run except its summary and those in `kept`.

        Checkpoints go first, so that an interruption never leaves a checkpoint without its tables.
        """
        with writing(self.path):
            for path in self.run_files():
                if path != self.summary and path not in kept:
                    path.unlink()

    def prepare(self) -> None:
        """Create the subfolders, and remove the temporary files of an interrupted run."""
        with writing(self.path):
            for folder in (self._fields, self._checkpoints):
                folder.mkdir(exist_ok=True)
            for path in self.run_files():
                if path.name.endswith(PARTIAL):
                    path.unlink()

    def lock(self) -> None:
        """Create the folder and lock it. Raise CaseError if another run has the lock.

        The operating system releases the lock when the process ends, even if it is killed.
        """
        if self._lock is not None:
            return None
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        deadline = time.monotonic() + _LOCK_TIMEOUT_SECONDS
        while True:
            try:
                return fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return None  # some parallel file systems have no locks
            if time.monotonic() > deadline:
                raise CaseError(f"{self.path}: is in use by another run; wait for it, or choose another folder with -o")
            time.sleep(0.1)

    def unlock(self) -> None:
        """Release the lock, if this object has it."""
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def fit_files(self) -> list[Path]:
        """Return the existing files that a fit writes besides those of its run."""
        paths = [self.table("parameters"), self.table("residuals"), self.fitted, self.fitted_arrays]
        return [path for path in paths if path.exists()]

    def adaptation_files(self) -> list[Path]:
        """Return the existing files that `parev adapt` writes besides those of its run."""
        return [path for path in (self.table("adaptation"), self.adapted, self.adapted_arrays) if path.exists()]

    def run_files(self) -> list[Path]:
        """Return the existing files that a run writes, including temporary ones, in the order of their removal."""
        others = [
            *map(self.table, TABLES),
            self.xdmf,
            self.report,
            self.geometry,
            self.faces,
            self.layout,
            self.case,
            self.changed_case,
            self.arrays,
        ]
        names = "|".join([_EARLIER_FACES, *(re.escape(path.name) for path in (self.summary, *others))])
        paths = [
            self.summary,
            *_matching_files(self._checkpoints, r"step-\d+\.h5.*"),
            *_matching_files(self._fields, r"\d+\.h5.*"),
            *others,
            *_matching_files(self.path, _EARLIER_FACES),
            *_matching_files(self.path, rf"({names})(\.[0-9a-f]{{8}})?{re.escape(PARTIAL)}"),
        ]
        return [path for path in paths if path.exists()]


def _matching_files(folder: Path, pattern: str) -> list[Path]:
    with suppress(FileNotFoundError, NotADirectoryError):
        return sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name))
    return []
