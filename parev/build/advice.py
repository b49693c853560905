"""Warnings about input that is allowed, but is more likely a slip."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from parev.build.domain import Domain
from parev.build.timing import time_settings
from parev.case.case import Case
from parev.case.input_file import KeyPath
from parev.discretization.interface import short_circuit_factors
from parev.grid.block import AXES
from parev.stepping.step_size import StepController

Warnings = Iterator[tuple[KeyPath, str]]

_MOST_ALIKE = 3  # warnings of one kind that are shown one by one
# A warning starts with "file:line: table.entry.key: ". Its kind keeps the table and the words that follow.
_PLACE = re.compile(r"^.*?: (\w+)[^:]*: (.*)", re.DOTALL)
_PARTICULARS = re.compile(r""" \(and [^)]*\)|\b[A-Z]{4,}\S*|'[^' ]*'|"[^"]*"|\S*[\d/]\S*|\S+\.\w+""")
_SHORT_CIRCUIT = 1.0  # a sub-face that adds more conductance than the rock beside it has
_FEW = 0.02  # of the non-matching sub-faces, or of the whole model's conductance
_ATMOSPHERE = 101325.0
# What real rock and fluids stay within, in SI.
_PERMEABILITY = (1e-24, 1e-6)
_FLUID = {
    "viscosity": (1e-6, 1e4, "viscosity"),
    "density": (0.05, 2.5e4, "density"),
    "compressibility": (0.0, 1.1e-5, "1/pressure"),
}


def advice(domain: Domain) -> list[str]:
    """Return all warnings about a case, each with its file and key. Collective."""
    case = domain.case
    found = [*_about_times(case), *_about_short_circuits(domain)]
    if not (case.is_linear or case.exact):
        found += [*_about_rock(domain), *_about_fluid(case), *_about_pressures(case)]
    placed = [f"{case.input.place(*path)}: {text}" for path, text in found]
    return _merge_alike([*case.warnings, *domain.local.warnings, *placed, *_about_missed_data(domain)])


def _merge_alike(warnings: list[str]) -> list[str]:
    """Keep the first of the warnings that differ only in their place, names and numbers, and count the rest."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for warning in dict.fromkeys(warnings):
        kinds[_PARTICULARS.sub("", _PLACE.sub(r"\1 \2", warning))].append(warning)
    merged = []
    for first, *rest in kinds.values():
        merged += (
            [first, *rest]
            if len(rest) < _MOST_ALIKE
            else [f"{first} (and {len(rest):,} more like it: {len(rest) + 1:,} in all)"]
        )
    return merged


def _about_missed_data(domain: Domain) -> list[str]:
    case = domain.case
    if case.time.steady or case.time.max_error or not any(field.varies_in_time for field in case.other_fields()):
        return []
    data = domain.time_data
    controller = StepController(time_settings(case, data), np.append(domain.wells.schedule.times, data.jumps[:, 0]))
    step = case.units.show(controller.base_step, "time")
    return [
        f"{field.place}: changes too fast for the step of {step}, most of all near time"
        f" {case.units.show(time, 'time')}, so the run misses some of it; shorten time.step, or set"
        " time.max_error"
        for field, time in data.missed(controller.breakpoints, controller.base_step).items()
    ]


def _about_times(case: Case) -> Warnings:
    time = case.time
    if not time.steady and time.step and time.end and time.step > time.end * (1 + 1e-9):
        step, end = (case.units.show(value, "time") for value in (time.step, time.end))
        yield ("time", "step"), f"{step} is longer than the run, {end}; check its unit"
    if time.max_error and case.model.wetting and case.model.water_table == "standard":
        text = "a cell that wets again jumps to its head, so the steps may become very many"
        yield ("time", "max_error"), f'{text}; remove it, or set model.water_table = "newton"'
    for n, well in enumerate(case.wells):
        if not well.is_given and well.schedule[0].time > (case.steady_time if time.steady else time.end or 0):
            text = "starts after the run's end, so the well never opens; check the unit of its times"
            yield ("well", n, "schedule"), text


def _about_short_circuits(domain: Domain) -> Warnings:
    case = domain.case
    if case.model.interface != "two-point":
        return
    mesh = domain.mesh
    mobility = domain.local.rock.mobility(case.fluid.viscosity)
    faces, added, factors = short_circuit_factors(mesh, domain.connections.transmissibility, mobility)
    is_short = (factors > _SHORT_CIRCUIT).any(axis=1)
    num_short, num_skewed = domain.comm.sum(np.array([is_short.sum(), len(faces)]))
    of_rock = domain.comm.sum([mesh.volumes(mesh.owned) @ k[mesh.owned] for k in mobility.diagonal])
    of_short_circuits = domain.comm.sum((added * (factors > _SHORT_CIRCUIT)).sum(axis=0))
    if num_short <= _FEW * num_skewed and (of_short_circuits <= _FEW * of_rock).all():
        return
    worst = []
    if len(faces):
        n, axis = np.unravel_index(factors.argmax(), factors.shape)
        center = mesh.face_centers(faces[n : n + 1])[0].tolist()
        worst = [(float(f"{factors[n, axis]:.9g}"), center, AXES[axis], AXES[mesh.face_axes()[faces[n]]])]
    _, center, along, across = max(found for part in domain.comm.allgather_objects(worst) for found in part)
    text = (
        f'"two-point" fluxes short-circuit the flow at {num_short:,} of {num_skewed:,} non-matching sub-faces, worst'
        f" along {along} at {case.units.show_point(center)}, since the cells there are flat or the rock is layered."
        f" Give blocks that touch across {across} the same grid lines along {along}, or make a refinement reach"
        f' through the whole model along {across}, or use model.interface = "consistent"'
    )
    yield ("model", "interface"), text


def _about_rock(domain: Domain) -> Warnings:
    largest = domain.comm.allgather(max(k.max(initial=0) for k in domain.owned_rock.permeability.diagonal)).max()
    if not _PERMEABILITY[0] <= largest <= _PERMEABILITY[1]:
        value = domain.case.units.show(largest, "permeability")
        yield ("rock", "permeability"), f"its largest value, {value}, is no real rock's; check its unit"


def _about_fluid(case: Case) -> Warnings:
    show = case.units.show
    for key, (low, high, kind) in _FLUID.items():
        if not low <= (value := getattr(case.written_fluid, key)) <= high:
            yield ("fluid", key), f"{show(value, kind)} is no usual fluid's; check its unit"
    if isinstance(gravity := case.model.gravity, list) and any(gravity) and not 9 < np.linalg.norm(gravity) < 10.5:
        yield (
            ("model", "gravity"),
            f"{show(float(np.linalg.norm(gravity)), 'gravity')} is not the Earth's; check its unit",
        )


def _about_pressures(case: Case) -> Warnings:
    pressures: dict[KeyPath, float | None] = {("fluid", "reference_pressure"): case.fluid.reference_pressure or None}
    entries: list[tuple[KeyPath, Any]] = [(("boundary", n), entry) for n, entry in enumerate(case.boundaries)]
    for path, entry in [(("initial",), case.initial), *entries]:
        if entry and (field := entry.pressure) and not (field.has_formula or field.data):
            pressures[(*path, "pressure")] = field.factor
    for n, well in enumerate(case.wells):
        pressures["well", n, "bhp"] = min((c.bhp for c in (well, *well.schedule) if c.bhp is not None), default=None)
    for key_path, pressure in pressures.items():
        if pressure is not None and not 0.1 * _ATMOSPHERE <= pressure <= 1e9:
            yield key_path, f"{case.units.show(pressure, 'pressure')} is an unlikely absolute pressure; check its unit"
