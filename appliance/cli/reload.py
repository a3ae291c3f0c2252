"""`pupilbox reload`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli._state import reloaded
from appliance.services.control import send


@click.command("reload")
@options.socket_option
@options.json_option
def command(socket_path: Path | None, as_json: bool) -> None:
    """Apply edits to the running box's rig file and profile. Wrong ones are refused."""
    status = send(socket_path, "reload")
    options.report(status, as_json, reloaded(status))
