"""The gaze in degrees, from the pupil's centre, the glint and a calibration."""

from __future__ import annotations

import math

from appliance.config.gaze import GazeCalibration, Pair

GLINT_FORGET_S = 3.0  # with the pupil in view and the glint not for this long, another is chosen


def gaze_deg(calibration: GazeCalibration, pupil_px: Pair, glint_px: Pair | None) -> Pair | None:
    """Return x (right) and y (up), rounded as the files keep them.

    It is None without the calibration's glint, and far outside what was calibrated.
    """
    u, v = pupil_px[0] - calibration.origin_px[0], pupil_px[1] - calibration.origin_px[1]
    if calibration.glint:
        if glint_px is None:
            return None
        u, v = u - glint_px[0], v - glint_px[1]
    if calibration.terms:
        for_x, for_y = calibration.terms
        # By the linear terms alone, since the others can fold a far look back into the range.
        out_deg = math.hypot(for_x[1] * u + for_x[2] * v, for_y[1] * u + for_y[2] * v)
        x, y = (
            one + by_u * u + by_v * v + by_uu * u * u + by_uv * u * v + by_vv * v * v
            for one, by_u, by_v, by_uu, by_uv, by_vv in calibration.terms
        )
    else:
        out_px = math.hypot(u, v) or 1e-9
        out_deg = math.degrees(math.asin(min(1.0, out_px / (calibration.radius_px or math.inf))))
        x, y = out_deg * u / out_px, -out_deg * v / out_px
    if out_deg > calibration.reach_deg:
        return None
    return round(x + calibration.drift_deg[0], 3), round(y + calibration.drift_deg[1], 3)
