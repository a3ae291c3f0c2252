"""`pupilbox arm`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli._state import troubles
from appliance.services.control import send


@click.command("arm")
@options.socket_option
@options.json_option
def command(socket_path: Path | None, as_json: bool) -> None:
    """Let the running box fire triggers."""
    result, status = send(socket_path, "arm"), send(socket_path, "status")
    lines = ["Armed."]
    if not status["recording"]:
        lines.append("Nothing is being recorded. To record: pupilbox record start")
    lines += troubles(status)
    options.report(result, as_json, "\n".join(lines))
