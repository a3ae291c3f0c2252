"""What the commands that look at pictures share."""

from __future__ import annotations

from pathlib import Path

import click
import cv2

from appliance.config.camera import CameraSettings
from appliance.config.profile import Profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.vision.view import Image

segmenter_option = click.option(
    "--segmenter",
    type=click.Choice(["neural", "threshold"], case_sensitive=False),
    help="What finds the pupil. Default: the profile's.",
)
at_option = click.option(
    "--at", "at_s", type=click.FloatRange(0), metavar="SECONDS", help="Look this far into a video."
)


def with_segmenter(profile: Profile, segmenter: str | None) -> Profile:
    """Return the profile with `--segmenter` applied."""
    vision = profile.vision.model_copy(update={"segmenter": segmenter or profile.vision.segmenter})
    return profile.model_copy(update={"vision": vision})


def rig_camera(rig_name: str | None) -> CameraSettings:
    """Return a rig's camera, whatever outputs the rig has; with no rig, the default camera."""
    return load_rig(rig_name, Profile()).camera if rig_name else CameraSettings()


def check_picture_path(path: Path, source: Path | None) -> None:
    """Raise InputError unless a picture can be saved at `path` without harm to the source."""
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg") or path.is_dir():
        raise InputError(f"{path} cannot take a picture. Give a file that ends in .png or .jpg.")
    if source and source.resolve() in (path.resolve(), path.resolve().parent):
        raise InputError(f"{path} would change the source {source}. Save the picture elsewhere.")


def save_picture(path: Path, picture: Image) -> None:
    """Write a picture, in place of any earlier one."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cv2.imencode(path.suffix.lower(), picture)[1].tobytes())
    except OSError as error:
        message = f"{path} cannot be written ({error.strerror}). Give another place."
        raise InputError(message) from error
