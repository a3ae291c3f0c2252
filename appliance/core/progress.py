"""Lets long work show its progress, without knowing how a command prints it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

Progress = Callable[[Iterable[Any], int], Iterator[Any]]
"""Wraps a long sequence, given its expected length."""


def no_progress(items: Iterable[Any], total: int) -> Iterator[Any]:
    """Return the items, and show no progress."""
    return iter(items)
