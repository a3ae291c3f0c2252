"""`pupilbox fire`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.services.control import send


@click.command("fire")
@click.argument("output")
@click.option(
    "--width-ms", type=options.Positive(), default=10, show_default=True, help="How long."
)
@options.socket_option
@options.json_option
def command(output: str, width_ms: float, socket_path: Path | None, as_json: bool) -> None:
    """Fire one test pulse on an output, such as peak, whether the box is armed or not."""
    virtual = send(socket_path, "status")["board"] == "virtual"
    result = send(socket_path, "fire", output=output, width_ms=width_ms)
    note = " The board is virtual, so no real pin moved." * virtual
    options.report(result, as_json, f"Fired {width_ms:g} ms on '{result['output']}'.{note}")
