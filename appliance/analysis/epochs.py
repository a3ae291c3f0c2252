"""Pieces of a cleaned trace around onsets."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from appliance.analysis.cleaning import MAX_SAMPLES, Cleaned, Flags, Floats, resample, touches
from appliance.core.errors import InputError

SCALES = ("demean", "detrend", "baseline", "zscore", "percent", "none")
BASELINE_SCALES = ("baseline", "zscore", "percent")
OUTSIDE, MISSING, NO_BASELINE = "outside the recording", "too much missing", "no baseline"
EXCLUDED = "excluded"


@dataclass(frozen=True)
class EpochSettings:
    """How to cut and scale the epochs.

    Times count from the onset. The baseline is, by default, the window's part before it. `scale`
    removes the epoch's mean (`demean`), its straight line (`detrend`) or the baseline's mean
    (`baseline`); `zscore` and `percent` then divide by the baseline's SD or mean.
    """

    window_s: tuple[float, float] = (-2.5, 2.5)
    baseline_s: tuple[float, float] | None = None
    scale: str = "demean"
    max_missing: float = 0.3

    def __post_init__(self) -> None:
        start_s, end_s = self.window_s
        if not (-math.inf < start_s < end_s < math.inf and end_s > 0):
            raise InputError(
                f"The window {start_s:g} to {end_s:g} s must end after its start and after the "
                "onset. Give one such as -1 4."
            )
        if self.scale not in SCALES:
            raise InputError(f"There is no scale {self.scale!r}. Choose from {', '.join(SCALES)}.")
        if not 0 <= self.max_missing <= 1:
            raise InputError(f"max_missing is {self.max_missing:g}. Give a share from 0 to 1.")
        first_s, last_s = self.baseline
        needed = self.baseline_s or self.scale in BASELINE_SCALES
        if needed and not start_s <= first_s < last_s <= end_s:
            raise InputError(
                f"The baseline {first_s:g} to {last_s:g} s must be a part of the window, "
                f"{start_s:g} to {end_s:g} s. Start the window earlier, or give a baseline."
            )

    @property
    def baseline(self) -> tuple[float, float]:
        return self.baseline_s or (self.window_s[0], 0.0)

    def in_baseline(self, lag_s: Floats) -> Flags:
        """Flag the baseline's samples. One at its very end belongs to what follows."""
        return (lag_s >= self.baseline[0] - 1e-9) & (lag_s < self.baseline[1] - 1e-9)


@dataclass(frozen=True)
class Epochs:
    """The pupil around each onset.

    A row of `pupil` for each onset. A rejected row is NaN, and `rejected` says why.
    """

    time_s: Floats
    pupil: Floats
    missing: Floats
    rejected: NDArray[np.str_]

    @property
    def kept(self) -> Flags:
        return np.asarray(self.rejected == "")


def cut_epochs(
    cleaned: Cleaned,
    onsets_s: ArrayLike,
    settings: EpochSettings | None = None,
    rate_hz: float | None = None,
) -> Epochs:
    """Cut, reject and scale. Bridged samples count as missing."""
    settings, rate_hz = settings or EpochSettings(), rate_hz or cleaned.rate_hz
    onsets_s, (start_s, end_s) = np.asarray(onsets_s, float), settings.window_s
    length_s = cleaned.time_s[-1] - cleaned.time_s[0]
    if length_s < end_s - start_s:
        raise InputError(
            f"The trace is too short: {length_s:.3g} s, for a window of {end_s - start_s:g} s. "
            "Shorten the window."
        )
    if len(onsets_s) * (end_s - start_s) * rate_hz > MAX_SAMPLES / 2:
        raise InputError(
            f"{len(onsets_s)} epochs of {end_s - start_s:g} s at {rate_hz:g} Hz are over the limit "
            f"of {MAX_SAMPLES // 2:,} samples. Lower the rate, or shorten the window."
        )
    lag_s = (
        np.arange(math.ceil(start_s * rate_hz - 1e-6), int(end_s * rate_hz + 1e-6) + 1) / rate_hz
    )
    base = settings.in_baseline(lag_s)
    if len(lag_s) < 3 or (settings.scale in BASELINE_SCALES and not base.any()):
        raise InputError(f"At {rate_hz:g} Hz the window or its baseline is too short. Lengthen it.")
    at_s, half_s = onsets_s[:, None] + lag_s, 0.5 / cleaned.rate_hz
    pupil = resample(cleaned.time_s, cleaned.pupil, at_s)
    lost = (np.interp(at_s, cleaned.time_s, cleaned.missing) >= 0.5) | np.isnan(pupil)
    missing = lost.mean(1)
    inside = (at_s[:, 0] > cleaned.time_s[0] - half_s) & (at_s[:, -1] < cleaned.time_s[-1] + half_s)
    pupil = _scaled(pupil, lag_s, base, settings.scale)
    too_much = (missing > settings.max_missing) | (missing == 1)
    rejected = np.select(
        [
            ~inside,
            touches(at_s[:, 0], at_s[:, -1], cleaned.excluded),
            too_much,
            np.isnan(pupil).all(1),
        ],
        [OUTSIDE, EXCLUDED, MISSING, NO_BASELINE],
        "",
    )
    pupil[rejected != ""] = np.nan
    return Epochs(lag_s, pupil, missing, rejected)


def mean_of(values: Floats, axis: int) -> Floats:
    """Return the mean of what is not NaN; NaN, without a warning, where nothing is left."""
    count = np.isfinite(values).sum(axis)
    return np.asarray(np.nansum(values, axis) / np.where(count, count, np.nan))


@dataclass(frozen=True)
class Sums:
    """What a mean and its error need of some rows, so that the rows need not be kept.

    Sums of several inputs can be added. NaN does not count.
    """

    count: Floats
    total: Floats
    squares: Floats

    @classmethod
    def of(cls, rows: Floats) -> Sums:
        return cls(np.isfinite(rows).sum(0), np.nansum(rows, 0), np.nansum(rows**2, 0))

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.count + other.count, self.total + other.total, self.squares + other.squares
        )

    @property
    def mean(self) -> Floats:
        return np.asarray(self.total / np.where(self.count, self.count, np.nan))

    @property
    def error(self) -> Floats:
        """The standard error of the mean."""
        spread = np.maximum(self.squares - self.total * self.mean, 0)
        return np.sqrt(spread / np.where(self.count > 1, self.count * (self.count - 1), np.nan))

    def band(self) -> dict[str, Floats]:
        """Return the `mean`, its 95 % interval from `low` to `high`, and the count `n`."""
        reach = stats.t.ppf(0.975, np.maximum(self.count - 1, 1)) * self.error
        return {
            "mean": self.mean,
            "low": self.mean - reach,
            "high": self.mean + reach,
            "n": self.count,
        }


def mean_band(rows: Floats) -> dict[str, Floats]:
    """Return the rows' mean with its 95 % interval, as `Sums.band` does."""
    return Sums.of(rows).band()


def _scaled(pupil: Floats, lag_s: Floats, base: Flags, scale: str) -> Floats:
    if scale == "none":
        return pupil
    level = mean_of(pupil[:, base] if scale in BASELINE_SCALES else pupil, 1)[:, None]
    pupil = pupil - level
    if scale == "detrend":
        times_s = np.where(np.isnan(pupil), np.nan, lag_s)
        times_s -= mean_of(times_s, 1)[:, None]
        slope = mean_of(times_s * pupil, 1) / np.maximum(mean_of(times_s**2, 1), 1e-18)
        return np.asarray(pupil - slope[:, None] * times_s)
    if scale == "zscore":
        count = np.isfinite(pupil[:, base]).sum(1)
        sd = np.sqrt(np.nansum(pupil[:, base] ** 2, 1) / np.maximum(count - 1, 1))[:, None]
        return np.asarray(pupil / np.where(sd > 1e-9 * np.abs(level), sd, np.nan))
    return np.asarray(100 * pupil / level) if scale == "percent" else pupil
