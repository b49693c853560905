"""`parev init`: listing and copying the bundled examples."""

import difflib
import re
import tomllib
from pathlib import Path

from parev.errors import CaseError
from parev.formats.eclipse import open_deck
from parev.output.files import writing
from parev.terminal import say, table

_FOLDER = Path(__file__).parent.parent / "examples"
_DATA_FILE = re.compile(r'^[^#\n]*\b(?:file|eclipse|modflow) = "(.*?)"', re.MULTILINE)


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def list_examples() -> None:
    """Print the name and title of each bundled example."""
    say("Examples; copy one with `parev init NAME [DIR]`:")
    say(table([[name, tomllib.loads(path.read_text("utf-8"))["title"]] for name, path in _examples().items()]))


def copy_example(name: str, folder: Path) -> None:
    """Copy an example and its data files into `folder`. Raise CaseError rather than replace a file that differs."""
    examples = _examples()
    if (case := examples.get(name.lower().removesuffix(".toml"))) is None:
        if name.lower().endswith((".data", ".nam")):
            raise CaseError(f"there is no example '{name}'; to start from that model, run parev init --from {name}")
        nearest = difflib.get_close_matches(name, examples, 1)
        raise CaseError(f"there is no example '{name}'; use {nearest[0] if nearest else ', '.join(examples)}")
    files = [case, *(_FOLDER / data for data in sorted(set(_DATA_FILE.findall(case.read_text("utf-8")))))]
    files += [included for file in files if file.suffix == ".DATA" for included in open_deck(file).files[1:]]
    names = [file.resolve().relative_to(_FOLDER.resolve()) for file in files]
    shown = ", ".join(str(folder / name.parts[0]) for name in names)
    # A simulation is its whole folder.
    names += [name.with_name(file.name) for name in names if name.suffix == ".nam" for file in _beside(name)]
    with writing(folder):
        for path in names:
            if (folder / path).exists() and (folder / path).read_bytes() != (_FOLDER / path).read_bytes():
                raise CaseError(
                    f"{folder / path}: exists and differs from the example; move it, or name another folder"
                )
        for path in names:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes((_FOLDER / path).read_bytes())
    verb = re.search(r"^# +parev (fit|adapt) ", case.read_text("utf-8"), re.MULTILINE)
    say(f"Wrote {shown}. Next: parev {verb[1] if verb else 'run'} {folder / case.name}")


def _beside(name: Path) -> list[Path]:
    return sorted(file for file in (_FOLDER / name).parent.iterdir() if file.is_file())
