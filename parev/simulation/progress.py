"""What a run shows while it goes: a bar on a terminal, and plain lines elsewhere."""

import time
from pathlib import Path
from typing import Any

from parev.case.case import Case
from parev.output.shortfalls import LOST, UNMET
from parev.parallel.launcher import prints_to_terminal
from parev.stepping.state import State
from parev.terminal import counted, say, warn

_LINES = 10  # in a whole run, when there is no terminal
_SILENCE = 30.0  # seconds, after which a line is printed anyway


class Progress:
    """Prints on rank 0 alone. Warnings are printed even if the run is `quiet`."""

    def __init__(self, case: Case, is_root: bool, quiet: bool) -> None:
        self._case = case
        self._is_root = is_root
        self._is_verbose = is_root and not quiet
        self._on_terminal = self._is_verbose and prints_to_terminal()
        self._bar: Any = None
        self._tenth = 0
        self._last_line = time.monotonic()

    def note(self, text: str) -> None:
        if self._is_verbose:
            say(text)

    def warn(self, text: str) -> None:
        if self._is_root:
            warn(text)

    def opening(self, summary: dict[str, Any]) -> None:
        self.note(self._case.title or self._case.input.name)
        counts = [
            (summary["cells"], "cell"),
            (summary["interface_faces"], "interface face"),
        ]
        if self._case.wells or not self._case.entries("pumping"):  # "0 wells" would deny those of a WEL package
            counts.append((len(self._case.wells), "well"))
        self.note(", ".join(counted(n, noun) for n, noun in [*counts, (summary["ranks"], "rank")]))
        if self._case.is_traced:
            when = self._case.units.show(self._case.steady_time, "time")
            self.note(f"The flow is the steady one for the rates and the data of time {when}; --at chooses another.")

    def step(self, state: State) -> None:
        if not self._is_verbose:
            return
        end = self._case.time.end or 1.0
        units = self._case.units
        tenth = int(_LINES * state.time / end + 1e-9)
        text = f"step {state.steps}, time {state.time / units.scale('time'):.6g} of {units.show(end, 'time')}"
        if self._on_terminal:
            self._bar = self._bar or _start_bar()
            self._bar.update(0, completed=state.time / end, description=text)
        elif tenth > self._tenth or time.monotonic() > self._last_line + _SILENCE:
            self._tenth = tenth
            self._last_line = time.monotonic()
            say(f"{state.time / end:5.0%}  {text}")

    def removed_cells(self, count: int) -> None:
        text = (
            f"the standard form has removed {counted(count, 'dry cell')}, whose stresses no longer"
            " act unless they pass to a wet cell below"
        )
        self.close()
        if count and self._case.simulation:
            self.note(f"As in MODFLOW, {text}.")
        elif count:
            self.warn(f'{self._case.input.place("model", "water_table")}: {text}; "newton" would keep them')

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def closing(self, summary: dict[str, Any], folder: Path) -> None:
        self.close()
        when = f"at time {summary['time']:.8g} {self._case.units.label('time')} after {summary['steps']} steps"
        self.note(
            f"{summary['status'].capitalize()} {'the steady state' if self._case.time.steady else when},"
            f" in {summary['seconds']['total']:.1f} s: {summary['newton_iterations']} Newton and"
            f" {summary['linear_iterations']} linear iterations, mass balance error {summary['mass_balance_error']:.1e}"
        )
        for name, solute in summary.get("solutes", {}).items():
            self.note(f"{name}: {solute['steps']:,} steps, mass balance error {solute['mass_balance_error']:.1e}")
        if summary.get("limited_faces"):
            self.note(
                f"To keep the solution within its data, {summary['limited_faces']:,} interface faces were limited."
            )
        unit = self._case.units.label("volume/time" if self._case.time.steady else "volume")
        if summary.get(UNMET):
            self.note(f"{summary[UNMET]:.6g} {unit} of the given pumping was not met, in cells that were dry or held.")
        if summary.get(LOST):
            self.note(f"{summary[LOST]:.6g} {unit} of water was lost from cells that dried, and is in no balance.")
        if "error_p" in summary:
            self.note(f"Against the exact solution: error_p {summary['error_p']:.4e}, error_u {summary['error_u']:.4e}")
        if summary["status"] == "stopped":
            self.note(f"It stopped {summary['reason']}. Go on with --restart.")
        self.note(f"Results are in {folder}; `parev report {folder}` draws them.")


def _start_bar() -> Any:
    from rich import console, progress

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.description}",
        progress.TimeRemainingColumn(),
        console=console.Console(force_terminal=True),
    )
    bar.add_task("", total=1.0)
    bar.start()
    return bar
