"""`pupilbox demo`."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

import click

from appliance.box.server import Server
from appliance.box.settings import Settings
from appliance.cli import _options as options
from appliance.cli._summary import summarise
from appliance.config.profile import load_profile
from appliance.config.rig import virtual_rig


@click.command("demo")
@click.option("--seconds", type=options.Positive(), default=45, show_default=True, help="How long.")
@options.port_option
@click.option("--out", type=options.PATH, metavar="DIR", help="Default: a new one in recordings/.")
@options.json_option
def command(seconds: float, port: int | None, out: Path | None, as_json: bool) -> None:
    """Run the box on a virtual rig, with no hardware."""
    profile = load_profile("human")
    out = out or Path("recordings", f"demo-{datetime.now():%Y%m%d-%H%M%S}")
    click.echo(f"A rendered eye for {seconds:g} s. Triggers begin after the warm-up.", err=as_json)
    server = Server(seconds=seconds, port=port, out=out, to_stderr=as_json)
    summarise(*server.run(Settings(profile, virtual_rig(profile))), as_json)
