"""Finds the files that INCLUDE names, in decks and GRDECL files."""

import re
from pathlib import Path

from parev.formats.text import find_file

# Far above real use, so that files which include each other many times over are refused at once.
MAX_INCLUDE_DEPTH = 20
MAX_INCLUDES = 2_000


class Includes:
    """Follows the includes of one main file. `aliases` holds the folders that PATHS has named."""

    def __init__(self) -> None:
        self.aliases: dict[str, str] = {}
        self._count = 0

    def candidates(self, written: str, chain: tuple[Path, ...]) -> list[Path]:
        """Return the files that a path may name: from the main file's folder, and then from the including file's."""
        expanded = re.sub(r"\$([\w-]+)", lambda alias: self.aliases.get(alias[1], alias[0]), written)
        found: dict[Path, Path] = {}
        errors = []
        for folder in (chain[0].parent, chain[-1].parent):
            try:
                path = find_file(folder, expanded)
                found.setdefault(path.resolve(), path)
            except ValueError as error:
                errors.append(error)
        if not found and "$" in expanded:
            raise ValueError(f"'{written}' uses a name that PATHS has not given; add it to PATHS, above this line")
        if not found:
            raise ValueError(str(errors[0]).replace("the file that names it", chain[0].name))
        return list(found.values())

    def find(self, written: str, chain: tuple[Path, ...]) -> Path:
        """Return the file that the last of a chain of files includes, or raise ValueError."""
        path = self.candidates(written, chain)[0]
        self._count += 1
        if path.resolve() in [earlier.resolve() for earlier in chain]:
            raise ValueError(f"'{written}' includes itself; break the cycle")
        if len(chain) > MAX_INCLUDE_DEPTH or self._count > MAX_INCLUDES:
            raise ValueError(f"the limits are {MAX_INCLUDE_DEPTH} deep and {MAX_INCLUDES} files; merge some")
        return path
