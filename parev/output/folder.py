"""The names in a results folder, and the lock that keeps two runs out of one."""

import errno
import fcntl
import json
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from parev.errors import CaseError
from parev.output.files import PARTIAL, check_version, writing

TABLES = ("wells", "probes", "budget", "steps")
_PATIENCE = 2.0  # seconds for a killed run's last process to go and its lock with it


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = path / "summary.json"
        self.xdmf = path / "results.xdmf"
        self.report = path / "report.html"
        self.geometry = path / "geometry.h5"
        self.faces = path / "faces.h5"
        self.layout = path / "layout.h5"
        self.case = path / "resolved-case.toml"
        self.arrays = path / "resolved-arrays.npz"
        self._fields = path / "fields"
        self._checkpoints = path / "checkpoints"
        self._lock: int | None = None

    def table(self, name: str) -> Path:
        return self.path / f"{name}.csv"

    def fields(self, index: int) -> Path:
        return self._fields / f"{index:06d}.h5"

    def checkpoint(self, step: int) -> Path:
        return self._checkpoints / f"step-{step:08d}.h5"

    def stored_fields(self) -> list[Path]:
        return _listed(self._fields, r"\d+\.h5")

    def checkpoints(self) -> list[Path]:
        """Oldest first."""
        return _listed(self._checkpoints, r"step-\d+\.h5")

    def read_summary(self) -> dict[str, Any]:
        """Empty if there is none."""
        try:
            summary = json.loads(self.summary.read_text(encoding="utf-8"))
            version = int(summary["format_version"])
        except (OSError, ValueError, LookupError, TypeError):
            return {}
        check_version(self.summary, version)
        return summary

    def exists(self) -> bool:
        with writing(self.path):
            return self.path.exists()

    def holds_results(self) -> bool:
        with writing(self.path):
            return any(not path.name.endswith(PARTIAL) for path in self._ours())

    def clear(self) -> None:
        """Removes what a run writes, but for its summary. A kill midway leaves no checkpoint without its tables."""
        with writing(self.path):
            for path in self._ours():
                if path != self.summary:
                    path.unlink()

    def prepare(self) -> None:
        with writing(self.path):
            for folder in (self._fields, self._checkpoints):
                folder.mkdir(exist_ok=True)
            for path in self._ours():
                if path.name.endswith(PARTIAL):
                    path.unlink()

    def lock(self) -> None:
        """Makes the folder and holds it. The system drops the lock when the process ends, however it ends."""
        if self._lock is not None:
            return None
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        deadline = time.monotonic() + _PATIENCE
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
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _ours(self) -> list[Path]:
        rest = [
            *map(self.table, TABLES),
            self.xdmf,
            self.report,
            self.geometry,
            self.faces,
            self.layout,
            self.case,
            self.arrays,
        ]
        paths = [
            self.summary,
            *_listed(self._checkpoints, r"step-\d+\.h5.*"),
            *_listed(self._fields, r"\d+\.h5.*"),
            *rest,
        ]
        paths += [path.with_name(path.name + PARTIAL) for path in (self.summary, *rest)]
        return [path for path in paths if path.exists()]


def _listed(folder: Path, pattern: str) -> list[Path]:
    with suppress(FileNotFoundError, NotADirectoryError):
        return sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name))
    return []
