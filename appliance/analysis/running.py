"""The pupil against running."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from appliance.analysis.cleaning import Cleaned, Floats, resample, within
from appliance.analysis.movement import find_running, running_threshold
from appliance.core.trace import Trace


def pupil_and_running(
    cleaned: Cleaned, time_s: Floats, speed: Floats, threshold: float | None
) -> tuple[dict[str, float], pd.DataFrame] | None:
    """Return the pupil's mean while running and while still, and the bouts.

    None if the subject never runs or never rests. Spearman's rho has no p value, since
    neighbouring samples are not independent.
    """
    threshold = running_threshold(speed) if threshold is None else threshold
    bouts = find_running(time_s, speed, threshold)
    speed = np.abs(resample(time_s, speed, cleaned.time_s))
    seen = np.isfinite(speed) & np.isfinite(cleaned.pupil)
    running = within(cleaned.time_s, bouts.to_numpy())[seen]
    pupil, speed = cleaned.pupil[seen], speed[seen]
    if running.all() or not running.any() or not np.ptp(pupil) or not np.ptp(speed):
        return None
    figures = {
        "threshold": threshold,
        "bouts": len(bouts),
        "running_percent": 100 * float(running.mean()),
        "pupil_running": float(pupil[running].mean()),
        "pupil_still": float(pupil[~running].mean()),
        "spearman_rho": float(stats.spearmanr(pupil, speed).statistic),
    }
    return figures, bouts


def with_running(logged: pd.DataFrame, trace: Trace, speed: float | None = None) -> pd.DataFrame:
    """Add the start of each bout of running to a recording's events."""
    if trace.speed is None or len(trace.time_s) < 3:
        return logged
    bouts = find_running(trace.time_s, trace.speed, speed)
    starts = bouts[["onset_s"]].assign(kind="running", condition="running")
    tables = [table for table in (logged, starts) if len(table)]
    return pd.concat(tables, ignore_index=True).fillna("") if tables else logged
