"""Errors that reach the user as one message, with no traceback."""

from __future__ import annotations

from collections.abc import Iterable


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the cause and the fix. Exit 2."""


class RunError(RuntimeError):
    """Work that began well could not be finished. Exit 1."""


class AddressError(InputError):
    """A port is taken, or an address is not this machine's. At boot, either can pass."""


def listed(names: Iterable[str], most: int = 12) -> str:
    """Return names for a message."""
    names = [name[:40] for name in names]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
