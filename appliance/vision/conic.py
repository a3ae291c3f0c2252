"""Fits an ellipse to one point on each ray, leaving out the points that disagree.

The fit is a change to the outline on which the rays were read. Where that outline is the unit
circle, the ellipse is 1 = r^2 (1 + p0 + p1 cos 2t + p2 sin 2t) + r (p3 cos t + p4 sin t), and its
*terms* are p0 to p4: size, two of shape and two of place. Divided by r^2, this is linear in them.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.kernel import Floats, kernel, quantile
from appliance.vision.rays import COS, RAYS, SIN, radius_px, step_of

FEWEST_RAYS = RAYS // 6
USED = 0.2  # a ray of less weight does not count as found
RAYS_PER_ERROR = 8  # neighbouring rays err together
_COS2, _SIN2 = COS * COS - SIN * SIN, 2 * COS * SIN
_MEDIAN_TO_VARIANCE = 2.2  # for squared normal errors
_ON_RIM, _ON_RIM_PX = 0.1, 1.5  # how far off a point still supports the ellipse, in terms


@kernel("M(M)")
def inverse(matrix: Floats) -> Floats:
    """Return the inverse of a small positive definite matrix, by Gauss and Jordan's method."""
    result, size = matrix.copy(), len(matrix)
    for pivot in range(size):
        scale, result[pivot, pivot] = 1 / result[pivot, pivot], 1.0
        for column in range(size):
            result[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor, result[row, pivot] = result[row, pivot], 0.0
                for column in range(size):
                    result[row, column] -= factor * result[pivot, column]
    return result


@kernel("Tuple((V, M, V, f8))(V, V, V, V, V, f8, i8)")
def fit_terms(
    outline: Floats,
    places: Floats,
    weights: Floats,
    expected: Floats,
    leeway: Floats,
    least_error_px: float,
    rounds: int,
) -> tuple[Floats, Floats, Floats, float]:
    """Fit by reweighted least squares. `places` are in samples from the outline.

    The terms are thought to lie within `leeway` of `expected`. Return them, their covariance, how
    well each point agrees from 0 to 1, and the share of the rim that has an edge on the ellipse.
    """
    step, pixel = step_of(outline), 1 / radius_px(outline)
    design, target = np.empty((RAYS, 5)), np.empty(RAYS)
    used = 0
    for k in range(RAYS):
        per_radius = 1 / (1 + step * places[k])
        design[k, 0], design[k, 1], design[k, 2] = 1.0, _COS2[k], _SIN2[k]
        design[k, 3], design[k, 4] = COS[k] * per_radius, SIN[k] * per_radius
        target[k] = per_radius**2 - 1
        used += weights[k] > USED
    terms, covariance = np.zeros(5), np.zeros((5, 5))
    squares, agreement = np.empty(RAYS), np.zeros(RAYS)
    if used < FEWEST_RAYS:
        return terms, covariance, agreement, 0.0
    middle = quantile(target, weights, USED, 0.5)
    for k in range(RAYS):
        squares[k] = (target[k] - middle) ** 2
    for _ in range(rounds):
        variance = _MEDIAN_TO_VARIANCE * quantile(squares, weights, USED, 0.5)
        variance = max(variance, (least_error_px * pixel) ** 2)
        normal, sums = np.zeros((5, 5)), np.empty(5)
        for i in range(5):
            normal[i, i], sums[i] = 1 / leeway[i] ** 2, expected[i] / leeway[i] ** 2
        for k in range(RAYS):
            agreement[k] = 1 / (1 + (0.25 * squares[k] / variance) ** 2)
            weight = weights[k] * agreement[k] / (variance * RAYS_PER_ERROR)
            for i in range(5):
                sums[i] += weight * design[k, i] * target[k]
                for j in range(5):
                    normal[i, j] += weight * design[k, i] * design[k, j]
        covariance = inverse(normal)
        for i in range(5):
            terms[i] = 0.0
            for j in range(5):
                terms[i] += covariance[i, j] * sums[j]
        for k in range(RAYS):
            error = target[k]
            for i in range(5):
                error -= terms[i] * design[k, i]
            squares[k] = error**2
    support, near = 0.0, max(_ON_RIM, _ON_RIM_PX * pixel)
    for k in range(RAYS):
        support += weights[k] / (1 + (squares[k] / near**2) ** 2) / RAYS
    return terms, covariance, agreement, support


@kernel("V(V, V)")
def places_of(outline: Floats, terms: Floats) -> Floats:
    """Return where the ellipse of these terms crosses each ray, in samples from the outline."""
    step, places = step_of(outline), np.empty(RAYS)
    for k in range(RAYS):
        square = max(0.05, 1 + terms[0] + terms[1] * _COS2[k] + terms[2] * _SIN2[k])
        linear = terms[3] * COS[k] + terms[4] * SIN[k]
        places[k] = ((math.sqrt(linear**2 + 4 * square) - linear) / (2 * square) - 1) / step
    return places


@kernel("V(V, V)")
def changed(outline: Floats, terms: Floats) -> Floats:
    """Return the outline of these terms; or the same one, if they are no ellipse."""
    p, q, r = 1 + terms[0] + terms[1], terms[2], 1 + terms[0] - terms[1]
    determinant, result = p * r - q * q, outline.copy()
    if not (p > 0 and determinant > 0.1):
        return result
    u = (q * terms[4] - r * terms[3]) / (2 * determinant)
    v = (q * terms[3] - p * terms[4]) / (2 * determinant)
    scale = (1 - (terms[3] * u + terms[4] * v) / 2) / determinant
    a, b, c = outline[2], outline[3], outline[4]
    xx = scale * (r * a * a - 2 * q * a * b + p * b * b)
    xy = scale * (r * a * b - q * (a * c + b * b) + p * b * c)
    yy = scale * (r * b * b - 2 * q * b * c + p * c * c)
    root = math.sqrt(max(xx * yy - xy * xy, 1e-12))  # the square root of a 2 x 2 matrix
    norm = math.sqrt(xx + yy + 2 * root)
    result[0], result[1] = outline[0] + a * u + b * v, outline[1] + b * u + c * v
    result[2], result[3], result[4] = (xx + root) / norm, xy / norm, (yy + root) / norm
    return result


@kernel("V(V, V, M, f8)")
def rounded(outline: Floats, terms: Floats, covariance: Floats, doubt: float) -> Floats:
    """Return the best terms that make a circle, unless the fit is more than `doubt` from one.

    An arc says little about the axis that runs under a lid, and would let it grow or shrink.
    """
    a, b, c = outline[2], outline[3], outline[4]
    total = a * a + 2 * b * b + c * c
    conditions, misses = np.zeros((2, 5)), np.empty(2)
    conditions[0, 0], conditions[0, 1] = (c * c - a * a) / total, 1.0
    conditions[1, 0], conditions[1, 2] = -2 * b * (a + c) / total, 1.0
    freedom, stiffness = np.zeros((5, 2)), np.zeros((2, 2))
    for n in range(2):
        misses[n] = conditions[n, 0] * (1 + terms[0]) + terms[1 + n]
        for i in range(5):
            freedom[i, n] = covariance[i, 0] * conditions[n, 0] + covariance[i, 1 + n]
        for m in range(2):
            stiffness[m, n] = conditions[m, 0] * freedom[0, n] + freedom[1 + m, n]
    share = 1 / (1 + ((misses[0] ** 2 + misses[1] ** 2) / doubt**2) ** 3)
    forces, result = inverse(stiffness), terms.copy()
    for i in range(5):
        for n in range(2):
            result[i] -= (
                share * freedom[i, n] * (forces[n, 0] * misses[0] + forces[n, 1] * misses[1])
            )
    return result
