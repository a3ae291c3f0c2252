"""Options and printing that several commands share."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from appliance.config.installed import locate_profile
from appliance.config.profile import BUILT_IN, load_profile
from appliance.config.vision import parse_region

Item = TypeVar("Item")
Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)


class Positive(click.ParamType[float]):
    """A finite number above zero."""

    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number: float = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a number above 0.", param, ctx)
        return number


def _region(ctx: click.Context, param: click.Parameter, text: str | None) -> object:
    try:
        return None if text is None else parse_region(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from error


def profile_option(default: str | None = None) -> Callable[[Command], Command]:
    """Return the `--profile` option, which gives the loaded profile."""
    need: dict[str, Any] = (
        {"default": default, "show_default": True} if default else {"required": True}
    )
    return click.option(
        "--profile",
        metavar="NAME|FILE",
        callback=lambda ctx, param, name: load_profile(locate_profile(name)),
        help=f"A YAML file, or one of: {', '.join(BUILT_IN)}.",
        **need,
    )


roi_option = click.option(
    "--roi", metavar="X,Y,W,H", callback=_region, help="Look only in this region, in pixels."
)
out_option = click.option(
    "--out", type=PATH, required=True, metavar="DIR", help="A new folder for the result."
)
socket_option = click.option(
    "--socket", "socket_path", type=PATH, help="The box's socket, if several boxes are running."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
seconds_option = click.option("--seconds", type=Positive(), help="Stop after this long.")
port_option = click.option(
    "--port", type=click.IntRange(0, 65535), help="The page's port; 0 is any free one."
)


def report(figures: Mapping[str, Any], as_json: bool, text: str) -> None:
    """Print a command's result."""
    click.echo(json.dumps(figures, indent=2) if as_json else text)


def counted(counts: Mapping[str, int]) -> str:
    """Return counts as "3 peak, 2 trough"."""
    return ", ".join(f"{count} {name}" for name, count in sorted(counts.items())) or "none"


def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield `items`; if that takes a while, show how far it is on the error stream."""
    live = sys.stderr.isatty()
    every_s = 0.25 if live else 10
    next_s, shown = time.monotonic() + every_s, False
    try:
        for done, item in enumerate(items):
            if time.monotonic() > next_s:
                share = f" of {total} ({100 * done // total} %)" if done <= total > 0 else ""
                click.echo(f"{chr(13) * live}{label}: {done}{share}", err=True, nl=not live)
                next_s, shown = time.monotonic() + every_s, True
            yield item
    finally:
        if live and shown:
            click.echo("\r\x1b[K", err=True, nl=False)
