"""`pupilbox light off`."""

from __future__ import annotations

import contextlib
from pathlib import Path

import click

from appliance.cli.light._daemon import daemon_on
from appliance.core.errors import RunError
from appliance.light.connection import connect, read_link_settings
from appliance.services.control import send
from hw.errors import DeviceError


@click.command("off")
@click.option("--rig", "rig_name", required=True, metavar="FILE", help="The wiring.")
def command(rig_name: str) -> None:
    """Stop every video, turn the STLAB off, and read back that it is dark.

    It needs no daemon, and does nothing on a rig with no STLAB.
    """
    settings = None if rig_name.lower() == "virtual" else read_link_settings(Path(rig_name))
    if settings is None or settings.driver != "stlab":
        return
    stlab = connect(settings)
    try:
        stlab.go_dark()
        if daemon := daemon_on(stlab.link.name):  # second, since a daemon may hang
            with contextlib.suppress(RunError):
                if send(daemon, "light_abort")["aborted"]:
                    stlab.go_dark()
    except DeviceError as error:
        raise RunError(str(error)) from error
    finally:
        stlab.link.close()
    click.echo("The light is dark.")
