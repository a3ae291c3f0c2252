"""What the analysis commands share. It loads no analysis library, so that help always works."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from appliance.cli._options import PATH, Positive
from appliance.core.errors import InputError
from appliance.tasks.study import Study, read_study
from hw.errors import require

_CLEANING: dict[str, tuple[str, Any, str]] = {
    "blink_speed_per_s": (
        "--blink-speed",
        click.FloatRange(0, 1000),
        "A change faster than this, in pupil sizes a second, is a blink. 0 turns this off. "
        "Default: 4.",
    ),
    "margin_s": ("--margin", click.FloatRange(0, 10), "Seconds removed on each side of a blink."),
    "max_gap_s": ("--max-gap", click.FloatRange(0), "The longest gap to bridge. Default: 1 s."),
    "median_s": ("--median", Positive(), "A running median this many seconds wide."),
    "savgol_s": ("--savgol", Positive(), "A Savitzky-Golay filter this many seconds wide."),
    "highpass_hz": ("--highpass", Positive(), "A zero-phase Butterworth high-pass, in Hz."),
    "lowpass_hz": ("--lowpass", Positive(), "A zero-phase Butterworth low-pass, in Hz."),
    "rate_hz": ("--rate", Positive(), "Resample to this rate, in Hz."),
}

out_option = click.option(
    "--out", type=PATH, required=True, metavar="DIR", help="A folder for the report and tables."
)
study_option = click.option(
    "--study",
    "table",
    type=PATH,
    metavar="CSV",
    help="In place of inputs: a table with path and subject, and perhaps session and group.",
)
contrast_option = click.option(
    "--contrast",
    "contrasts",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="Test A minus B, in place of the usual contrasts. Can be repeated.",
)


def cleaning_options(*leave_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the options to a command, which gets those that were given as `cleaning`, a dict."""
    names = [name for name in _CLEANING if name not in leave_out]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gather(**arguments: Any) -> None:
            given = {name: v for name in names if (v := arguments.pop(name)) is not None}
            if given.get("blink_speed_per_s") == 0:
                given["blink_speed_per_s"] = None
            command(cleaning=given, **arguments)

        decorated: Callable[..., None] = gather
        for name in reversed(names):
            flag, kind, text = _CLEANING[name]
            decorated = click.option(flag, name, type=kind, metavar="N", help=text)(decorated)
        return decorated

    return decorate


def require_analysis() -> None:
    """Say how to install the libraries, before any work is done."""
    for module in ("pandas", "matplotlib"):
        require(module, "analysis")


def inputs_option(metavar: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the inputs and `--study` to a command, which gets `inputs` and `table`."""
    paths = click.argument("inputs", type=PATH, nargs=-1, metavar=f"[{metavar}]...")
    return lambda command: paths(study_option(command))


def study_of(inputs: Sequence[Path], table: Path | None) -> Study:
    """Return the study in a table, or of the inputs. A command takes one or the other."""
    if bool(inputs) == bool(table):
        raise click.UsageError(
            "Give either inputs or --study, not both." if table else "Give an input, or --study."
        )
    return read_study(table) if table else Study.of(inputs)


def no_repeats(inputs: Sequence[Path]) -> None:
    """Refuse an input that is given twice, which would count as twice the evidence."""
    seen = set()
    for path in inputs:
        if (place := path.resolve()) in seen:
            raise InputError(f"{path} is given twice. Give each input once.")
        seen.add(place)


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
