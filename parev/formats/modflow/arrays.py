"""Arrays given as CONSTANT, INTERNAL or OPEN/CLOSE, whole or by layer."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.eclipse.records import Location
from parev.formats.modflow.blocks import Block
from parev.formats.modflow.source import Folder, Line, Text, as_number, error_at, fortran_numbers, shown

_CONTROLS = ("CONSTANT", "INTERNAL", "OPEN/CLOSE")
_LINE_OF_WORDS = re.compile(r"""\n[ \t,]*(?![Nn][Aa][Nn]\b)["']?[A-Za-z_][^\n]*""")
_BINARY_HEADER = np.dtype([("step", "<i4", 2), ("times", "<f8", 2), ("text", "S16"), ("shape", "<i4", 3)])


class ArraySpec(NamedTuple):
    """What an array must be: its number of values in all, and the number of parts that LAYERED gives."""

    size: int
    layers: int = 1
    is_integer: bool = False
    has_gaps: bool = False  # whether it may hold NaN, which the caller then allows only in inactive cells


@dataclass
class GridArray:
    """An array's values, shape (size,), or the name of the array series that gives them."""

    line: Line
    values: Array
    sources: list[Text]  # by layer; without content unless the values are listed as text
    series: str | None = None

    def error(self, index: int, message: str) -> CaseError:
        """Return an error at the line of one value."""
        layer, place = divmod(index, len(self.values) // len(self.sources))
        return error_at(_line_of(self.sources[layer], place), message)


def _line_of(text: Text, place: int) -> Location:
    """Return the line that holds a value, or the last line if there are fewer."""
    location = text.location if text.location.line else text.below(1)
    for count, line in enumerate(text.content.split("\n")):
        if size := fortran_numbers(line, with_nan=True).size:
            location = text.below(count)
            place -= size
            if place < 0:
                break
    return location


def _is_numeric(word: str) -> bool:
    try:
        fortran_numbers(word, with_nan=True)
    except ValueError:
        return False
    return True


def _without_remark(text: Text, name: str, size: int) -> Text:
    """Return a text up to its first word that is no number. MODFLOW does not read on after the last value."""
    lines = text.content.split("\n")
    count = next((count for count, line in enumerate(lines) if not _is_numeric(line)), 0)
    words = re.findall(r"[^ \t,]+", lines[count])
    place = next((place for place, word in enumerate(words) if not _is_numeric(word)), len(words))
    kept = "\n".join([*lines[:count], " ".join(words[:place])])
    if fortran_numbers(kept, with_nan=True).size < size:
        raise error_at(
            text.below(count), f"{name} has the value {shown(''.join(words[place : place + 1]))}; give a number"
        )
    return Text(kept, text.location)


def _text_values(text: Text, name: str, size: int) -> tuple[Array, Text]:
    try:
        runs = fortran_numbers(text.content, with_nan=True)
    except ValueError:
        text = _without_remark(text, name, size)
        runs = fortran_numbers(text.content, with_nan=True)
    if runs.size != size:
        raise error_at(
            _line_of(text, size),
            f"{name} has {runs.size} values, but needs {size}; correct the values, the dimensions or LAYERED",
        )
    return runs.expanded(), text


def _binary_values(folder: Folder, control: Line, name: str, size: int, is_integer: bool) -> Array:
    """Return the values of a file of records, each of which has a header and holds a layer or all."""
    path = folder.find(control, 1)
    data = folder.read_bytes(path)
    kind = np.dtype("<i4" if is_integer else "<f8")
    records = []
    position = 0
    remaining = size
    while remaining:
        start = position + _BINARY_HEADER.itemsize
        shape = np.frombuffer(data, _BINARY_HEADER, 1, position)["shape"][0] if start <= len(data) else (0, 0)
        # MODFLOW does not mind the header of a lone record, and FloPy gives DELR or JA that of a whole layer.
        is_lone = len(data) == _BINARY_HEADER.itemsize + size * kind.itemsize
        count = size if is_lone else int(shape[0]) * int(shape[1])
        position = start + count * kind.itemsize
        if not 0 < count <= remaining or position > len(data):
            raise control.error(
                f"{path.name} does not hold the {size} values of {name}; write it again, with MODFLOW's header and "
                + ("4-byte integers" if is_integer else "double precision")
            )
        records.append(np.frombuffer(data, kind, count, start))
        remaining -= count
    values = np.concatenate(records, dtype=float)
    if np.isinf(values).any():
        raise control.error(f"{path.name} has a value of {name} that is infinite; write it again")
    return values


def _read_part(folder: Folder, control: Line, text: Text, name: str, spec: ArraySpec) -> tuple[Array, Text]:
    """Return the values that one control line gives, and their text."""
    kind = control.choice(0, f"the line that starts the values of {name}", _CONTROLS)
    if kind != "INTERNAL":
        _check_empty(text, f"{kind} takes no values below it; remove them, or use INTERNAL")
    source = Text("", control.location)
    if kind == "CONSTANT":
        return np.broadcast_to(control.number(1, name), spec.size), source
    keys = [word.upper() for word in control.words]
    first = 1 if kind == "INTERNAL" else 2
    # MODFLOW passes over a factor written as its older versions took it.
    if as_number(control.key(first)) not in (None, 1):
        raise control.error(f"{keys[first]} has no keyword before it; write FACTOR {keys[first]}, or move it down")
    factor = control.number(keys.index("FACTOR", first) + 1, "FACTOR") if "FACTOR" in keys[first:] else 1.0
    if kind == "OPEN/CLOSE" and "(BINARY)" in keys:
        values = _binary_values(folder, control, name, spec.size, spec.is_integer)
    else:
        listed = text if kind == "INTERNAL" else folder.read_external(control)
        values, source = _text_values(listed, name, spec.size)
    # MODFLOW takes a factor of zero for none.
    return values if factor in (0, 1) else values * factor, source


def _check_empty(text: Text, message: str) -> None:
    if text.content.strip() and (line := next(text.lines(), None)):
        raise line.error(message)


def _read_array(folder: Folder, line: Line, name: str, parts: list[tuple[Line, Text]], spec: ArraySpec) -> GridArray:
    part = spec._replace(size=spec.size // len(parts))
    values, sources = zip(*(_read_part(folder, control, text, name, part) for control, text in parts))
    array = GridArray(line, values[0] if len(parts) == 1 else np.concatenate(values), list(sources))
    if not spec.has_gaps and (is_gap := np.isnan(array.values)).any():
        raise array.error(int(is_gap.argmax()), f"{name} lacks a value here; give a number")
    if spec.is_integer:
        if (is_wrong := (array.values != np.floor(array.values)) | (abs(array.values) >= 2**31)).any():
            index = int(is_wrong.argmax())
            raise array.error(index, f"{name} has the value {array.values[index]:g}; give whole numbers")
        array.values = array.values.astype(np.int64)
    return array


def _headed_parts(block: Block) -> list[tuple[Line, Text]]:
    before, parts = (block.body if block.name == "TIME" else block.text()).split(_LINE_OF_WORDS)
    _check_empty(before, "these values belong to no array; put its name and INTERNAL above them")
    return parts


def read_bare_array(block: Block, name: str, size: int) -> Array:
    """Return the one array of a block that does not name it, shape (size,)."""
    parts = _headed_parts(block)
    if len(parts) != 1:
        raise block.header.error("this block must hold one array; give one CONSTANT, INTERNAL or OPEN/CLOSE")
    return _read_array(block.folder, block.header, name, parts, ArraySpec(size)).values


def read_arrays(block: Block, specs: Mapping[str, ArraySpec], required: tuple[str, ...] = ()) -> dict[str, GridArray]:
    """Return the arrays of a block by name."""
    parts = _headed_parts(block)
    arrays = {}
    place = 0
    while place < len(parts):
        line, text = parts[place]
        if line.key() in _CONTROLS:
            raise line.error(f"this {line.key()} belongs to no array; give one to an array, or one a layer if LAYERED")
        name = line.choice(0, "the array's name", tuple(specs))
        _check_empty(text, f"the values of {name} need a line before them; add INTERNAL")
        if line.key(1) == "NETCDF":
            raise line.error(
                f"{name} is in a NetCDF file, which is not read; write the model with text or binary arrays"
            )
        if line.key(1) == "TIMEARRAYSERIES" and block.name == "PERIOD" and not specs[name].is_integer:
            arrays[name] = GridArray(line, np.zeros(specs[name].size), [text], line.word(2, "the series' name").upper())
            place += 1
            continue
        count = specs[name].layers if line.key(1) == "LAYERED" else 1
        own = parts[place + 1 : place + 1 + count]
        given = next((k for k, (control, _) in enumerate(own) if control.key() in specs), len(own))
        if given < count:
            raise line.error(
                f"{name} has {given} of its {count} lines with CONSTANT, INTERNAL or OPEN/CLOSE; add the rest"
            )
        # A value such as N/A at the start of a line looks like a name, and must not be reported as a wrong count.
        for after, _ in parts[place + 2 : place + 2 + count]:
            if after.key() not in (*specs, *_CONTROLS):
                raise after.error(f"{shown(after.words[0])} is neither a number nor an array; use {', '.join(specs)}")
        arrays[name] = _read_array(block.folder, line, name, own, specs[name])
        place += 1 + count
    if missing := [name for name in required if name not in arrays]:
        raise block.header.error(f"the array {missing[0]} is missing; add it to this block")
    return arrays
