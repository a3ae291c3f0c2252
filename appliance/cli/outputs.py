"""`pupilbox outputs`."""

from __future__ import annotations

import contextlib

import click

from appliance.box.boards import build_lines
from appliance.box.ownership import owning_devices
from appliance.config.rig import load_outputs
from hw.clock import MonotonicClock


@click.group("outputs")
def command() -> None:
    """Work the outputs of a box that is not running."""


@command.command("off")
@click.option("--rig", "rig_name", required=True, metavar="FILE|virtual", help="The rig file.")
def off(rig_name: str) -> None:
    """Drive every output low, after a crash that left one high."""
    rig = load_outputs(rig_name)
    if rig.board.driver == "arduino":  # opening its port would reset it, and let its pins float
        click.echo("Nothing to do: the Arduino lowers its outputs by itself.")
        return
    lines = build_lines(rig, True, False, MonotonicClock())
    # A running box is left alone: its log would not show that a pulse had been cut.
    with owning_devices(rig, source=False), contextlib.closing(lines):
        lines.open()
    click.echo(f"Outputs are low: {', '.join(rig.outputs) or 'the rig has none'}.")
