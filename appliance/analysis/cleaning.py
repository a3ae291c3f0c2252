"""From a raw pupil trace to an even, filtered one. NaN marks what is missing, throughout."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, signal

from appliance.core.errors import InputError
from appliance.core.trace import Span, usual_step

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

MAX_SAMPLES = 50_000_000
BLINK_S = (0.03, 1.0)  # a shorter loss is a glitch, and a longer one a closed or lost eye
_SPEED_SPAN_S = 0.02  # sizes nearer in time than this differ mostly by noise
_SPEED_SPREADS = 8
_SAME_BLINK_S = 0.1
_AT_ONCE = 200_000  # samples; a day's working arrays would not fit in a box's memory
_HARMLESS_PAUSE_S = 0.1  # a few dropped frames hide nothing that a pupil can do


@dataclass(frozen=True)
class CleanSettings:
    """The steps, in the order they run. None leaves a step out.

    `blink_speed_per_s` is the least change that counts as a blink, in pupil sizes a second. The
    default is above the fastest light reflex.
    """

    blink_speed_per_s: float | None = 4.0
    margin_s: float = 0.1
    max_gap_s: float = 1.0
    median_s: float | None = None
    savgol_s: float | None = None
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    rate_hz: float | None = None

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            may_be_zero = name in ("margin_s", "max_gap_s")
            if value is not None and not (0 < value < math.inf or (may_be_zero and value == 0)):
                raise InputError(f"{name} is {value}. Give a number above 0.")


@dataclass(frozen=True)
class Cleaned:
    """An evenly sampled trace. `pupil` is NaN only in gaps too long to bridge.

    `missing` marks what was lost or removed, bridged or not. `blinks_s` has a start and an end
    in each row. `excluded` has the spans that the user left out, where `pupil` is NaN.
    """

    time_s: Floats
    pupil: Floats
    missing: Flags
    blinks_s: Floats
    rate_hz: float
    settings: CleanSettings
    excluded: Sequence[Span] = ()

    @property
    def lost_fraction(self) -> float:
        """The share of the time with no measurement left."""
        return float(self.missing.mean())


def clean(
    time_s: ArrayLike,
    pupil: ArrayLike,
    settings: CleanSettings | None = None,
    excluded: Sequence[Span] = (),
) -> Cleaned:
    """Remove blinks, bridge gaps, filter and resample. A size of 0 or less is a lost sample.

    An `excluded` span is never bridged, and is no blink.
    """
    settings = settings or CleanSettings()
    time_s, pupil = np.asarray(time_s, float), np.asarray(pupil, float)
    if time_s.ndim != 1 or time_s.shape != pupil.shape:
        raise InputError("time_s and pupil must be two lists of one length.")
    rate_hz = sampling_rate_hz(time_s)
    seen = np.isfinite(pupil) & (pupil > 0) & ~touches(time_s, time_s, excluded)
    pupil = np.where(seen, pupil, np.nan)
    if np.isnan(pupil).all():
        raise InputError("The trace has no valid sample. Check that it holds the pupil's size.")
    closed = np.isnan(pupil) | too_fast(time_s, pupil, settings.blink_speed_per_s)
    spans_s = spans(time_s, closed, _SAME_BLINK_S)
    lasted_s = spans_s[:, 1] - spans_s[:, 0]
    # A lone bad sample has no closing lid on either side of it, and so needs no margin.
    long = lasted_s >= max(BLINK_S[0], 1.5 / rate_hz)
    half_s = 0.5 / rate_hz
    margins_s = [-settings.margin_s - half_s, settings.margin_s - half_s]
    pupil[closed | within(time_s, spans_s[long] + margins_s)] = np.nan
    if np.isfinite(pupil).sum() < 2:
        raise InputError(
            "No sample is left once blinks and their margins are removed. "
            "Shorten the margin, or use a trace with fewer losses."
        )

    grid_s = even_times(time_s, rate_hz)
    paused = np.isnan(resample(time_s, time_s, grid_s, _HARMLESS_PAUSE_S))
    even = resample(time_s, pupil, grid_s, settings.max_gap_s)
    missing = paused | np.isnan(even) | (np.interp(grid_s, time_s, np.isnan(pupil)) >= 0.5)
    if settings.median_s:
        even = median_filter(even, rate_hz, settings.median_s)
    if settings.savgol_s:
        even = savgol_filter(even, rate_hz, settings.savgol_s)
    even = butterworth(even, rate_hz, settings.highpass_hz, settings.lowpass_hz)
    if settings.rate_hz and settings.rate_hz != rate_hz:
        if settings.rate_hz * (grid_s[-1] - grid_s[0]) < 2:
            raise InputError(
                f"The trace is too short for {settings.rate_hz:g} samples a second. Raise the rate."
            )
        if settings.rate_hz < 0.95 * rate_hz:  # against aliasing
            even = butterworth(even, rate_hz, lowpass_hz=0.4 * settings.rate_hz)
        rate_hz, old_s = settings.rate_hz, grid_s
        grid_s = even_times(old_s, rate_hz)
        even = resample(old_s, even, grid_s)
        missing = (np.interp(grid_s, old_s, missing) >= 0.5) | np.isnan(even)
    blinks_s = spans_s[long & (lasted_s <= BLINK_S[1])]
    blinks_s = blinks_s[~touches(blinks_s[:, 0], blinks_s[:, 1], excluded)]
    left_out = touches(grid_s, grid_s, excluded)
    even[left_out] = np.nan
    return Cleaned(grid_s, even, missing | left_out, blinks_s, rate_hz, settings, excluded)


def touches(starts_s: Floats, ends_s: Floats, excluded: Sequence[Span]) -> Flags:
    """Flag the stretches of time that overlap any of the spans."""
    if not excluded:
        return np.zeros(len(starts_s), bool)
    begun = np.searchsorted(np.sort([span.start_s for span in excluded]), ends_s, "right")
    return np.asarray(begun > np.searchsorted(np.sort([span.end_s for span in excluded]), starts_s))


def sampling_rate_hz(time_s: Floats) -> float:
    """Return the rate between gaps. Rounded, jittered or bunched times do not bias it."""
    if len(time_s) < 3:
        raise InputError(f"The trace is too short: it has {len(time_s)} samples. Use a longer one.")
    steps_s = np.diff(time_s)
    if not (np.isfinite(steps_s) & (steps_s > 0)).all():
        raise InputError("The times must rise from sample to sample. Sort or split the trace.")
    return float(f"{1 / usual_step(time_s):.6g}")


def frame_rate_hz(time_s: Floats, frame: ArrayLike) -> float:
    """Return the source's rate, however many of its frames were lost."""
    steps = np.maximum(np.diff(frame), 1)
    return sampling_rate_hz(np.r_[0, np.cumsum(np.diff(time_s) / steps)])


def even_times(time_s: Floats, rate_hz: float) -> Floats:
    """Return even times that cover a trace."""
    count = int((time_s[-1] - time_s[0]) * rate_hz + 0.01) + 1
    if count > MAX_SAMPLES:
        raise InputError(
            f"{time_s[-1] - time_s[0]:g} s at {rate_hz:g} Hz is over the limit of "
            f"{MAX_SAMPLES:,} samples. Split the trace at its gaps, or lower the rate."
        )
    return np.asarray(time_s[0] + np.arange(count) / rate_hz)


def stretches(flags: Flags) -> NDArray[np.intp]:
    """Return the first index and the one past the last, of each stretch of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def spans(time_s: Floats, flags: Flags, join_s: float = 0) -> Floats:
    """Return each flagged stretch's start and end. Those nearer than `join_s` become one."""
    rows = stretches(flags)
    if not len(rows):
        return np.empty((0, 2))
    starts_s, ends_s = time_s[rows[:, 0]], time_s[rows[:, 1] - 1] + 1 / sampling_rate_hz(time_s)
    apart = starts_s[1:] - ends_s[:-1] >= join_s
    return np.column_stack([starts_s[np.r_[True, apart]], ends_s[np.r_[apart, True]]])


def within(time_s: Floats, spans_s: Floats) -> Flags:
    """Flag the times that lie in any span, from its start up to its end."""
    begun = np.searchsorted(np.sort(spans_s[:, 0]), time_s, "right")
    return np.asarray(begun > np.searchsorted(np.sort(spans_s[:, 1]), time_s, "right"))


def too_fast(time_s: Floats, pupil: Floats, least_per_s: float | None) -> Flags:
    """Flag changes that are faster both than a pupil can be and than this trace's noise."""
    flags = np.zeros(len(pupil), bool)
    lag = max(1, round(_SPEED_SPAN_S * sampling_rate_hz(time_s)))
    if least_per_s is None or len(pupil) <= lag:
        return flags
    size = np.log(pupil)
    speed = np.abs(size[lag:] - size[:-lag]) / np.maximum(
        time_s[lag:] - time_s[:-lag], _SPEED_SPAN_S
    )
    if np.isnan(speed).all():
        return flags
    fast = speed > max(least_per_s, _SPEED_SPREADS * float(np.nanmedian(speed)))
    del speed
    # Of the two ends of a jump, the one further from the sizes around it is at fault.
    seen = np.isfinite(size)
    around = np.zeros(len(size))
    around[seen] = ndimage.uniform_filter1d(size[seen], 20 * lag + 1)
    off = np.abs(np.subtract(size, around, out=around), out=around)
    flags[lag:] |= fast & (off[lag:] >= off[:-lag])
    flags[:-lag] |= fast & (off[lag:] < off[:-lag])
    return flags


def resample(time_s: Floats, values: Floats, at_s: Floats, max_gap_s: float = 0) -> Floats:
    """Interpolate linearly at `at_s`, of any shape. Beyond the ends, and in longer gaps, give NaN.

    A gap is a stretch of NaN, or of times with no sample.
    """
    seen = np.isfinite(values)
    if seen.sum() < 2:
        return np.full(np.shape(at_s), np.nan)
    step_s, known_s, known = 1 / sampling_rate_hz(time_s), time_s[seen], values[seen]
    wanted_s, result = np.ravel(at_s), np.empty(np.size(at_s))
    for start in range(0, len(result), _AT_ONCE):
        part_s = wanted_s[start : start + _AT_ONCE]
        after = np.clip(np.searchsorted(known_s, part_s), 1, len(known_s) - 1)
        since_s, until_s = part_s - known_s[after - 1], known_s[after] - part_s
        bridged = since_s + until_s - step_s <= max(max_gap_s + 1e-9, 0.75 * step_s)
        on_sample = np.minimum(np.abs(since_s), np.abs(until_s)) < 0.5 * step_s
        good = on_sample | (bridged & (since_s >= 0) & (until_s >= 0))
        result[start : start + _AT_ONCE] = np.where(good, np.interp(part_s, known_s, known), np.nan)
    return result.reshape(np.shape(at_s))


def interpolate_gaps(time_s: Floats, values: Floats, max_gap_s: float) -> Floats:
    """Bridge gaps of up to `max_gap_s` with straight lines."""
    return resample(time_s, values, time_s, max_gap_s)


def median_filter(values: Floats, rate_hz: float, window_s: float) -> Floats:
    """Return the running median of even samples."""
    width = _width(values, rate_hz, window_s, 1)
    return _across_gaps(values, lambda x: ndimage.median_filter(x, width, mode="nearest"))


def savgol_filter(
    values: Floats, rate_hz: float, window_s: float, order: int = 2, derivative: int = 0
) -> Floats:
    """Return even samples smoothed by Savitzky and Golay's filter, or a derivative per second."""
    width = _width(values, rate_hz, window_s, order + 1)
    return _across_gaps(
        values, lambda x: signal.savgol_filter(x, width, order, derivative, 1 / rate_hz)
    )


def butterworth(
    values: Floats,
    rate_hz: float,
    highpass_hz: float | None = None,
    lowpass_hz: float | None = None,
    order: int = 3,
) -> Floats:
    """Filter even samples forwards and backwards, so that nothing shifts in time."""
    edges_hz = [edge for edge in (highpass_hz, lowpass_hz) if edge]
    if not edges_hz:
        return values
    if max(edges_hz) >= rate_hz / 2:
        raise InputError(
            f"A filter at {max(edges_hz):g} Hz needs over {2 * max(edges_hz):g} samples a second, "
            f"and the trace has {rate_hz:g}. Lower the filter's frequency."
        )
    if min(edges_hz) < 1e-6 * rate_hz:  # its coefficients would drown in rounding
        raise InputError(
            f"A filter at {min(edges_hz):g} Hz is too slow for {rate_hz:g} samples a second. "
            "Raise its frequency."
        )
    if highpass_hz and lowpass_hz and highpass_hz >= lowpass_hz:
        raise InputError("The high-pass frequency must be below the low-pass one. Swap them.")
    kind = "bandpass" if len(edges_hz) == 2 else "highpass" if highpass_hz else "lowpass"
    sections = signal.butter(order, np.squeeze(edges_hz), kind, fs=rate_hz, output="sos")
    # The ends are padded for as long as the filter rings. Turned about its last sample, a trace
    # keeps its slope, which a low-pass needs; mirrored it keeps its level, which a high-pass needs.
    pad = min(len(values) - 1, round(3 * rate_hz / min(edges_hz)))
    turn = "even" if highpass_hz else "odd"
    return _across_gaps(values, lambda x: signal.sosfiltfilt(sections, x, padtype=turn, padlen=pad))


def _width(values: Floats, rate_hz: float, window_s: float, least: int) -> int:
    width = max(round(window_s * rate_hz), least) | 1
    if width > len(values):
        raise InputError(
            f"The trace is too short for a filter {window_s:g} s wide. Use a narrower filter."
        )
    return width


def _across_gaps(values: Floats, run: Callable[[Floats], Floats]) -> Floats:
    """Filter with the gaps bridged, then open them again."""
    seen = np.isfinite(values)
    if not seen.any():
        return values
    rows = np.arange(len(values))
    return np.where(seen, run(np.interp(rows, rows[seen], values[seen])), np.nan)
