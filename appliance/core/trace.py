"""A pupil trace in memory, with its messages and lights."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.core.events import Sample

Floats = NDArray[np.float64]
_ARRAYS = ("time_s", "pupil", "frame", "x", "y", "speed", "confidence", "motion", "error_fraction")
_BATCH = 10_000
_BURST_WINDOW = 100


class Message(NamedTuple):
    """Text that the experiment wrote into the tracker's file."""

    time_s: float
    text: str


class Span(NamedTuple):
    """A stretch of time that the user left out of every analysis. Both ends belong to it."""

    start_s: float
    end_s: float
    reason: str = ""


@dataclass(frozen=True)
class Light:
    """A light stimulus. With a `problem`, its onset is not known and `onset_s` is only near it.

    A background was lit for `before_s` before it and `after_s` after it.
    """

    onset_s: float
    duration_s: float | None = None
    condition: str = ""
    protocol: str = ""
    trial: int | None = None
    problem: str = ""
    shape: str = "pulse"
    before_s: float = 0.0
    after_s: float = 0.0
    cut_short: bool = False


@dataclass(frozen=True)
class Trace:
    """Samples with rising times. `pupil` is NaN where it was lost, and a gap has no samples.

    `unit` is "px" or "mm", squared for an area; `measure` is "diameter" or "area"; `gaze_unit`,
    of `x` and `y`, is "px" or "deg"; `eye` is "left" or "right". Each may be "unknown".
    `origin_s` is the time on the file's own clock at which `time_s` is 0.
    With `in_image`, `x` and `y` are the pupil's centre in the camera's picture, not the gaze.
    `subject` is the file's own name for the subject. `excluded` has a recording's `exclude.csv`.
    """

    time_s: Floats
    pupil: Floats
    unit: str = "unknown"
    measure: str = "unknown"
    frame: NDArray[np.int64] | None = None
    x: Floats | None = None
    y: Floats | None = None
    speed: Floats | None = None
    confidence: Floats | None = None
    gaze_unit: str = "unknown"
    eye: str = "unknown"
    origin_s: float = 0.0
    messages: tuple[Message, ...] = ()
    lights: tuple[Light, ...] = ()
    record: str = ""
    format: str = ""
    notes: tuple[str, ...] = ()
    in_image: bool = False
    subject: str = ""
    excluded: tuple[Span, ...] = ()
    motion: Floats | None = None
    """The face's motion energy, from a recording of our own."""
    error_fraction: Floats | None = None
    """The likely error of each size as a share of it, from a recording of our own."""

    @property
    def has_gaze_deg(self) -> bool:
        """Whether `x` and `y` are a gaze in degrees."""
        return self.gaze_unit == "deg" and not self.in_image and self.x is not None

    def samples(self) -> Iterator[Sample]:
        """Yield the samples as a detector takes them."""

        def part(values: Floats | None, rows: slice) -> Iterable[float | None]:
            if values is None:
                return repeat(None)
            return [None if math.isnan(value) else value for value in values[rows].tolist()]

        for start in range(0, len(self.time_s), _BATCH):
            rows = slice(start, start + _BATCH)
            frames = range(start, rows.stop) if self.frame is None else self.frame[rows].tolist()
            pupil, x, y, speed, motion = (
                part(values, rows)
                for values in (self.pupil, self.x, self.y, self.speed, self.motion)
            )
            gaze: Iterable[tuple[float, float] | None] = repeat(None)
            if self.has_gaze_deg:
                pairs = zip(x, y, strict=False)
                gaze = [None if a is None or b is None else (a, b) for a, b in pairs]
            time_s = self.time_s[rows].tolist()
            errors = part(self.error_fraction, rows)
            yield from map(Sample, time_s, pupil, frames, x, y, speed, gaze, motion, errors)


def rows_of(trace: Trace, rows: Any) -> Trace:
    """Return the trace with only these rows."""
    arrays = {name: getattr(trace, name) for name in _ARRAYS}
    return replace(trace, **{name: a[rows] for name, a in arrays.items() if a is not None})


def usual_step(time_s: Floats) -> float:
    """Return the mean time between samples, leaving out gaps, in the unit of the times.

    Rounded or jittered stamps do not bias it, nor stamps that come in bursts.
    """
    steps = np.diff(time_s)
    steps = steps[steps >= 0]
    if not steps.any():
        return math.nan
    # In a burst, most steps are far shorter than the mean of those around them.
    if len(steps) >= _BURST_WINDOW:
        windows = steps[: len(steps) // _BURST_WINDOW * _BURST_WINDOW].reshape(-1, _BURST_WINDOW)
        longest = np.sort(windows, axis=1)[:, -2:-1]  # the very longest may be a pause
        means = np.minimum(windows, longest).mean(axis=1, keepdims=True)
        if np.mean(windows < 0.25 * means) > 0.1:
            return float(steps[steps <= 3 * np.median(longest)].mean())
    usual = np.median(steps) or np.median(steps[steps > 0])
    return float(steps[steps < 1.75 * usual].mean())


def within(time_s: Floats, spans: Iterable[Span]) -> NDArray[np.bool_]:
    """Return which of the times fall in any of the spans."""
    inside = np.zeros(len(time_s), bool)
    for span in spans:
        inside |= (time_s >= span.start_s) & (time_s <= span.end_s)
    return inside


def noted(trace: Trace, note: str) -> Trace:
    """Return the trace with one more note."""
    return replace(trace, notes=(*trace.notes, note))
