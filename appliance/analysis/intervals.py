"""95 % intervals from bootstrap samples."""

from __future__ import annotations

import math

import numpy as np
from scipy import stats

from appliance.analysis.cleaning import Floats


def percentiles(resampled: Floats) -> tuple[float, float]:
    """Return the range of the middle 95 % of the values."""
    low, high = np.quantile(resampled, [0.025, 0.975])
    return float(low), float(high)


def slope(shape: Floats, measured: Floats) -> Floats:
    """Return the least-squares scale of `shape`, beside a constant, along the last axis."""
    shape = _centred(shape)
    return np.asarray((shape * measured).sum(-1) / np.maximum((shape**2).sum(-1), 1e-300))


def slope_interval(
    shape: Floats, measured: Floats, shapes: Floats, responses: Floats, trials: int
) -> tuple[float, float]:
    """Return Fieller's interval of a slope whose shape is itself noisy.

    Each row of `shapes` and `responses` is a bootstrap sample. The slope is a ratio with noise
    below the line, so a low estimate also has a low spread, and percentiles would miss the truth.
    If the shape cannot be told from its noise, the interval has no bounds.
    """
    gain = float(slope(shape, measured))
    shape, measured, shapes = _centred(shape), _centred(measured), _centred(shapes)
    above, below = measured @ shape, shape @ shape
    # The second term is what a change in the shape picks up from the model's misfit.
    aboves = responses @ shape + shapes @ (measured - gain * shape)
    reach = stats.t.ppf(0.975, trials - 1) ** 2 * trials / (trials - 1)
    noise = reach * np.cov(aboves, shapes @ shape)
    a, b, c = below**2 - noise[1, 1], above * below - noise[0, 1], above**2 - noise[0, 0]
    if not a > 0:
        return -math.inf, math.inf
    half = math.sqrt(max(b * b - a * c, 0))
    return float((b - half) / a), float((b + half) / a)


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(-1, keepdims=True))
