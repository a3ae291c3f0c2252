"""A run drawn from the common-drive model, to see what an experiment can recover."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import signal, special

from appliance.analysis.cleaning import Floats, even_times
from appliance.analysis.common_drive import FILTER_S, THRESHOLD, PupilFilter
from appliance.analysis.sources import Source
from appliance.analysis.trials import checked_trials
from appliance.core.errors import InputError
from appliance.core.trace import Trace

_SACCADE_S, _SACCADE_DEG, _GAZE_NOISE_DEG = 0.016, 0.4, 0.005


def inhibited_rate_hz(since_onset_s: Floats) -> Floats:
    """Return a saccade rate that drops after a stimulus and then recovers."""
    return np.asarray(2.2 - 1.8 * np.exp(-(((since_onset_s - 0.9) / 0.7) ** 2)))


def simulate_arousal(
    trials: pd.DataFrame,
    gains: Mapping[str, float],
    pupil_filter: PupilFilter,
    saccade_rate_hz: Callable[[Floats], Floats] = inhibited_rate_hz,
    k: int = 1,
    offset: float = 4000,
    rate_hz: float = 500,
    seed: int = 0,
) -> Source:
    """Draw a pupil and a gaze by equations 1 to 3, with a gain for each condition.

    `saccade_rate_hz` takes the time since the last onset. Every `k`th crossing is a saccade.

    To get `gains` back, fit with `ArousalSettings(filter=pupil_filter)` and read `smoothed_gain`:
    the data hold only the product of a gain and the filter's depth.
    """
    trials = checked_trials(trials)
    if unknown := sorted(set(trials.condition) - set(gains)):
        raise InputError(f"The condition {unknown[0]!r} has no gain. Give one for each.")
    random, onsets_s = np.random.default_rng(seed), trials.onset_s.to_numpy()
    time_s = even_times(np.array([onsets_s[0], onsets_s[-1] + trials.duration_s.iloc[-1]]), rate_hz)
    trial = np.searchsorted(onsets_s, time_s, "right") - 1
    chance = k * saccade_rate_hz(time_s - onsets_s[trial]) / rate_hz
    mean = THRESHOLD + special.ndtri(np.clip(chance, 1e-12, 0.5))
    drive = mean + random.standard_normal(len(time_s))
    gain = np.array([gains[name] for name in trials.condition])[trial]
    taps = pupil_filter.at(np.arange(round(FILTER_S * rate_hz)) / rate_hz)
    pupil = offset + signal.oaconvolve(gain * (drive - mean.mean()), taps)[: len(time_s)]

    rows = np.flatnonzero(drive > THRESHOLD)[::k]
    steps = np.zeros(len(time_s), complex)
    steps[rows] = _SACCADE_DEG * np.exp(2j * np.pi * random.random(len(rows)))
    samples = max(1, round(_SACCADE_S * rate_hz))
    gaze = np.cumsum(np.convolve(steps, np.ones(samples) / samples)[: len(time_s)])
    x, y = random.normal([gaze.real, gaze.imag], _GAZE_NOISE_DEG)
    return Source(Trace(time_s, pupil, measure="area", x=x, y=y), trials, "simulation")
