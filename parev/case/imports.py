"""Expands a case's [import] into ordinary keys, and applies the overrides. Nothing here is collective.

An importer is a module with a function `import_model(folder, written, parts) -> Imported`. It reads the model that the
path `written` names from `folder`, and raises ValueError if there is none.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from parev.case.context import parse_context
from parev.case.import_merge import Merge
from parev.case.import_schema import Import
from parev.case.input_errors import InputErrors
from parev.case.input_file import InputFile
from parev.case.overrides import override
from parev.case.validation import Validator
from parev.errors import CaseError

# The importer for each key of [import]. They build on this package, so it knows them only by name.
IMPORTERS = {
    "eclipse": "parev.readers.eclipse",
    "modflow": "parev.readers.modflow",
}


def complete_input(input_file: InputFile, overrides: Mapping[str, Any]) -> None:
    """Replace [import] by what it takes, under the case's own keys, and set the overrides on top of both.

    Raise CaseError with all that the import refuses. `input_file.imported` then still holds the verdicts.
    """
    of_import = [key for key in overrides if key.partition(".")[0].strip().lower() == "import"]
    for key in of_import:
        override(input_file, key, overrides[key])
    merge = _import(input_file) if "import" in input_file.tables else None
    for key, value in overrides.items():
        if key not in of_import:
            override(input_file, key, value)
    if merge:
        merge.finish()


def _import(input_file: InputFile) -> Merge:
    errors = InputErrors(input_file)
    table: Import = Validator(input_file, parse_context(input_file), errors).read_table(Import, "import")
    errors.raise_any()
    importer = import_module(IMPORTERS[table.format])
    try:
        imported = importer.import_model(input_file.folder, getattr(table, table.format), table.parts)
    except ValueError as error:
        raise CaseError(f"{input_file.place('import', table.format)}: {error}") from None
    del input_file.tables["import"]
    input_file.imported = imported
    input_file.merged_files += imported.files
    return Merge(input_file, imported)
