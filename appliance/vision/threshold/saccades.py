"""Large eye movements, from the pupil's centre."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.core.errors import InputError

_JITTER_PX = 2.0


def Saccade(pupil_center_i: ArrayLike) -> NDArray[np.float64]:  # noqa: N802 (the manual's name)
    """Return each frame's step along one axis, in pixels; NaN where it is under 2 or unknown.

    The first step stands twice, so the result is as long as `pupil_center_i`.
    """
    centers = np.asarray(pupil_center_i, np.float64)
    if centers.ndim != 1:
        raise InputError(f"pupil_center_i should be x or y alone, 1-D; got shape {centers.shape}.")
    if len(centers) < 2:
        return np.full(len(centers), np.nan)
    steps = np.diff(centers)
    steps[np.abs(steps) < _JITTER_PX] = np.nan
    return np.concatenate([steps[:1], steps])
