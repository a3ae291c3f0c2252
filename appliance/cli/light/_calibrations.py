"""Saves a new calibration with its report, and prints it."""

from __future__ import annotations

from pathlib import Path

from appliance.cli import _options as options
from appliance.light.calibration import Calibration
from appliance.light.calibration_file import write_calibration
from appliance.reports.calibration import calibration_report, channel_figures


def finish(calibration: Calibration, out: Path, as_json: bool) -> None:
    path = write_calibration(calibration, out)
    report = calibration_report(calibration).write(out)
    rows = channel_figures(calibration)
    lines = [
        "Channel  Peak nm     W/m2       lx",
        *(
            f"{row['channel']:7}{row['peak_nm'] or 0:9.0f}{row['irradiance_w_m2']:9.3g}"
            f"{row['illuminance_lx']:9.5g}"
            for row in rows
        ),
        f"\nLook at {report}, then set light.calibration to {out} in the rig file.",
    ]
    figures = {"calibration": str(path), "report": str(report), "channels": rows}
    options.report(figures, as_json, "\n".join(lines))
