"""The errors that are reported to users, each with its exit status."""


class ParevError(Exception):
    """The base class of the errors that the command line prints as a message, without a traceback."""

    exit_status = 1


class CaseError(ParevError):
    """Bad input. The message names the file, the key and the cure. Several errors take one line each."""

    exit_status = 2


class SolverError(ParevError):
    """A time step could not be solved, even after it was shortened."""

    exit_status = 3


class OutputError(ParevError):
    """Results could not be written."""

    exit_status = 4
