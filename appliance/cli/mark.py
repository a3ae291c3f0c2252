"""`pupilbox mark`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.services.control import send


@click.command("mark")
@click.argument("text", nargs=-1, required=True)
@options.socket_option
@options.json_option
def command(text: tuple[str, ...], socket_path: Path | None, as_json: bool) -> None:
    """Put a text marker in the running box's recording."""
    result = send(socket_path, "mark", text=" ".join(text))
    kept = "" if result["recorded"] else " The box is not recording, so no file holds it."
    options.report(result, as_json, f"Marked at {result['time_s']:.3f} s.{kept}")
