"""The equations of the common-drive model (Burlingham, Mirbagheri and Heeger 2022).

One noisy generator makes a saccade whenever it crosses a threshold and, amplified by a gain and
low-passed, moves the pupil.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, optimize, sparse, special, stats

from appliance.analysis.cleaning import Floats
from appliance.core.errors import InputError

FILTER_S = 4.0
THRESHOLD = 1.0
SMOOTHING_S = 0.15
N_BOUNDS, T_MAX_BOUNDS_S = (0.5, 20.0), (0.3, 3.0)
_LEAST_INTERVAL_S = 0.02  # anything sooner is the last saccade's overshoot
_FLOOR = 0.05  # of the mean rate
_EMPTY = float(np.finfo(float).eps)


@dataclass(frozen=True)
class PupilFilter:
    """The gamma-Erlang filter of equation 8. It is `minimum` at `t_max_s`, in the pupil's unit."""

    n: float
    t_max_s: float
    minimum: float

    def __post_init__(self) -> None:
        if not (0 < self.n <= 100 and 0 < self.t_max_s < FILTER_S and 0 < abs(self.minimum) < 1e30):
            raise InputError(
                f"A filter needs n from 0 to 100, t_max from 0 to {FILTER_S:g} s, and a minimum "
                "that is not 0. Take them from an earlier fit's model.csv."
            )

    def at(self, lag_s: Floats) -> Floats:
        """Return the filter at these times after an impulse."""
        ratio = np.clip(lag_s, 0, FILTER_S) / self.t_max_s
        return np.where(lag_s < FILTER_S, self.minimum * (ratio * np.exp(1 - ratio)) ** self.n, 0)

    def area(self, lag_s: Floats) -> Floats:
        """Return the filter's integral up to these times: the response to a step."""
        n, ratio = self.n, np.clip(lag_s, 0, FILTER_S) / self.t_max_s
        whole = self.minimum * self.t_max_s * np.exp(n + special.gammaln(n + 1)) / n ** (n + 1)
        return np.asarray(whole * special.gammainc(n + 1, n * ratio))


def gamma_shape(saccades: Sequence[pd.DataFrame]) -> float:
    """Return k, the shape of a gamma distribution fitted to the pauses between saccades."""
    pauses_s = np.concatenate(
        [run.onset_s.to_numpy()[1:] - run.end_s.to_numpy()[:-1] for run in saccades]
    )
    pauses_s = pauses_s[pauses_s >= _LEAST_INTERVAL_S - 1e-9]
    if len(pauses_s) < 3 or pauses_s.std() < 1e-3 * pauses_s.mean():
        raise InputError(
            "The saccades come at fixed intervals, which no eye does. Check the gaze columns."
        )
    return float(stats.gamma.fit(pauses_s, floc=0)[0])


def deconvolve(values: Floats, rows: NDArray[np.intp], length: int) -> Floats:
    """Return the response, `length` samples long, that best explains `values` by impulses."""
    at = (rows[:, None] + np.arange(length)).ravel()
    lags = np.tile(np.arange(length), len(rows))
    known = np.r_[np.isfinite(values), np.zeros(length + 1, bool)][at]
    design = sparse.csr_array(
        (np.ones(known.sum()), (at[known], lags[known])), shape=(len(values), length)
    )
    normal = (design.T @ design).toarray()
    return np.asarray(np.linalg.lstsq(normal, design.T @ np.nan_to_num(values), rcond=None)[0])


def fit_filter(lag_s: Floats, response: Floats) -> PupilFilter:
    """Fit n and t_max to a response that starts at 0. The depth is the response's own."""
    minimum = float(response.min())
    if not minimum < -1e-9:
        raise InputError(
            "The pupil does not constrict after saccades, so the model has no filter to fit. "
            "Add runs, and check that the gaze and the pupil are of the same recording."
        )

    def misfit(shape: Sequence[float]) -> Floats:
        return PupilFilter(shape[0], shape[1], 1).at(lag_s) - response / minimum

    # A grid first: the error has more than one valley.
    grid = [(n, t) for n in np.geomspace(*N_BOUNDS, 16) for t in np.linspace(*T_MAX_BOUNDS_S, 28)]
    start = min(grid, key=lambda shape: float(np.sum(misfit(shape) ** 2)))
    low, high = np.transpose([N_BOUNDS, T_MAX_BOUNDS_S])
    best = optimize.least_squares(misfit, np.clip(start, low, high), bounds=(low, high)).x
    return PupilFilter(float(best[0]), float(best[1]), minimum)


def generator(chance: Floats, k: float) -> Floats:
    """Return equation 6: the generator's mean, from the chance of a saccade in each sample."""
    scaled = np.clip(max(1, round(k)) * chance, _EMPTY, 1 - _EMPTY)
    return np.asarray(THRESHOLD + special.ndtri(scaled))


def smoothed(chance: Floats, rate_hz: float) -> Floats:
    """Return a saccade rate with no empty sample, whose generator is free of the trial count."""
    width = round(2 * SMOOTHING_S * rate_hz) | 1
    floor = np.maximum(_FLOOR * chance.mean(-1, keepdims=True), _EMPTY)

    def blur(values: Floats) -> Floats:
        for _ in range(3):  # three boxes are near a Gaussian, and cost the same at any width
            values = ndimage.uniform_filter1d(values, width, mode="reflect")
        return values

    # Smoothing fills the dip after a stimulus, which would inflate the gain. A second pass over
    # what the first one missed gives the dip back.
    rough = np.maximum(blur(chance), floor)
    return np.asarray(np.maximum(rough * blur(chance / rough), floor))
