"""The errors that users meet, each with its exit status."""


class ParevError(Exception):
    exit_status = 1


class CaseError(ParevError):
    """Bad input. The message names the file, the key and the cure; several faults stand on a line each."""

    exit_status = 2


class SolverError(ParevError):
    """A step that could not be solved, however much it was cut."""

    exit_status = 3


class OutputError(ParevError):
    """Results that could not be written."""

    exit_status = 4
