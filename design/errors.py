"""Failures that a user can act on. Each message names the cause and the remedy."""


class EcholessError(Exception):
    """Base of every failure that the command line reports without a traceback."""

    exit_status = 2


class InputError(EcholessError, ValueError):
    """A spec, file or argument cannot be used."""


class ToolError(EcholessError):
    """An outside tool is missing, broken or out of time."""


class CheckError(EcholessError):
    """A check failed: a mismatch, missed timing, or a design that does not fit."""

    exit_status = 1
