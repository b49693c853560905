"""How a run, a fit or an adaptation was asked for, and what that allows it to do to its folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parev.case.case import Case
from parev.errors import CaseError
from parev.output.folder import Folder
from parev.output.inputs import check_inputs_are_safe, inputs_among


@dataclass(frozen=True)
class Request:
    """See `parev.run` for the fields."""

    folder: Path
    restart: bool = False
    overwrite: bool = False
    until: Any = None
    walltime: Any = None
    quiet: bool = False
    advises: bool = True  # whether to print the warnings of the set-up


def default_folder(case: Case, suffix: str = ".out") -> Path:
    """Return the results folder of a case for which none was named."""
    return Path((case.input.path.stem if case.input.path else "case") + suffix)


def read_option(name: str, value: Any, read: Callable[[Any], float]) -> float | None:
    """Return an option that is a time, in seconds."""
    try:
        result = None if value is None else read(value.item() if hasattr(value, "item") else value)
    except ValueError as error:
        raise CaseError(f"--{name}: {error}") from None
    if result is not None and result < 0:
        raise CaseError(f"--{name}: is before the start; give a later time")
    return result


def lock_folder(case: Case, folder: Folder, request: Request, work: str = "run", own: Sequence[Path] = ()) -> None:
    """Lock the folder, and refuse to replace an input of the case. `own` are the work's files besides a run's."""
    if request.restart and request.overwrite:
        raise CaseError("--restart and --overwrite contradict each other; give one")
    folder.lock()
    check_inputs_are_safe(case, folder)
    for path in inputs_among(case, list(own)) if own else ():
        raise CaseError(f"{path}: is an input of this {work}, which would replace it; choose another folder with -o")


def holds_results(folder: Folder, can_restart: bool) -> CaseError:
    """Return the refusal of a folder whose results the request does not allow for."""
    cure = "go on with --restart, " * can_restart + "replace them with --overwrite"
    return CaseError(f"{folder.path}: already holds results; {cure}, or choose another folder with -o")
