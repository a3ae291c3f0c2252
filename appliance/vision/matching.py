"""Compares each ray's profile with its *template*: the profile that is remembered for that ray.

A template is scaled so that the pupil is near 0 and the iris near 1, whichever of them is brighter.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.conic import USED
from appliance.vision.kernel import Floats, kernel, quantile
from appliance.vision.rays import MIDDLE, RAYS, SAMPLES

SEARCH = 4  # samples to each side
_HALF = 7  # samples to each side of the rim that are compared
_FIRST, _COUNT = MIDDLE - _HALF, 2 * _HALF + 1
_WINDOW = 1 + np.cos(np.pi * np.arange(-_HALF, _HALF + 1) / (_HALF + 2))
_WINDOW /= _WINDOW.sum()
_STAY = 0.002  # on a tie in likeness, the smaller shift wins
_LONGEST_PART = 1.5  # samples; a straight line says nothing of a longer move

# Most of the rim can be disturbed, so the usual misfit is that of its better part.
BETTER_PART = 0.35
_LEAST_MISFIT, _WORST_USUAL_MISFIT = 0.01, 0.06  # root mean squares, as shares of the contrast
# A profile is half like its template at this many times the usual squared misfit, or this far from
# the usual gain. A lid or a stripe that lies along the rim shows only in the gain.
_MISFIT_LIMIT, _GAIN_LIMIT = 4.0, 0.3


@kernel("Tuple((V, V, V, V))(M, M, f8, i8)")
def match(
    profiles: Floats, templates: Floats, polarity: float, search: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fit each profile as a level, plus a gain times its template moved outwards by a shift.

    Return the shifts in samples, the gains, the levels and the mean squared misfits.
    `polarity` is 1 for a dark pupil and -1 for a bright one, and so is the sign of a good gain.
    """
    template, slope = np.empty((_COUNT, RAYS)), np.empty((_COUNT, RAYS))
    template_means, slope_means = np.zeros(RAYS), np.zeros(RAYS)
    for j in range(_COUNT):
        for k in range(RAYS):
            template[j, k] = templates[_FIRST + j, k]
            slope[j, k] = (templates[_FIRST + j + 1, k] - templates[_FIRST + j - 1, k]) / 2
            template_means[k] += _WINDOW[j] * template[j, k]
            slope_means[k] += _WINDOW[j] * slope[j, k]
    products = np.full((3, RAYS), 1e-9)
    for j in range(_COUNT):
        for k in range(RAYS):
            own, sloped = template[j, k] - template_means[k], slope[j, k] - slope_means[k]
            template[j, k], slope[j, k] = own, sloped
            products[0, k] += _WINDOW[j] * own * own
            products[1, k] += _WINDOW[j] * own * sloped
            products[2, k] += _WINDOW[j] * sloped * sloped

    # The whole number of samples, by correlation.
    best, wholes, kept = np.full(RAYS, -2.0), np.zeros(RAYS), np.zeros((4, RAYS))
    for tried in range(-search, search + 1):
        sums = np.zeros((4, RAYS))
        for j in range(_COUNT):
            levels_here = profiles[_FIRST + tried + j]
            for k in range(RAYS):
                weighted = _WINDOW[j] * levels_here[k]
                sums[0, k] += weighted
                sums[1, k] += weighted * levels_here[k]
                sums[2, k] += weighted * template[j, k]
                sums[3, k] += weighted * slope[j, k]
        for k in range(RAYS):
            sums[1, k] = max(0.0, sums[1, k] - sums[0, k] ** 2)
            likeness = polarity * sums[2, k] / math.sqrt(products[0, k] * sums[1, k] + 1e-9)
            likeness -= _STAY * tried**2
            if likeness > best[k]:
                best[k], wholes[k] = likeness, tried
                for row in range(4):
                    kept[row, k] = sums[row, k]

    shifts, gains, levels, misfits = np.empty(RAYS), np.empty(RAYS), np.empty(RAYS), np.empty(RAYS)
    for k in range(RAYS):
        template_template, template_slope, slope_slope = (
            products[0, k],
            products[1, k],
            products[2, k],
        )
        mean, variance, with_template, with_slope = kept[0, k], kept[1, k], kept[2, k], kept[3, k]
        # The part of a sample: a small move adds a multiple of the template's slope.
        determinant = template_template * slope_slope - template_slope**2 + 1e-12
        gain = (with_template * slope_slope - with_slope * template_slope) / determinant
        added = (with_slope * template_template - with_template * template_slope) / determinant
        part = max(-_LONGEST_PART, min(_LONGEST_PART, -added / gain)) if gain else 0.0
        added = -part * gain
        explained = gain * (
            2 * with_template - gain * template_template - 2 * added * template_slope
        )
        explained += added * (2 * with_slope - added * slope_slope)
        shifts[k], gains[k], misfits[k] = wholes[k] + part, gain, max(0.0, variance - explained)
        levels[k] = mean - gain * template_means[k] - added * slope_means[k]
    return shifts, gains, levels, misfits


@kernel("Tuple((V, f8, f8))(V, V, V, f8)")
def likenesses(
    gains: Floats, misfits: Floats, weights: Floats, misfit_before: float
) -> tuple[Floats, float, float]:
    """Return how like its template each profile is, from 0 to 1; the usual gain and misfit."""
    gain, result = quantile(gains, weights, USED, 0.5), np.zeros(RAYS)
    if abs(gain) < 1e-6:
        return result, 0.0, math.inf
    misfit = max(quantile(misfits, weights, USED, BETTER_PART) / gain**2, _LEAST_MISFIT**2)
    # Where nothing fits, the usual misfit must not grow until everything does.
    misfit = min(misfit, max(4 * misfit_before, _WORST_USUAL_MISFIT**2))
    for k in range(RAYS):
        unlike = (misfits[k] / (_MISFIT_LIMIT * misfit * gain**2)) ** 2
        result[k] = 1 / (1 + unlike + ((gains[k] / gain - 1) / _GAIN_LIMIT) ** 4)
    return result, gain, misfit


@kernel("M(M, V, f8, f8)")
def as_templates(profiles: Floats, shifts: Floats, level: float, gain: float) -> Floats:
    """Return the profiles as if read that many samples further out, less `level`, over `gain`."""
    result = np.empty((SAMPLES, RAYS))
    for k in range(RAYS):
        whole = math.floor(shifts[k])
        part = shifts[k] - whole
        before = profiles[min(SAMPLES - 1, max(0, whole)), k]
        for j in range(SAMPLES):
            after = profiles[np.uint32(min(SAMPLES - 1, max(0, j + whole + 1))), k]
            result[j, k] = (before + part * (after - before) - level) / gain
            before = after
    return result
