"""The options that say how to read a trace, for every command that takes one."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from appliance.cli._options import Positive
from appliance.recording.importers.options import CHOICES
from appliance.recording.trace import ReadOptions


def _choice(name: str, text: str, flag: str = "") -> Any:
    choices = click.Choice(CHOICES[name], case_sensitive=False)
    return click.option(flag or f"--{name.replace('_', '-')}", name, type=choices, help=text)


def _column(name: str, text: str) -> Any:
    return click.option(
        f"--{name}-column", f"--{name}-variable", f"{name}_column", metavar="NAME", help=text
    )


_OPTIONS = (
    _choice("eye", "Which eye to use. Default: the one with more valid samples."),
    click.option("--fps", type=Positive(), help="The frame rate of a trace that has no times."),
    _choice("measure", "Whether sizes are diameters or areas, if the file does not say."),
    _choice("unit", "The size's unit, if the file does not say or has both."),
    click.option("--record", metavar="ID", help="Which record of a file that holds several."),
    _column("time", "The column or variable with the times. Give none to use --fps instead."),
    _choice("time_unit", "The unit of the times, if the file does not say."),
    _column("pupil", "The column of sizes. For DeepLabCut and SLEAP, the rim's points as A,B,C."),
    _column("x", "The column of horizontal gaze or pupil positions."),
    _column("y", "The column of vertical gaze or pupil positions."),
    _choice("gaze_unit", "The unit of the positions, if the file does not say."),
    _column("speed", "The column of running speeds."),
    click.option("--event-column", metavar="NAME", help="The column of labels that are events."),
)


def trace_options(
    command: Callable[..., None], format_flag: str = "--format"
) -> Callable[..., None]:
    """Add the options to a command, which gets them as one argument: `reading: ReadOptions`."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> None:
        names = [field.name for field in dataclasses.fields(ReadOptions)]
        given = {name: arguments.pop(name) for name in names if name != "as_recorded"}
        command(reading=ReadOptions(**given), **arguments)

    which = _choice("format", "The trace's format, if it is not recognised.", format_flag)
    for option in reversed((which, *_OPTIONS)):
        gather = option(gather)
    return gather
