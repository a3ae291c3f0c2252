"""`pupilbox calibrate scale`."""

from __future__ import annotations

import math
import re
import statistics
from pathlib import Path
from typing import Any

import click

from appliance.box.frames import grab_frames
from appliance.cli import _options as options
from appliance.cli import _vision_options as vision_options
from appliance.config.edit import set_values
from appliance.config.rig import VIRTUAL, Rig
from appliance.config.vision import Region
from appliance.core.errors import InputError
from appliance.vision.disc import SMALLEST_DISC_PX, find_discs
from appliance.vision.measurement import Ellipse, Measurement
from appliance.vision.overlay import draw
from appliance.vision.view import Image

_SHORTEST_PX = 5
_LOOKS = 5
_ROUND = 0.9  # a disc seen from 25 degrees


@click.command("scale")
@click.option("--disc-mm", type=options.Positive(), help="The diameter of a disc that is in view.")
@click.option(
    "--length-mm",
    type=options.Positive(),
    help="In place of a disc: the true length between --points.",
)
@click.option("--points", metavar="X1,Y1,X2,Y2", help="Two points in a snapshot, in pixels.")
@click.option("--rig", "rig_name", metavar="FILE", help="The rig whose camera sees the disc.")
@click.option(
    "--source",
    type=options.PATH,
    metavar="FILE",
    help="In place of the camera: a picture or a video.",
)
@vision_options.at_option
@options.roi_option
@click.option("--out", type=options.PATH, metavar="FILE", help="Save a picture of the disc's fit.")
@click.option("--write", is_flag=True, help="Put the scale in the rig file as camera.mm_per_px.")
@options.json_option
def command(
    disc_mm: float | None,
    length_mm: float | None,
    points: str | None,
    rig_name: str | None,
    source: Path | None,
    at_s: float | None,
    roi: Region | None,
    out: Path | None,
    write: bool,
    as_json: bool,
) -> None:
    """Find millimetres per pixel, from a disc or a ruler held where the eye will be."""
    if write and (rig_name or VIRTUAL).lower() == VIRTUAL:
        raise click.UsageError("--write needs a rig file to write in. Give --rig FILE.")
    camera = vision_options.rig_camera(rig_name)
    figures: dict[str, Any]
    if length_mm and points and not (disc_mm or out):
        known_mm, size_px = length_mm, _length_px(points)
        figures, lines = {"length_px": size_px}, [f"The points are {size_px:.2f} px apart."]
    elif disc_mm and (source or rig_name) and not (length_mm or points):
        if out:
            vision_options.check_picture_path(out, source)
        images = [f.image for f in grab_frames(source, camera, at_s) if f.image is not None][
            -_LOOKS:
        ]
        height, width = images[-1].shape
        if write and source and (width, height) != (camera.width_px, camera.height_px):
            raise InputError(
                f"{source} is {width} x {height} pixels, but the rig's camera is {camera.width_px} "
                f"x {camera.height_px}. Use a picture of that size, or leave out --source."
            )
        disc = _fit_single_disc(images, roi)
        known_mm, size_px = disc_mm, disc.major_px  # a tilt leaves the major axis alone
        figures, lines = _describe(disc)
        if out:
            vision_options.save_picture(out, draw(images[-1], Measurement("", disc, size_px), roi))
    else:
        raise click.UsageError(
            "Give --disc-mm with --rig or --source (and --out if you like), "
            "or else --length-mm with --points."
        )
    mm_per_px = float(f"{known_mm / size_px:.5g}")
    lines.append(f"mm_per_px: {mm_per_px}")
    if write and rig_name:
        set_values(Path(rig_name), {"camera.mm_per_px": mm_per_px}, Rig)
        was = f", in place of {camera.mm_per_px}" if camera.mm_per_px else ""
        lines.append(f"Written to {rig_name}{was}. It holds from pupilbox's next start.")
    else:
        lines.append("Add --rig FILE --write to keep it, or give it to `measure` as --mm-per-px.")
    options.report({"mm_per_px": mm_per_px, **figures, "written": write}, as_json, "\n".join(lines))


def _length_px(points: str) -> float:
    parts = re.split(r"[,;\s]+", points.strip())
    if len(parts) != 4 or not all(re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?", part) for part in parts):
        raise InputError(f"--points is X1,Y1,X2,Y2: four numbers of pixels. Got {points!r}.")
    x1, y1, x2, y2 = map(float, parts)
    if (length_px := math.hypot(x2 - x1, y2 - y1)) < _SHORTEST_PX:
        raise InputError(f"The points are only {length_px:.1f} px apart. Use a longer length.")
    return length_px


def _discs(image: Image, roi: Region | None) -> list[Ellipse]:
    x, y, width, height = roi or (0, 0, image.shape[1], image.shape[0])
    part = image[y : y + height, x : x + width]
    if part.shape != (height, width):
        size = f"{image.shape[1]} x {image.shape[0]}"
        raise InputError(
            f"--roi reaches outside the frame, which is {size} pixels. Keep it inside."
        )
    return [disc.moved(x, y) for disc in find_discs(part)]


def _fit_single_disc(images: list[Image], roi: Region | None) -> Ellipse:
    """Return the fit of median size, if there is one disc only."""
    looks = [_discs(image, roi) for image in images]
    most = max(looks, key=len)
    if not most:
        raise InputError(
            f"No disc was found. It must be wholly in view, at least {SMALLEST_DISC_PX} px across, "
            "and darker or lighter than all around it. Look with `pupilbox snapshot`."
        )
    if len(most) > 1:
        listed = "; ".join(_where(disc) for disc in most[:6])
        raise InputError(f"{len(most)} discs are in view ({listed}). Put --roi around yours.")
    discs = [look[0] for look in looks if look]
    middle_px = statistics.median_low(disc.major_px for disc in discs)
    return next(disc for disc in discs if disc.major_px == middle_px)


def _where(disc: Ellipse) -> str:
    return f"{disc.major_px:.2f} px across at {disc.center_x_px:.0f},{disc.center_y_px:.0f}"


def _describe(disc: Ellipse) -> tuple[dict[str, Any], list[str]]:
    lines = [f"The disc is {_where(disc)}."]
    if disc.minor_px < _ROUND * disc.major_px:
        lines.append(
            f"It is only {disc.minor_px:.2f} px the other way. Turn it to face the camera."
        )
    names = ("major_px", "minor_px", "center_x_px", "center_y_px")
    return {name: getattr(disc, name) for name in names}, lines
