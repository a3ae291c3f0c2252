"""The parameters of one pupillary light reflex. `docs/guides/reflex.md` defines them."""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from appliance.analysis.reflex_trials import ReflexSettings, Trial

SETTINGS = ReflexSettings()
FIGURES = (
    "baseline",
    "peak_constriction",
    "constriction_percent",
    "latency_s",
    "mean_constriction_velocity",
    "max_constriction_velocity",
    "mean_redilation_velocity",
    "t75_s",
    "time_to_peak_s",
)
_PEAK_AFTER_LIGHT_S = 2.0
_LATENCIES_S = (0.05, 1.0)
_STEEPEST_BY_S = 1.5
_LEAST_RESPONSE = 0.02  # of the baseline
_MOST_LOST_S = 0.1
_NEAR_PEAK_S = 0.15
_FINE_S = 0.001


def plr_row(trial: Trial) -> dict[str, object]:
    """Return a trial's row. What cannot be measured is NaN, and `problem` says why."""
    figures = dict.fromkeys(FIGURES, math.nan)
    return trial.row(figures, [] if trial.problem else _measure(trial, figures))


def _measure(trial: Trial, figures: dict[str, float]) -> list[str]:
    time_s, size, baseline = trial.time_s, trial.size, trial.baseline
    figures["baseline"] = baseline
    if (peak := _peak(trial)) is None:
        return ["no pupil after the onset"]
    peak_s, amplitude = float(time_s[peak]), baseline - float(size[peak])
    # A straight line across a loss is smallest at one end, however small the pupil was within it.
    hidden = trial.lost_s(peak_s - _NEAR_PEAK_S, peak_s + _NEAR_PEAK_S) > 0
    if not hidden:
        figures["peak_constriction"] = size[peak]
        figures["constriction_percent"] = 100 * amplitude / baseline
    clear = amplitude >= max(_LEAST_RESPONSE * baseline, 3 * float(np.nanstd(size[time_s < 0])))
    notes = _constriction(trial, peak, figures) if clear else []
    if hidden:
        figures["mean_constriction_velocity"] = math.nan
        return [*notes, "the pupil was lost at its smallest"]
    if not clear:
        return ["no clear constriction"]
    if peak == len(size) - 1 or np.isnan(size[peak + 1]):
        return [*notes, "still constricting when the trial ends"]
    figures["time_to_peak_s"] = peak_s
    half_s = _recovery_s(trial, peak, size[peak] + 0.5 * amplitude)
    figures["mean_redilation_velocity"] = 0.5 * amplitude / half_s
    figures["t75_s"] = _recovery_s(trial, peak, size[peak] + 0.75 * amplitude)
    if math.isnan(figures["t75_s"]):
        last = np.flatnonzero(np.isfinite(size))[-1]
        if math.isnan(half_s) and np.nanmax(size[peak:]) < size[peak] + 0.5 * amplitude:
            rise = size[last] - size[peak]
            figures["mean_redilation_velocity"] = rise / (time_s[last] - peak_s)
        notes.append("75 % recovery not seen")
    return notes


def _peak(trial: Trial) -> int | None:
    """Return the row of the smallest size: near the light, so that later drift is not taken."""
    span = trial.between(0, (trial.light.duration_s or 1) + _PEAK_AFTER_LIGHT_S)
    if not (span := span & np.isfinite(trial.size)).any():
        return None
    peak = int(np.argmin(np.where(span, trial.size, np.inf)))
    while peak + 1 < len(trial.size) and trial.size[peak + 1] < trial.size[peak]:
        peak += 1
    return peak


def _constriction(trial: Trial, peak: int, figures: dict[str, float]) -> list[str]:
    """Add the latency and the velocities, which a spline finds between the samples."""
    peak_s = float(trial.time_s[peak])
    end_s = min(peak_s, _STEEPEST_BY_S)
    rows = trial.between(-0.5, end_s + 0.5) & np.isfinite(trial.size)
    if rows.sum() < 6 or end_s <= _LATENCIES_S[0]:
        return ["too few samples for a latency"]
    spline = make_interp_spline(trial.time_s[rows], trial.size[rows], k=5)
    fine_s = np.arange(0, min(end_s, trial.time_s[rows][-1]) + _FINE_S, _FINE_S)
    if not fine_s.size:
        return ["the pupil was lost as it constricted"]
    velocity = spline(fine_s, 1)
    steepest = int(np.argmin(velocity))
    if trial.lost_s(0.1, fine_s[steepest] + 0.15) > _MOST_LOST_S + 1e-6:
        return ["the pupil was lost as it constricted"]
    figures["max_constriction_velocity"] = velocity[steepest]
    latency_s = float(fine_s[np.argmin(spline(fine_s[: steepest + 1], 2))])
    if not _LATENCIES_S[0] < latency_s < _LATENCIES_S[1]:
        return ["the constriction does not follow the onset"]
    figures["latency_s"] = latency_s
    fall = trial.size[peak] - float(spline(latency_s))
    figures["mean_constriction_velocity"] = fall / max(peak_s - latency_s, _FINE_S)
    return []


def _recovery_s(trial: Trial, peak: int, level: float) -> float:
    """Return the time from the peak until the size is back at a level, if that was seen."""
    above = peak + np.flatnonzero(trial.size[peak:] >= level)
    if not above.size:
        return math.nan
    pair = slice(above[0] - 1, above[0] + 1)
    if np.isnan(trial.size[pair]).any():  # it came back in a gap too long to bridge
        return math.nan
    return float(np.interp(level, trial.size[pair], trial.time_s[pair]) - trial.time_s[peak])
