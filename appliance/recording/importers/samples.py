"""What every format needs done to its samples: lost sizes, time in seconds, the choice of eye."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from appliance.core.cells import PER_SECOND
from appliance.core.errors import InputError
from appliance.core.trace import Floats, Trace, noted, rows_of

_RATES_HZ = (4, 2500)  # under a factor of 1000 apart, so at most one unit fits
_DISORDER = 0.02


def sizes(values: Floats) -> Floats:
    """Return sizes with NaN for the 0 or -1 that trackers write when the pupil is lost."""
    return np.where(values > 0, values, np.nan)


def seconds(times: Floats, unit: str, origin: float = 0.0) -> Floats:
    """Return times in seconds from `origin`, to the microsecond as a recording keeps them."""
    if unit == "s" and not origin:
        return times
    return np.round((times - origin) / PER_SECOND[unit], 6)


def unit_by_rate(times: Floats, units: Sequence[str]) -> str | None:
    """Return which of the units gives a rate that an eye tracker can have."""
    steps = np.diff(times)
    if not (steps := steps[steps > 0]).size:
        return None
    step = float(np.median(steps))
    return next((u for u in units if _RATES_HZ[0] <= PER_SECOND[u] / step <= _RATES_HZ[1]), None)


def in_order(trace: Trace, path: Path, repeats_are_usual: bool = False) -> Trace:
    """Drop the few samples that a tracker wrote twice or late. Refuse a clock that jumps back."""
    steps = trace.time_s[1:] - np.maximum.accumulate(trace.time_s)[:-1]
    if not (late := steps <= 0).any():
        return trace
    wrong = steps < 0 if repeats_are_usual else late
    if steps.min() < -1 or wrong.sum() > max(1, _DISORDER * len(steps)):
        at_s = trace.time_s[int(np.argmax(wrong))]
        raise InputError(
            f"{path}: time repeats or runs backwards in {wrong.sum()} samples, first after "
            f"{at_s:.3f} s. If the file joins several recordings, export each by itself."
        )
    note = f"{late.sum()} samples were dropped, because their time repeats or runs backwards."
    return noted(rows_of(trace, np.r_[True, ~late]), note)


def one_eye(eyes: Sequence[Trace], wanted: str | None) -> Trace:
    """Return the wanted eye, or else the one that was tracked better."""
    if len(eyes) == 1 or wanted:
        return next((eye for eye in eyes if eye.eye == wanted), eyes[0])
    best = max(sorted(eyes, key=lambda eye: eye.eye), key=lambda eye: np.isfinite(eye.pupil).sum())
    return noted(best, f"Of two eyes, the {best.eye} was read. Choose with --eye.")


def no_samples(path: Path, fix: str = "Export it again with its samples.") -> InputError:
    """Return the error for a file that is well formed but empty."""
    return InputError(f"{path} holds no samples. {fix}")
