"""`pupilbox run`."""

from __future__ import annotations

from pathlib import Path

import click

from appliance.box.server import Server
from appliance.box.settings import Choice
from appliance.cli import _options as options
from appliance.cli._subject_options import check_subject, subject_options
from appliance.cli._summary import summarise
from appliance.cli._vision_options import segmenter_option, with_segmenter
from appliance.config.profile import BUILT_IN, Profile
from appliance.config.rig import Rig
from appliance.config.vision import Region
from appliance.core.errors import InputError


@click.command("run")
@click.option(
    "--profile",
    "profile_name",
    required=True,
    metavar="NAME|FILE",
    help=f"A YAML file, or one of: {', '.join(BUILT_IN)}.",
)
@click.option("--rig", "rig_name", required=True, metavar="FILE|virtual", help="The rig file.")
@click.option(
    "--source", type=options.PATH, metavar="VIDEO", help="Play this video in place of the camera."
)
@options.roi_option
@segmenter_option
@options.seconds_option
@options.port_option
@click.option("--out", type=options.PATH, metavar="DIR", help="Record here, and arm at once.")
@subject_options
@click.option(
    "--socket",
    "socket_path",
    type=options.PATH,
    help="Take commands here. Other commands then need the same --socket.",
)
@click.option("--wait-for-devices", is_flag=True, help="Report a missing device, and keep trying.")
@options.json_option
def command(
    profile_name: str,
    rig_name: str,
    source: Path | None,
    roi: Region | None,
    segmenter: str | None,
    seconds: float | None,
    port: int | None,
    out: Path | None,
    subject: dict[str, str],
    socket_path: Path | None,
    wait_for_devices: bool,
    as_json: bool,
) -> None:
    """Run the box: camera in, triggers out."""
    if subject and out is None:
        raise InputError(
            "The subject's details go in a recording. Add --out, or give them to "
            "`pupilbox record start`."
        )

    def adjust(profile: Profile, rig: Rig) -> tuple[Profile, Rig]:
        check_subject(subject, profile.species)
        camera = rig.camera.model_copy(update={"roi": roi or rig.camera.roi})
        return with_segmenter(profile, segmenter), rig.model_copy(update={"camera": camera})

    flags = (("--roi", "camera.roi", roi), ("--segmenter", "vision.segmenter", segmenter))
    overrides = tuple(
        f"The box was started with {flag}, so {key} in the files is not used."
        for flag, key, value in flags
        if value
    )
    server = Server(
        video=source,
        seconds=seconds,
        port=port,
        out=out,
        subject=subject,
        socket_path=socket_path,
        wait_for_devices=wait_for_devices,
        to_stderr=as_json,
    )
    summarise(*server.run(Choice(profile_name, rig_name, adjust, overrides).load()), as_json)
