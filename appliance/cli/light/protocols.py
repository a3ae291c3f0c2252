"""`pupilbox light protocols`."""

from __future__ import annotations

import click

from appliance.cli import _options as options
from appliance.cli.light._shared import light_rig
from appliance.config.protocol import find_protocol
from appliance.core.textfile import read_text
from appliance.services.light.service import list_protocols


@click.command("protocols")
@click.argument("name", required=False)
@click.option("--rig", "rig_name", metavar="FILE", help="Also look in this rig's own folder.")
@options.json_option
def command(name: str | None, rig_name: str | None, as_json: bool) -> None:
    """List the protocols, or print one to start your own from."""
    light = light_rig(rig_name).light if rig_name else None
    if name:
        text = read_text(find_protocol(name, light.protocols if light else None), 1)
        return options.report({"yaml": text}, as_json, text.rstrip("\n"))
    found = list_protocols(light)
    lines = [
        f"{one['name']:<12} "
        + (
            one["problem"]
            or f"{one['trials']:3} trials {one['length_s'] / 60:5.1f} min  {one['description']}"
        )
        for one in found
    ]
    return options.report({"protocols": found}, as_json, "\n".join(lines))
