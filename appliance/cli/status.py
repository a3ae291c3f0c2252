"""`pupilbox status`."""

from __future__ import annotations

import contextlib
import json
import sys
from pathlib import Path
from time import sleep

import click

from appliance.cli import _options as options
from appliance.cli._state import describe
from appliance.core.errors import RunError
from appliance.services.control import send

_EVERY_S, _PATIENCE_S = 0.5, 2


@click.command("status")
@click.option("--watch", is_flag=True, help="Keep it up to date, until Ctrl-C.")
@options.socket_option
@options.json_option
def command(watch: bool, socket_path: Path | None, as_json: bool) -> None:
    """Show what the running box is doing."""
    if not watch:
        status = send(socket_path, "status")
        options.report(status, as_json, describe(status))
        return
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            try:
                status = send(socket_path, "status", patience_s=_PATIENCE_S)
                text = describe(status)
            except RunError as error:  # it may be restarting; old figures must not stay up
                status, text = {"error": str(error)}, str(error)
            if as_json:
                click.echo(json.dumps(status))
            else:
                click.echo(f"\x1b[H\x1b[J{text}" if sys.stdout.isatty() else f"{text}\n")
            sleep(_EVERY_S)
