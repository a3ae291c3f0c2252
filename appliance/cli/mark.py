"""`pupilbox mark`."""

from __future__ import annotations

import re
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.core.errors import InputError
from appliance.services.control import send


def _field(given: str) -> tuple[str, str | float]:
    name, equals, value = given.partition("=")
    if not (name and equals):
        raise InputError(f"--field takes NAME=VALUE, such as contrast=0.3, not {given[:40]!r}.")
    if not re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", value):  # 007 is a name
        return name, value
    return name, float(value) if "." in value else int(value)


@click.command("mark")
@click.argument("text", nargs=-1, required=True)
@click.option(
    "--field", "fields", multiple=True, metavar="NAME=VALUE", help="A column for the analysis."
)
@options.socket_option
@options.json_option
def command(
    text: tuple[str, ...], fields: tuple[str, ...], socket_path: Path | None, as_json: bool
) -> None:
    """Put a marker in the running box's recording. In an analysis, TEXT is its condition."""
    result = send(socket_path, "mark", text=" ".join(text), fields=dict(map(_field, fields)))
    kept = "" if result["recorded"] else " The box is not recording, so no file holds it."
    options.report(result, as_json, f"Marked at {result['time_s']:.3f} s.{kept}")
