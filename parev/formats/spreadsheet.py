"""Numbers as spreadsheets write them. A file is read whole, so that one cell can show another's decimal mark."""

import re
from collections.abc import Sequence

_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:\{0}\d{{3}})+"
_ERROR = re.compile(r"#[¡¿]?\w[\w/ .]* ?[!?]|#\w/\w|#(?:NV|NA|ND|YOK|GETTING_DATA|HIÁNYZIK|ERROR|REF|VALUE|NUM)|#{2,}")


def _leading_number(text: str) -> tuple[str, str]:
    found = re.match(r"([+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?)(.*)", re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", text))
    return (found[1], found[2]) if found else ("", text)


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """Return the decimal mark that a file's numbers prove, else the one that its delimiter implies, else None."""
    proven = set()
    for digits, _ in map(_leading_number, cells):
        marks = [character for character in digits if character in ".,"]
        if len(set(marks)) == 2:
            proven.add(marks[-1])
        elif len(marks) == 1 and not re.fullmatch(_GROUPED.format(marks[0]), digits):
            proven.add(marks[0])
    return proven.pop() if len(proven) == 1 else "." if delimiter == "," and not proven else None


def plain_number(text: str, mark: str | None, delimiter: str) -> str:
    """Return a cell's number with a decimal point and no grouping, followed by its unit if it has one."""
    digits, unit = _leading_number(text.replace("−", "-"))
    if mark is None:
        doubtful = ".," if delimiter == ";" else ","
        if any(digits.count(c) == 1 and re.fullmatch(_GROUPED.format(c), digits) for c in doubtful):
            raise ValueError(f"in '{text}' the mark could set off thousands or decimals; write the number without it")
        mark = "," if digits.count(",") == 1 and digits.rfind(",") > digits.rfind(".") or digits.count(".") > 1 else "."
    grouping = "," if mark == "." else "."
    if grouping in digits and not re.fullmatch(_GROUPED.format(grouping), digits.partition(mark)[0]):
        raise ValueError(f"cannot read the number '{text}'; write it with a decimal point and no grouping")
    return digits.replace(grouping, "").replace(mark, ".") + unit


def is_error(text: str) -> bool:
    """Return whether a cell is what a spreadsheet, in any language, shows for a failed formula or a narrow column."""
    return bool(_ERROR.fullmatch(text)) and text == text.upper()
