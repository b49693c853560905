"""The few steps on which grids are compared, and the search for steps that are short enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parev.adaptation.series import Series
from parev.adaptation.versions import Stepping, Versions
from parev.arrays import Array
from parev.build.timing import listed_times
from parev.case.case import Case

_GROWTH = 2.05  # of the time since the last change, in one step
_BEND = 0.05  # how far from straight a series may be within one step, as a share of its scale
_TIGHTENING = 8  # of max_error, which halves the steps of a second-order scheme
_LEVELS = 6
_SHORTENING = 3  # of fixed steps
_FIXED_LEVELS = 3
_REMAINDER = 0.6  # of the last difference between levels: the error that the tighter one still has
_ACCEPTED = 0.5  # of the accuracy: the error that the case's own steps may have
_AIMED_AT = 0.25


@dataclass(frozen=True)
class TimeChoice:
    stepping: Stepping
    errors: Array  # by series, as shares


def few_steps(versions: Versions, own: Series, changes: Array) -> Stepping:
    """Return steps that grow after each change, unless data vary in between. A grid's error hardly depends on them."""
    time = versions.written.time
    if time.steady:
        return {}
    periods = list(_periods(versions, own, changes))
    kept = [end for times in periods for end in (times[1:] if versions.has_formula_in_time else _thinned(own, times))]
    is_damped = not versions.has_formula_in_time or versions.written.model.water_table == "standard"
    times = versions.written_times(np.array(kept))
    return {
        "time": {"scheme": "backward-euler" if is_damped else "tr-bdf2", "step": times[-1]}
        | dict.fromkeys(("max_error", "max_step", "implicit_weight")),
        "output": {"table_times": times, "times": [], "every": None},
    }


def own_steps(versions: Versions, own: Series, changes: Array) -> Stepping:
    """Return the case's own steps. If they adapt, the tables get fixed times, from the first step after each change on.

    On fine cells, adaptive steps begin far shorter, before the wells' indices can hold.
    """
    if not versions.written.time.max_error or versions.written.output.rows == "listed":
        return {}
    times = np.concatenate([times[1:] for times in _periods(versions, own, changes)])
    return {"output": {"table_times": versions.written_times(times), "rows": "listed"}}


def _periods(versions: Versions, own: Series, changes: Array) -> Iterator[Array]:
    """Yield the start of each period between changes, and the times in it at which the error counts."""
    time = versions.written.time
    assert time.end and time.step
    starts = np.unique([0.0, *changes[(changes > 0) & (changes < time.end)], time.end])
    for start, end in zip(starts, starts[1:]):
        times = own.times[(own.times > start * (1 + 1e-9)) & (own.times < end * (1 - 1e-9))]
        if versions.written.output.rows == "listed" and time.max_error:
            times = times[np.isin(times, listed_times(versions.written))]
        elif time.max_error:
            ladder = start + time.step * 2.0 ** np.arange(np.log2((end - start) / time.step) - 0.3)
            is_listed = np.isin(times, listed_times(versions.written))
            is_listed |= versions.has_formula_in_time & (times > start + time.step)
            times = np.union1d(times[is_listed | (times > ladder.max(initial=end - start) / 8 + start * 7 / 8)], ladder)
            times = times[np.diff(times, prepend=start) > 1e-6 * (times - start)]
        yield np.r_[start, times, end]


def _thinned(own: Series, times: Array) -> list[float]:
    """Return the ends of the steps to keep, of those in one period."""
    shares = np.transpose([np.interp(times, own.times, values) for values in own.values.T]) / own.scales.clip(1e-300)
    kept = [1]
    for n in range(2, len(times) - 1):
        last = kept[-1]
        between = slice(last, n + 2)
        along = ((times[between] - times[last]) / (times[n + 1] - times[last]))[:, None]
        bend = np.abs(shares[between] - (1 - along) * shares[last] - along * shares[n + 1])
        if times[n + 1] - times[0] > _GROWTH * (times[last] - times[0]) or (bend > _BEND).any():
            kept.append(n)
    return list(times[np.union1d(kept, len(times) - 1)])


def choose_steps(
    versions: Versions, own_keys: Stepping, run: Callable[[Stepping], Series], accuracy: float
) -> TimeChoice:
    """Return the case's own steps if they will do, or else shorter ones. `run` runs one grid with any steps."""
    case = versions.written
    if case.time.steady:
        return TimeChoice({}, np.zeros(1))
    whole = own = run(own_keys)
    if case.output.rows == "listed":
        own = whole.at(np.union1d(0, listed_times(case).clip(max=whole.times[-1])))
    elif own_keys:
        own = whole.at(np.append(0, np.multiply(own_keys["output"]["table_times"], case.units.scale("time"))))
    tightened = list(_ever_shorter(case, own, accuracy))
    output: dict[str, object] = {"table_times": versions.written_times(own.times), "rows": "listed"}
    levels: list[tuple[Stepping, Series]] = [(own_keys, whole)]
    for level, keys in enumerate(tightened):
        stepping: Stepping = {"time": keys, "output": output}
        last = run(stepping)
        before = levels[-1][1].at(own.times)
        # Two levels with nearly the same steps say nothing about the error, unless no level has more.
        is_telling = len(last.times) > 1.15 * len(levels[-1][1].times) or keys is tightened[-1]
        is_telling |= not level and keys["scheme"] != case.time.scheme
        levels.append((stepping, last))
        scaled = last.at(own.times)
        remainder = _REMAINDER * scaled.shares(last.less(before)).max(axis=0)
        choices = [
            TimeChoice(stepping, scaled.shares(last.less(series.at(own.times))).max(axis=0) + remainder)
            for stepping, series in levels
        ]
        for n, choice in enumerate(choices if is_telling else ()):
            if choice.errors.max() <= accuracy * (_AIMED_AT if n else _ACCEPTED):
                return choice
    return choices[-1]


def _ever_shorter(case: Case, own: Series, accuracy: float) -> Iterator[dict[str, object]]:
    """Yield keys of [time]. The steps adapt, unless cells wet again: those jump, however short the step is."""
    assert case.time.step
    per_time, per_pressure = (1 / case.units.scale(kind) for kind in ("time", "pressure"))
    is_standard = case.model.water_table == "standard"
    scheme: dict[str, object] = {"scheme": "backward-euler" if is_standard else "tr-bdf2", "implicit_weight": None}
    if is_standard and case.model.wetting:
        longest = min(case.time.step, np.diff(own.times).max())
        for level in range(1, _FIXED_LEVELS + 1):
            yield scheme | {"step": float(f"{longest / _SHORTENING**level * per_time:.2g}"), "max_error": None}
        return
    first = float(f"{min(case.time.step, own.times[1]) / 64 * per_time:.2g}")
    allowed = min(accuracy * own.scales[~own.is_rate].max() / 2, (case.time.max_error or np.inf) / _TIGHTENING) or 1.0
    for level in range(_LEVELS):
        yield scheme | {"step": first, "max_error": float(f"{allowed / _TIGHTENING**level * per_pressure:.2g}")}
