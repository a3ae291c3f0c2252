"""`pupilbox record`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from appliance.cli import _options as options
from appliance.cli._state import troubles
from appliance.cli._subject_options import check_subject, subject_options
from appliance.core.errors import RunError
from appliance.services.control import send


@click.group("record")
def command() -> None:
    """Start and stop the running box's recording."""


@command.command("start")
@click.option("--name", metavar="TEXT", help="The end of the folder's name. Default: the subject.")
@subject_options
@options.socket_option
@options.json_option
def start(
    name: str | None, subject: dict[str, Any], socket_path: Path | None, as_json: bool
) -> None:
    """Record into a new folder. This does not arm the box."""
    if subject.keys() & {"sex", "age"}:
        check_subject(subject, send(socket_path, "settings")["profile_values"]["species"])
    result = send(socket_path, "record_start", name=name or subject.get("id"), **subject)
    status = send(socket_path, "status")
    lines = [f"Recording to {result['recording']}"]
    if not status["armed"]:
        lines.append("The box is disarmed. For triggers: pupilbox arm")
    lines += troubles(status)
    options.report(result, as_json, "\n".join(lines))


@command.command("stop")
@options.socket_option
@options.json_option
def stop(socket_path: Path | None, as_json: bool) -> None:
    """Finish the recording, and disarm the box."""
    result = send(socket_path, "record_stop")
    lines = [f"Saved {result['samples']} samples in {result['recording']}"]
    if result["disarmed"]:
        lines.append("The box is disarmed.")
    options.report(result, as_json, "\n".join(lines))
    if not result["complete"]:
        raise RunError(result["problem"])
