"""`pupilbox disarm`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.services.control import send


@click.command("disarm")
@options.socket_option
@options.json_option
def command(socket_path: Path | None, as_json: bool) -> None:
    """Stop the running box's triggers. A recording goes on."""
    options.report(send(socket_path, "disarm"), as_json, "Disarmed.")
