"""Which warnings about data files apply to a case."""

from parev.case.case import Case
from parev.formats.arrays import File
from parev.formats.grdecl_unread import FileWarning
from parev.parallel.communicator import Communicator


def file_warnings(case: Case, found: list[FileWarning], comm: Communicator) -> list[str]:
    """Return the warnings that any rank found, each once, except about arrays that the case does apply. Collective."""
    fields = [*(gridded.field for rock in case.rock for gridded in rock.values()), *case.other_fields()]
    files = [data for field in fields for data in field.data if isinstance(data, File)]
    named = {(file.path, (file.name or "").strip("/ ").upper()) for file in files}
    # The case may give these two in its own way, or from another file.
    given = {"ACTNUM"} if any("active" in rock for rock in case.rock) else set()
    given |= {"NTG"} if any(len(field.data) > 1 for field in fields) or "NTG" in {name for _, name in named} else set()
    return sorted(
        {
            text
            for warnings in comm.allgather_objects(found)
            for path, keyword, text in warnings
            if not keyword or (keyword not in given and named.isdisjoint({(path, keyword), (path, "")}))
        }
    )
