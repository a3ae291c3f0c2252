"""Errors that reach the user as one message, with no traceback."""

from __future__ import annotations


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the cause and the fix. Exit 2."""


class RunError(RuntimeError):
    """Work that began well could not be finished. Exit 1."""


class AddressError(InputError):
    """A port is taken, or an address is not this machine's. At boot, either can pass."""
