"""`pupilbox light off`."""

from __future__ import annotations

import contextlib
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import click

from appliance.core.errors import InputError, RunError
from appliance.light.connection import connect, hub_owner, read_link_settings
from appliance.services.control import find_daemon, send
from hw.errors import DeviceError
from hw.light.hub import SILENT_S


@click.command("off")
@click.option("--rig", "rig_name", required=True, metavar="FILE", help="The rig file.")
@click.option("--unless-owned", is_flag=True, help="Do nothing if a running box has the hub.")
def command(rig_name: str, unless_owned: bool) -> None:
    """Stop every video, turn the STLAB off, and read back that it is dark.

    It needs no daemon, and does nothing on a rig with no STLAB.
    """
    settings = None if rig_name.lower() == "virtual" else read_link_settings(Path(rig_name))
    if settings is None or settings.driver != "stlab":
        return
    owner = hub_owner(settings)
    if owner is not None and unless_owned:
        click.echo("A running box has the hub, so the light is left to it.")
        return
    stlab = connect(settings)
    try:
        with ThreadPoolExecutor(2) as pool:  # side by side, since the owner may hang
            aborted, dark, answers = pool.submit(_abort, owner), pool.submit(stlab.go_dark), -1
            while answers != (answers := stlab.link.answers):
                wait([dark], SILENT_S)
            if not dark.done():
                click.echo("The light may still be on: the hub does not answer yet.", err=True)
            dark.result()
        if aborted.result():  # it may have been starting a light just then
            stlab.go_dark()
    except DeviceError as error:
        raise RunError(str(error)) from error
    finally:
        stlab.link.close()
    click.echo("The light is dark.")


def _abort(owner: int | None) -> bool:
    """Have the box that owns the hub end its protocol, so that its recording tells of the cut."""
    with contextlib.suppress(InputError, RunError, OSError):
        if owner:
            return bool(send(find_daemon(owner), "light_abort", patience_s=5)["aborted"])
    return False
