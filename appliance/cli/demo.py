"""`pupilbox demo`."""

from __future__ import annotations

import sys
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path

import click

from appliance.box.server import Server
from appliance.box.settings import Settings
from appliance.cli import _options as options
from appliance.cli._summary import summarise
from appliance.config.profile import Profile, load_profile
from appliance.config.rig import Rig, virtual_rig

_UNWATCHED_S = 45


@click.command("demo")
@click.option(
    "--seconds",
    type=options.Positive(),
    help=f"How long. Default: until Ctrl-C in a terminal, and {_UNWATCHED_S} elsewhere.",
)
@options.port_option
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="The recording's folder. Default: a new one in recordings/.",
)
@options.json_option
def command(seconds: float | None, port: int | None, out: Path | None, as_json: bool) -> None:
    """Run the box on a virtual rig, with no hardware."""
    profile = load_profile("human")
    out = out or Path("recordings", f"demo-{datetime.now():%Y%m%d-%H%M%S}")
    if seconds is None and not (sys.stdin.isatty() and sys.stdout.isatty()):
        seconds = _UNWATCHED_S
    length = "until Ctrl-C" if seconds is None else f"for {seconds:g} s"
    click.echo(f"A rendered eye {length}. Triggers begin after the warm-up.", err=as_json)
    server = Server(seconds=seconds, port=port, out=out, to_stderr=as_json)
    summarise(*server.run(Settings(profile, _rig(profile))), as_json)


def _rig(profile: Profile) -> Rig:
    """Return the virtual rig, with its light if the extra for that is installed."""
    if find_spec("requests") is None:
        return virtual_rig(profile)
    from appliance.services.light.virtual import virtual_light_rig

    return virtual_light_rig(profile)
