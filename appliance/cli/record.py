"""`pupilbox record`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from appliance.cli import _options as options
from appliance.cli._state import troubles
from appliance.core.errors import RunError
from appliance.export.subject import Subject, subject_of
from appliance.services.control import send


@click.group("record")
def command() -> None:
    """Start and stop the running box's recording."""


@command.command("start")
@click.option("--name", metavar="TEXT", help="Ends the folder's name. Default: the subject.")
@click.option("--subject", metavar="ID", help="Kept in the recording, as are the next three.")
@click.option("--species", metavar="NAME", help="Default: the profile's.")
@click.option("--sex", metavar="M|F|O|U", help="Male, female, other or unknown.")
@click.option("--age", metavar="AGE", help="Such as P90D, '12 weeks' or '25 years'.")
@options.socket_option
@options.json_option
def start(
    name: str | None,
    subject: str | None,
    species: str | None,
    sex: str | None,
    age: str | None,
    socket_path: Path | None,
    as_json: bool,
) -> None:
    """Record into a new folder. This does not arm the box."""
    _check(Subject(subject, species, sex, age), socket_path)
    details: dict[str, Any] = {"id": subject, "species": species, "sex": sex, "age": age}
    result = send(socket_path, "record_start", name=name or subject, **details)
    status = send(socket_path, "status")
    lines = [f"Recording to {result['recording']}"]
    if not status["armed"]:
        lines.append("The box is disarmed. For triggers: pupilbox arm")
    lines += troubles(status)
    options.report(result, as_json, "\n".join(lines))


def _check(who: Subject, socket_path: Path | None) -> None:
    """Refuse now what an export would refuse months later."""
    if who.sex or who.age:
        subject_of({"profile": send(socket_path, "settings")["profile_values"]}, who)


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
