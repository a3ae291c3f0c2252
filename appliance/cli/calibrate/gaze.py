"""`pupilbox calibrate gaze`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from appliance.cli import _options as options
from appliance.cli._vision_options import rig_camera
from appliance.config.edit import set_values
from appliance.config.rig import VIRTUAL, Rig
from appliance.core.errors import InputError
from appliance.recording.writer import check_free
from appliance.services.control import send
from appliance.tasks.calibrate_gaze import Method, calibrate_recording, copy_with_gaze
from appliance.vision.gaze_fit import MAX_ERROR_DEG


@click.command("gaze")
@click.argument("recording", type=options.PATH, required=False)
@click.option("--drift", is_flag=True, help="Correct the drift, from the last target alone.")
@click.option(
    "--eye-radius-mm",
    type=options.Positive(),
    help="With no targets: the radius on which the pupil turns. It needs the camera's scale.",
)
@click.option("--clear", is_flag=True, help="Forget the running box's calibration.")
@click.option(
    "--glint/--no-glint",
    default=None,
    help="Use the pupil's position minus the glint's. Default: yes with targets, no with a radius.",
)
@click.option(
    "--max-error-deg",
    type=options.Positive(),
    default=MAX_ERROR_DEG,
    show_default=True,
    help="Refuse a fit with a larger mean error.",
)
@click.option(
    "--targets",
    type=options.PATH,
    metavar="CSV",
    help="A table of time_s, x_deg and y_deg, in place of a recording's markers.",
)
@click.option("--out", type=options.PATH, metavar="DIR", help="Copy the recording, with its gaze.")
@click.option("--write", is_flag=True, help="Keep the calibration in the rig file as camera.gaze.")
@click.option(
    "--rig",
    "rig_name",
    metavar="FILE",
    help="The rig file for --write. Default: the running box's.",
)
@options.socket_option
@options.json_option
def command(
    recording: Path | None,
    drift: bool,
    eye_radius_mm: float | None,
    clear: bool,
    glint: bool | None,
    max_error_deg: float,
    targets: Path | None,
    out: Path | None,
    write: bool,
    rig_name: str | None,
    socket_path: Path | None,
    as_json: bool,
) -> None:
    """Turn the eye's position into degrees, on the running box or from a RECORDING.

    First the stimulus computer shows 5 to 13 targets for a second or more each. It marks each as
    gaze_target, with the fields x_deg and y_deg.
    """
    if drift + bool(eye_radius_mm) + clear > 1 or (targets and eye_radius_mm):
        raise click.UsageError("Give one of --drift, --eye-radius-mm and --clear, or none.")
    if bool(recording) == clear and (clear or targets or out):
        raise click.UsageError("--targets and --out need a recording, and --clear takes none.")
    if write and not (rig_name or recording):
        rig_name = send(socket_path, "settings")["rig"]
    if write and (rig_name or VIRTUAL).lower() == VIRTUAL:
        raise click.UsageError("--write needs a rig file to write in. Give --rig FILE.")
    camera, method = rig_camera(rig_name), Method(drift, eye_radius_mm, glint, max_error_deg)
    if recording:
        if out:
            check_free(out)
        calibrated = calibrate_recording(recording, method, targets, camera)
        result = calibrated.fit.result()
        if write and not calibrated.reusable:
            raise InputError(f"{result['warnings'][-1]} So it cannot be kept. Leave out --write.")
        if out:
            copy_with_gaze(recording, calibrated, out)
    elif clear:
        result = {**send(socket_path, "clear_gaze"), "calibration": None, "warnings": []}
    else:
        result = send(socket_path, "calibrate_gaze", **asdict(method))
    lines = _describe(result)
    if write and rig_name:
        set_values(Path(rig_name), {"camera.gaze": result["calibration"]}, Rig)
        lines.append(f"Written to {rig_name}.")
    if out:
        lines.append(f"{out} is the recording with its gaze.")
    elif recording and not write:
        lines.append("Add --out DIR for a copy with the gaze, or --rig FILE --write to keep it.")
    elif not (write or clear):
        lines.append("The box uses it until it stops or reloads. Add --write to keep it.")
    for warning in result["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    options.report({**result, "written": write}, as_json, "\n".join(lines))


def _describe(result: Mapping[str, Any]) -> list[str]:
    if result["calibration"] is None:
        return ["The box has no calibration now, and gives no gaze."]
    if "corrected_deg" in result:
        return [f"The gaze was {result['corrected_deg']:.2f} degrees off, and is corrected."]
    if "targets" not in result:
        return [
            f"A pixel is {result['deg_per_px']:.3g} degrees, and the eye's resting position is 0. "
            "With no targets, the error is not known."
        ]
    row = "{x_deg:7.1f} {y_deg:7.1f} {error_deg:10.2f}"
    return [
        "  x_deg   y_deg  error_deg",
        *(row.format(**target) for target in result["targets"]),
        f"At targets left out of the fit, the error is {result['error_deg']:.2f} degrees on "
        f"average and {result['worst_error_deg']:.2f} at worst.",
        f"The noise is {result['noise_deg']:.3f} degrees from one sample to the next.",
    ]
