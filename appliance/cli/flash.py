"""`pupilbox flash`."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path

import click

from appliance.box.ownership import owning_devices
from appliance.cli import _options as options
from appliance.config.board import BoardSettings
from appliance.config.rig import Rig
from appliance.core.errors import InputError, RunError
from hw.boards.arduino import ArduinoBoard
from hw.boards.arduino_flash import BOOT_LOADER_BAUD, build, upload
from hw.boards.arduino_protocol import VERSION
from hw.clock import MonotonicClock
from hw.errors import DeviceError


@click.command("flash")
@click.option("--port", metavar="DEVICE", help="The board's serial port, such as /dev/ttyACM0.")
@click.option(
    "--board",
    type=click.Choice(list(BOOT_LOADER_BAUD), case_sensitive=False),
    help="nano-old has the old boot loader, as most clones do. Default: try both loaders.",
)
@click.option("--build-only", is_flag=True, help="Compile the firmware and touch no board.")
@click.option("--out", type=options.PATH, metavar="FILE", help="Keep the Intel HEX file here.")
def command(port: str | None, board: str | None, build_only: bool, out: Path | None) -> None:
    """Build the Arduino firmware and load it onto an Uno or Nano."""
    if not port and not build_only:
        # A rig often has other Arduinos, and flashing erases what they run. So never guess.
        raise InputError(
            "Name the board with --port (see: ls /dev/serial/by-id), or give --build-only."
        )
    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise InputError(f"{out} exists, or its folder does not. Give --out a new file's name.")
    with tempfile.TemporaryDirectory() as folder:
        image = build(Path(folder))
        click.echo(f"Built the firmware, protocol {VERSION}.")
        if out is not None:
            out.write_bytes(image.read_bytes())
            click.echo(f"Written to {out}")
        if build_only or not port:
            return
        bauds = [BOOT_LOADER_BAUD[board]] if board else [*dict.fromkeys(BOOT_LOADER_BAUD.values())]
        click.echo(f"Flashing the board on {port} ...")
        rig = Rig(board=BoardSettings(driver="arduino", port=port))
        with owning_devices(rig, source=False):  # a box that has lost its board still wants it
            baud = upload(image, port, bauds)
    click.echo(f"Flashed and verified at {baud} baud.")
    with contextlib.closing(ArduinoBoard(port, [], [], MonotonicClock())) as flashed:
        try:
            flashed.open()
        except DeviceError as error:
            raise RunError(f"The firmware is loaded, but its check failed. {error}") from error
    click.echo("The board answers, and is ready.")
