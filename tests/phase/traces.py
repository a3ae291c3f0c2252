"""Made-up pupils for the tests. None comes from the code that made the training set."""

import numpy as np

from appliance.core.events import Sample
from appliance.phase.decider import Decider
from tests.support import profile_with


def wave(time_s, seed=0):
    rng = np.random.default_rng(seed)
    rates_hz, phases = rng.uniform(0.08, 0.5, 4), rng.uniform(0, 7, 4)
    return 50 + np.sin(2 * np.pi * np.outer(time_s, rates_hz) + phases).sum(axis=1)


def blink(time_s, size, every_s=6.3):
    """Lose 0.15 s, with the lid's shadow on either side."""
    into_s = time_s % every_s - every_s / 2
    size = size * np.interp(into_s, [-0.08, 0, 0.15, 0.3], [1, 0.6, 0.6, 1])
    return np.where((into_s > 0) & (into_s < 0.15), np.nan, size)


def samples_of(time_s, size, speed=None):
    speeds = [None] * len(size) if speed is None else list(speed)
    return [
        Sample(time, None if np.isnan(pupil) else pupil, frame, speed=speeds[frame])
        for frame, (time, pupil) in enumerate(zip(time_s.tolist(), size.tolist(), strict=True))
    ]


def pupil(seconds, rate_hz=20, seed=0, blinks=False):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    size = wave(time_s, seed) + np.random.default_rng(seed).normal(0, 0.02, len(time_s))
    return time_s, blink(time_s, size) if blinks else size


def events_of(samples, base="human", **sections):
    decider = Decider(profile_with(base, **sections))
    return [event for sample in samples for event in decider.step(sample)]


def fired_s(events, kind=None):
    return np.array([e.time_s for e in events if e.accepted and kind in (None, e.kind)])


def write_trace(path, time_s, size):
    np.savetxt(path, np.c_[time_s, size], "%.6f", ",", header="time_s,pupil", comments="")
    return path
