"""`pupilbox snapshot`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

import click
import numpy as np

from appliance.box.frames import grab_frames
from appliance.cli import _options as options
from appliance.cli import _vision_options as vision_options
from appliance.config.profile import Profile
from appliance.config.vision import Region
from appliance.vision.loading import build_meter
from appliance.vision.measurement import Measurement
from appliance.vision.overlay import captioned, draw, draw_masks
from appliance.vision.quality import Quality, judge

_ADVICE = {
    "soft": "Turn the focus ring a little, or change camera.focus.",
    "blurred": "Turn the focus ring, set camera.focus, or move the camera.",
    "too dark": "Add infra-red light, or raise camera.exposure_ms.",
    "too bright": "Dim the light, or lower camera.exposure_ms.",
    "low contrast": "Add light, or move it off the camera's axis.",
    "no eye": "Aim the camera at the eye.",
    "implausible size": "Check the scale and the profile.",
}


@click.command("snapshot")
@click.option("--rig", "rig_name", metavar="FILE|virtual", help="Look through this rig's camera.")
@click.option(
    "--source",
    type=options.PATH,
    metavar="VIDEO",
    help="In place of the camera: a picture or a video.",
)
@vision_options.at_option
@options.profile_option("human")
@options.roi_option
@vision_options.segmenter_option
@click.option(
    "--out",
    type=options.PATH,
    default="snapshot.png",
    show_default=True,
    metavar="FILE",
    help="Where to save the picture. An earlier one is replaced.",
)
@options.json_option
def command(
    rig_name: str | None,
    source: Path | None,
    at_s: float | None,
    profile: Profile,
    roi: Region | None,
    segmenter: str | None,
    out: Path,
    as_json: bool,
) -> None:
    """Save one picture with the fit on it, and judge aim, focus and exposure."""
    if not rig_name and not source:
        raise click.UsageError("Give --rig FILE for its camera, --rig virtual, or --source VIDEO.")
    vision_options.check_picture_path(out, source)
    camera = vision_options.rig_camera(rig_name)
    camera = camera.model_copy(update={"roi": roi or camera.roi})
    vision = vision_options.with_segmenter(profile, segmenter).vision
    meter = build_meter(vision, camera.roi, camera.mm_per_px, erase=camera.erase)
    looks = []
    for frame in grab_frames(source, camera, at_s):
        assert frame.image is not None
        meter.check_size(frame.image.shape[1], frame.image.shape[0])
        seen = meter.measure(frame.image, frame.capture_s)
        looks.append((frame.number, frame.image, seen, meter.diagnostics))
    # A blink should not spoil the picture. A camera's newest frame is its most settled.
    number, image, seen, steps = max(looks if source else looks[::-1], key=lambda at: at[2].valid)
    quality = judge(image, seen.ellipse)
    lines = _describe(seen, quality)
    picture = draw(image, seen, meter.region, meter.erase, f"frame {number}" if source else "")
    if steps:
        picture = np.hstack([picture, draw_masks(image, steps)])
    vision_options.save_picture(out, captioned(picture, lines))
    figures = {
        "found": seen.valid,
        "problem": seen.problem,
        "diameter_px": seen.diameter_px,
        "diameter_mm": seen.diameter_mm,
        "center_x_px": seen.ellipse and seen.ellipse.center_x_px,
        "center_y_px": seen.ellipse and seen.ellipse.center_y_px,
        **asdict(quality),
        "out": str(out),
    }
    options.report(figures, as_json, "\n".join([*lines, f"Saved to {out}"]))


def _describe(seen: Measurement, quality: Quality) -> list[str]:
    eye, focus = f"not found ({seen.problem})", "unknown without a pupil"
    if fit := seen.ellipse:
        size_mm = "" if seen.diameter_mm is None else f" ({seen.diameter_mm:.2f} mm)"
        place = f"{fit.center_x_px:.0f},{fit.center_y_px:.0f}"
        eye = f"found, with a pupil of {seen.diameter_px:.1f} px{size_mm} at {place}"
        focus = f"{quality.focus} (edge {quality.edge_width_px:.1f} px wide)"
    exposure = (
        f"{quality.exposure} (highlights {quality.highlight_level:.0f} of 255, "
        f"{100 * quality.saturated_fraction:.0f} % saturated)"
    )
    rows = [
        ("Eye", eye, seen.problem),
        ("Focus", focus, quality.focus),
        ("Exposure", exposure, quality.exposure),
    ]
    return [f"{name}: {text}. {_ADVICE.get(word, '')}".strip() for name, text, word in rows]
