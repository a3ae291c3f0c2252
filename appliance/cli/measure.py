"""`pupilbox measure`."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.config.profile import Profile
from appliance.config.vision import Region
from appliance.errors import RunError
from appliance.measuring import measure
from appliance.meters import build_meter
from appliance.recording.writer import check_free
from hw.footage import open_footage


@click.command("measure")
@click.argument("source", type=options.PATH, metavar="VIDEO|FOLDER")
@options.profile_option()
@options.out_option
@options.roi_option
@click.option("--fps", type=options.Positive(), help="Take a folder as one sequence at this rate.")
@options.json_option
def command(
    source: Path, profile: Profile, out: Path, roi: Region | None, fps: float | None, as_json: bool
) -> None:
    """Measure every frame of a video or a folder of images."""
    check_free(out)
    footage, meter = open_footage(source, fps), build_meter(profile.vision, roi)
    result = measure(footage, profile, meter, out, partial(options.progress, label="Frames"))
    share = 100 * result["valid"] / result["frames"]
    text = f"{result['frames']} frames, {share:.1f} % valid (invalid: "
    options.report(
        result, as_json, f"{text}{options.counted(result['invalid'])}). Written to {out}"
    )
    if not result["valid"]:
        raise RunError(
            f"No pupil was found in {source}. Check that it shows an eye, or give --roi."
        )
