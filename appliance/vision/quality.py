"""How well a camera is set up, in figures and in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from appliance.vision.measurement import Ellipse
from appliance.vision.rim import Rim, trace_rim
from appliance.vision.threshold.checks import as_grey
from appliance.vision.view import Image

_WHITE = 250
_DARKEST_HIGHLIGHT = 40
_LEAST_CONTRAST = 8
# The widest edge for each word, in pixels or as a share of the pupil: whichever allows more.
_FOCUS = (("sharp", 4, 0.07), ("soft", 7, 0.14))


@dataclass(frozen=True)
class Quality:
    """Levels run from 0 to 255. With a pupil, all is judged around it."""

    focus: str
    """sharp, soft, blurred, or unknown if there is no pupil."""
    edge_width_px: float | None
    exposure: str
    """good, too dark, too bright or low contrast."""
    highlight_level: float
    saturated_fraction: float
    contrast_levels: float | None


def _edge(grey: Image, pupil: Ellipse) -> Rim:
    """Look no wider than the edge needs, or the iris's own shading would count as blur."""
    reach_px = 4.0
    while True:
        rim = trace_rim(grey, pupil, reach_px)
        if rim.width_px <= 1.1 * reach_px or reach_px > 0.2 * pupil.minor_px:
            return rim
        reach_px *= 1.4


def judge(image: Image, pupil: Ellipse | None) -> Quality:
    """Judge the focus and the exposure of a picture."""
    grey = as_grey(image)
    focus, width_px, contrast, near = "unknown", None, None, grey
    if pupil:
        rim = _edge(grey, pupil)
        width_px, contrast = rim.width_px, round(abs(rim.outside - rim.inside), 1)
        fitting = (w for w, px, share in _FOCUS if rim.width_px <= max(px, share * pupil.major_px))
        focus = next(fitting, "blurred")
        x, y, reach = round(pupil.center_x_px), round(pupil.center_y_px), round(pupil.major_px)
        near = grey[max(0, y - reach) : y + reach + 1, max(0, x - reach) : x + reach + 1]
    highlight, saturated = float(np.percentile(near, 98)), float(np.mean(near >= _WHITE))
    if saturated > (0.2 if pupil else 0.5):  # skin and fur may saturate; the iris may not
        exposure = "too bright"
    elif highlight < _DARKEST_HIGHLIGHT:
        exposure = "too dark"
    else:
        exposure = "low contrast" if contrast is not None and contrast < _LEAST_CONTRAST else "good"
    return Quality(focus, width_px, exposure, highlight, round(saturated, 4), contrast)
