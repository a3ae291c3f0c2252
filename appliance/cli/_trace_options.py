"""The options that say how to read a trace, for every command that takes one."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from appliance.recording.trace import ReadOptions


def trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which gets them as one argument: `reading: ReadOptions`."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> None:
        command(reading=ReadOptions(), **arguments)

    return gather
