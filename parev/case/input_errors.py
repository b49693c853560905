"""The errors and warnings found in a case."""

from parev.case.input_file import InputFile, KeyPath
from parev.errors import CaseError

_MAX_SHOWN = 50


class InputErrors:
    """Collects what is wrong with a case, to be raised all at once."""

    def __init__(self, input_file: InputFile) -> None:
        self.input_file = input_file
        self.messages: list[str] = []
        self.warnings = list(input_file.warnings)

    def add(self, path: KeyPath, message: str) -> None:
        """Record an error at a key. The message says what is wrong and how to correct it."""
        self.messages.append(f"{self.input_file.place(*path)}: {message}")

    def add_failure(self, path: KeyPath, error: ValueError | CaseError) -> None:
        """Record why the file that a key names could not be read. A CaseError has its own files and lines."""
        if isinstance(error, ValueError):
            self.add(path, str(error))
        else:
            self.messages += str(error).split("\n")

    def warn(self, path: KeyPath, message: str) -> None:
        """Record a warning at a key."""
        self.warnings.append(f"{self.input_file.place(*path)}: {message}")

    def raise_any(self) -> None:
        """Raise one CaseError with each distinct error on its own line, if there are any."""
        messages = list(dict.fromkeys(self.messages))
        if len(messages) > _MAX_SHOWN:
            messages[_MAX_SHOWN:] = [f"and {len(messages) - _MAX_SHOWN} more"]
        if messages:
            raise CaseError("\n".join(messages))
