"""`pupilbox run`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli._serve import serve
from appliance.config.profile import Profile
from appliance.config.rig import load_rig
from appliance.config.vision import Region


@click.command("run")
@options.profile_option()
@click.option("--rig", "rig_name", required=True, metavar="FILE|virtual", help="The wiring.")
@click.option("--source", type=options.PATH, metavar="VIDEO", help="Play this as the camera.")
@options.roi_option
@options.seconds_option
@options.port_option
@click.option("--out", type=options.PATH, metavar="DIR", help="Record here, and arm at once.")
@click.option("--wait-for-devices", is_flag=True, help="Report a missing device, and keep trying.")
@options.json_option
def command(
    profile: Profile,
    rig_name: str,
    source: Path | None,
    roi: Region | None,
    seconds: float | None,
    port: int | None,
    out: Path | None,
    wait_for_devices: bool,
    as_json: bool,
) -> None:
    """Run the box: camera in, triggers out."""
    rig = load_rig(rig_name, profile)
    if roi:
        rig = rig.model_copy(update={"camera": rig.camera.model_copy(update={"roi": roi})})
    serve(
        profile,
        rig,
        video=source,
        seconds=seconds,
        port=port,
        out=out,
        wait_for_devices=wait_for_devices,
        as_json=as_json,
    )
