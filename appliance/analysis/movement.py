"""Saccades from the gaze, and running bouts from a wheel."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from appliance.analysis.cleaning import (
    Flags,
    Floats,
    even_times,
    resample,
    sampling_rate_hz,
    spans,
    stretches,
    within,
)
from appliance.core.errors import InputError

MICROSACCADE_RATE_HZ = 200  # slower sampling puts under three samples in a microsaccade
_REACH_S = 0.008  # velocity compares the means of this long before and after a sample


def find_saccades(
    time_s: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    threshold_sd: float = 8,
    min_duration_s: float = 0.014,
    max_amplitude: float = math.inf,
    hidden: ArrayLike = False,
) -> pd.DataFrame:
    """Find saccades and microsaccades by Engbert and Kliegl's velocity ellipse.

    Returns `onset_s`, `end_s`, `amplitude` in the gaze's unit, and `peak_speed` in that a second.
    `hidden` flags samples whose gaze is not to be trusted.
    """
    time_s = np.asarray(time_s, float)
    if not np.shape(x) == np.shape(y) == time_s.shape:
        raise InputError("time_s, x and y must be three lists of one length.")
    rate_hz = sampling_rate_hz(time_s)
    grid_s = even_times(time_s, rate_hz)
    gaze = [
        resample(time_s, np.where(hidden, np.nan, np.asarray(one, float)), grid_s) for one in (x, y)
    ]
    reach = max(1, round(_REACH_S * rate_hz))
    kernel = np.r_[np.ones(reach), 0, -np.ones(reach)] * rate_hz / (reach * (reach + 1))
    velocity = [
        np.convolve(np.pad(one, reach, constant_values=np.nan), kernel, "valid") for one in gaze
    ]
    limits = [threshold_sd * _spread(one) for one in velocity]
    outside = (velocity[0] / limits[0]) ** 2 + (velocity[1] / limits[1]) ** 2 > 1
    rows = stretches(np.asarray(outside))
    rows = rows[rows[:, 1] - rows[:, 0] >= max(2, int(min_duration_s * rate_hz + 0.01))]
    # The extent, not start to end: a microsaccade overshoots and comes part of the way back.
    extents = [[np.nanmax(one[a:b]) - np.nanmin(one[a:b]) for one in gaze] for a, b in rows]
    table = pd.DataFrame(
        {
            "onset_s": grid_s[rows[:, 0]],
            "end_s": grid_s[rows[:, 1] - 1],
            "amplitude": np.array([math.hypot(*extent) for extent in extents], float),
            "peak_speed": np.array(
                [np.hypot(velocity[0][a:b], velocity[1][a:b]).max() for a, b in rows], float
            ),
        }
    )
    return table[table.amplitude <= max_amplitude].reset_index(drop=True)


def blind_to_saccades(
    time_s: Floats, gaze: Floats, saccades: pd.DataFrame, grid_s: Floats
) -> Flags:
    """Flag the even times at which no saccade could be seen to start.

    The gaze is lost then, or another saccade is under way and would swallow it.
    """
    step_s = grid_s[1] - grid_s[0]
    moving_s = saccades[["onset_s", "end_s"]].to_numpy(float) + np.array([0.5, 1.5]) * step_s
    return np.asarray(np.isnan(resample(time_s, gaze, grid_s)) | within(grid_s, moving_s))


def _spread(velocity: Floats) -> float:
    """Return the median-based standard deviation; infinite if the eye never moves this way."""
    seen = velocity[np.isfinite(velocity)]
    if not len(seen):
        return math.inf
    ordinary = float(seen.std())
    variance = float(np.median(seen**2) - np.median(seen) ** 2)
    if variance > (1e-6 * ordinary) ** 2:
        return math.sqrt(variance)
    return ordinary if ordinary > 1e-9 else math.inf  # a coarse tracker mostly repeats itself


def running_threshold(speed: Floats) -> float:
    """Return a tenth of the top speed. The top 0.1 % is left out, since a sensor can glitch."""
    seen = np.abs(speed[np.isfinite(speed)])
    return 0.1 * float(np.quantile(seen, 0.999)) if len(seen) else 0.0


def find_running(
    time_s: ArrayLike,
    speed: ArrayLike,
    threshold: float | None = None,
    min_duration_s: float = 1,
    join_s: float = 1,
) -> pd.DataFrame:
    """Return `onset_s` and `end_s` of each bout of running, in either direction.

    A pause under `join_s` does not end a bout. The default threshold is a tenth of the top speed.
    """
    time_s, speed = np.asarray(time_s, float), np.abs(np.asarray(speed, float))
    if speed.shape != time_s.shape:
        raise InputError("time_s and speed must be two lists of one length.")
    threshold = running_threshold(speed) if threshold is None else threshold
    bouts_s = spans(time_s, (speed >= threshold) & (speed > 0), join_s)
    bouts_s = bouts_s[bouts_s[:, 1] - bouts_s[:, 0] >= min_duration_s]
    return pd.DataFrame(bouts_s, columns=["onset_s", "end_s"])
