"""`pupilbox light abort`."""

from __future__ import annotations

import time
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.core.errors import InputError, RunError
from appliance.services.control import send


def abort(socket_path: Path | None) -> str:
    """End the daemon's protocol, and wait until it has. Return what to tell the user."""
    if "light" not in send(socket_path, "status"):
        raise InputError("The running box has no light: its rig file has no light section.")
    if not send(socket_path, "light_abort")["aborted"]:
        return "No protocol is running."
    while (light := send(socket_path, "status")["light"])["protocol"]["state"] == "running":
        if light["state"] == "unknown":
            fault = send(socket_path, "status")["faults"].get("light")
            raise RunError(f"The protocol is aborted. {fault or 'The light may still be on.'}")
        time.sleep(0.1)
    if light["state"] not in ("dark", None):
        raise RunError(f"The protocol has ended. {light['protocol']['message']}")
    return "The protocol is aborted, and the light is dark."


@click.command("abort")
@options.socket_option
def command(socket_path: Path | None) -> None:
    """End the running box's protocol, and darken the light."""
    click.echo(abort(socket_path))
