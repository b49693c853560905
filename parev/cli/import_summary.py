"""What `parev check` says about an import: what was taken, what was left, and what is refused."""

import textwrap

from parev.case.import_schema import PARTS
from parev.case.imported import Imported

_WIDTH = 118


def describe_import(imported: Imported) -> str:
    """Return the verdicts on a model's keywords, each name once under each heading."""
    refused = [refusal.name for refusal in imported.refusals]
    taken = {part: [name for name in imported.taken.get(part, []) if name not in refused] for part in PARTS}
    lines = [f"Taken from {imported.name}:", *(_listed(names, f"{part}:") for part, names in taken.items() if names)]
    for heading, names in (
        ("Left, since they cannot change the answer:", imported.harmless),
        ("Left, since their parts are not taken:", imported.not_taken),
        ("Left, since the case's own keys replace them:", imported.replaced),
    ):
        lines += [heading, _listed(names)] if names else []
    return "\n".join([*lines, *(["Refused:", _listed(refused)] if refused else ["Refused: nothing"])])


def _listed(names: list[str], label: str = "") -> str:
    start = f"  {label:13}" if label else "  "
    text = ", ".join(dict.fromkeys(names))
    return textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start), break_on_hyphens=False)
