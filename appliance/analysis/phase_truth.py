"""The phase as hindsight sees it, by a strict rule and by that of Kronemer et al. 2024."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from appliance.core.errors import InputError
from appliance.core.trace import Span, usual_step

RULES = ("strict", "paper")
GRID_HZ = 60
REACH_S = 0.25  # an event this near a peak or trough is at it
_MARGIN_S = 0.1
_JUMP = 15  # times the median step
_GAP_S = 0.25
_LEAST_S = 5
_MOST_H = 48

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]


@dataclass(frozen=True)
class PhaseTruth:
    """A trace on an even grid, with blinks bridged.

    `phases[rule][kind]` is true where an event of that kind would be right, and never in a blink.
    `turns[kind]` holds the places of the strict rule's peaks and troughs. Triggers in an
    `excluded` span are not scored.
    """

    time_s: Floats
    size: Floats
    seen: Mask
    phases: dict[str, dict[str, Mask]]
    turns: dict[str, Places]
    excluded: Sequence[Span] = ()

    def places(self, times_s: Floats) -> Places:
        """Return the nearest points of the grid."""
        steps = np.round((times_s - self.time_s[0]) * GRID_HZ).astype(np.intp)
        return np.asarray(np.clip(steps, 0, len(self.time_s) - 1))

    def lags_s(self, kind: str, places: Places) -> Floats:
        """Return how long after the nearest peak, or trough, each place lies."""
        turns = self.turns[kind]
        if not len(turns):
            return np.full(len(places), np.nan)
        nearest = np.searchsorted((turns[1:] + turns[:-1]) / 2, places)
        return np.asarray((places - turns[nearest]) / GRID_HZ)


def find_phase_truth(time_s: Floats, pupil: Floats) -> PhaseTruth:
    """Judge a trace whose lost samples are NaN."""
    if len(time_s) < 2 or time_s[-1] - time_s[0] < _LEAST_S:
        raise InputError(f"The trace is under {_LEAST_S} s long, too short to judge its phase.")
    if time_s[-1] - time_s[0] > 3600 * _MOST_H:
        raise InputError(f"The trace spans over {_MOST_H} h. Check its unit of time, or split it.")
    period_s = usual_step(time_s)
    stride = max(1, round(1 / period_s / GRID_HZ))
    good = _trusted(time_s, pupil, period_s, stride)
    if good.sum() < 2:
        raise InputError("The trace has no stretch free of blinks. Check its pupil column.")
    filled = ndimage.uniform_filter1d(np.interp(time_s, time_s[good], pupil[good]), stride | 1)
    grid_s = np.arange(time_s[0], time_s[-1], 1 / GRID_HZ)
    size, seen = np.interp(grid_s, time_s, filled), np.interp(grid_s, time_s, 1.0 - good) == 0
    del filled  # a long trace's working arrays set a report's peak memory
    smooth: dict[str, Callable[[], Floats]] = {
        "strict": lambda: signal.sosfiltfilt(signal.butter(2, 2, fs=GRID_HZ, output="sos"), size),
        "paper": lambda: signal.savgol_filter(size, 7, 2),
    }
    phases, turns = {}, {}
    for rule, smoothed in smooth.items():
        curve = smoothed()
        peaks, troughs = (_turns(side * curve, seen, rule) for side in (1, -1))
        slope = np.sign(np.gradient(curve)).astype(np.int8)
        del curve
        phases[rule] = {
            "dilation": seen & (slope > 0),
            "peak": seen & _near(peaks, len(size)),
            "constriction": seen & (slope < 0),
            "trough": seen & _near(troughs, len(size)),
        }
        turns[rule] = {"peak": peaks, "trough": troughs}
    return PhaseTruth(grid_s, size, seen, phases, turns["strict"])


def _trusted(time_s: Floats, pupil: Floats, period_s: float, stride: int) -> Mask:
    bad = ~(pupil > 0)
    steps = np.abs(pupil[stride:] - pupil[:-stride])
    if (steps > 0).any():
        bad[stride:] |= steps > _JUMP * np.median(steps[steps > 0])
    gaps = np.flatnonzero(np.diff(time_s) > max(_GAP_S, 3 * period_s))
    bad[gaps] = bad[gaps + 1] = True
    margin = max(1, round(_MARGIN_S / period_s))
    return np.asarray(~ndimage.maximum_filter1d(bad, 2 * margin + 1))


def _turns(curve: Floats, seen: Mask, rule: str) -> Places:
    places, found = signal.find_peaks(curve, prominence=0)
    if not len(places):
        return np.asarray(places)
    if rule == "strict":
        least = np.median(np.abs(curve[GRID_HZ:] - curve[:-GRID_HZ]))
    else:
        least = np.percentile(found["prominences"], 25)
    return np.asarray(places[seen[places] & (found["prominences"] >= least)])


def _near(places: Places, count: int) -> Mask:
    marks = np.zeros(count, bool)
    marks[places] = True
    return np.asarray(ndimage.maximum_filter1d(marks, 2 * round(REACH_S * GRID_HZ) + 1))
