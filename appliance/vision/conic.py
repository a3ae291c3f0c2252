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
RAYS_PER_ERROR = RAYS / 12  # neighbouring rays err together
HIDDEN = 0.05  # with less of its rim hidden, a pupil shows its own shape
_HALF_HIDDEN = 0.25
_DOUBT_OF_ROUND = 0.05  # how unlike a circle a round, half-hidden pupil can seem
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


@kernel("Tuple((V, M, V, f8))(V, V, V, V, V, f8, f8, i8)")
def fit_terms(
    outline: Floats,
    places: Floats,
    weights: Floats,
    expected: Floats,
    leeway: Floats,
    least_error_px: float,
    tolerance: float,
    rounds: int,
) -> tuple[Floats, Floats, Floats, float]:
    """Fit by reweighted least squares. `places` are in samples from the outline.

    The terms are thought to lie within `leeway` of `expected`. A point within `tolerance` of the
    ellipse is never left out. Return the terms, their covariance, how well each point agrees from
    0 to 1, and the share of the rim that has an edge on the ellipse.
    """
    step, pixel = step_of(outline), 1 / radius_px(outline)
    design, target = np.empty((5, RAYS)), np.empty(RAYS)
    used = 0
    for k in range(RAYS):
        per_radius = 1 / (1 + step * places[k])
        design[0, k], design[1, k], design[2, k] = 1.0, _COS2[k], _SIN2[k]
        design[3, k], design[4, k] = COS[k] * per_radius, SIN[k] * per_radius
        target[k] = per_radius**2 - 1
        used += weights[k] > USED
    terms, covariance = np.zeros(5), np.zeros((5, 5))
    squares, agreement = np.empty(RAYS), np.zeros(RAYS)
    if used < FEWEST_RAYS:
        return terms, covariance, agreement, 0.0
    middle = quantile(target, weights, USED, 0.5)
    for k in range(RAYS):
        squares[k] = (target[k] - middle) ** 2
    normal, sums, precisions = np.empty((5, 5)), np.empty(5), np.empty(RAYS)
    for _ in range(rounds):
        variance = _MEDIAN_TO_VARIANCE * quantile(squares, weights, USED, 0.5)
        variance = max(variance, (least_error_px * pixel) ** 2)
        for k in range(RAYS):
            agreement[k] = 1 / (1 + (squares[k] / max(4 * variance, tolerance**2)) ** 2)
            precisions[k] = weights[k] * agreement[k] / (variance * RAYS_PER_ERROR)
        for i in range(5):
            for j in range(i + 1):
                total = 0.0
                for k in range(RAYS):
                    total += precisions[k] * design[i, k] * design[j, k]
                normal[i, j] = normal[j, i] = total
            total = 0.0
            for k in range(RAYS):
                total += precisions[k] * design[i, k] * target[k]
            normal[i, i] += 1 / leeway[i] ** 2
            sums[i] = total + expected[i] / leeway[i] ** 2
        covariance = inverse(normal)
        for i in range(5):
            terms[i] = 0.0
            for j in range(5):
                terms[i] += covariance[i, j] * sums[j]
        for k in range(RAYS):
            error = target[k]
            for i in range(5):
                error -= terms[i] * design[i, k]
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
def towards_round(outline: Floats, terms: Floats, covariance: Floats, hidden: float) -> Floats:
    """Return the terms moved towards a circle, if a share `hidden` of the rim is out of view.

    An arc says little about the axis that runs under a lid, and would let it grow or shrink.
    """
    if hidden <= HIDDEN:
        return terms.copy()
    doubt = min(1.0, (hidden - HIDDEN) / _HALF_HIDDEN) * _DOUBT_OF_ROUND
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


@kernel("V(V, V)")
def terms_towards(outline: Floats, other: Floats) -> Floats:
    """Return the terms that change `outline` into `other`, if the two are alike."""
    own_px, other_px, terms = radius_px(outline), radius_px(other), np.empty(5)
    x_px, y_px = other[0] - outline[0], other[1] - outline[1]
    terms[0] = (own_px / other_px) ** 2 - 1
    terms[1] = (outline[2] - outline[4]) / own_px - (other[2] - other[4]) / other_px
    terms[2] = 2 * (outline[3] / own_px - other[3] / other_px)
    terms[3] = -2 * (outline[4] * x_px - outline[3] * y_px) / own_px**2
    terms[4] = -2 * (outline[2] * y_px - outline[3] * x_px) / own_px**2
    return terms


@kernel("f8(V)")
def reach(terms: Floats) -> float:
    """Return about how far these terms move the rim at most, in radii."""
    shape, place = math.hypot(terms[1], terms[2]), math.hypot(terms[3], terms[4])
    return (math.fabs(terms[0]) + shape + place) / 2


@kernel("UniTuple(f8, 2)(V, V)")
def change_between(outline: Floats, other: Floats) -> tuple[float, float]:
    """Return how far the centre has moved, in radii, and the change of size, as a logarithm."""
    apart_px = math.hypot(other[0] - outline[0], other[1] - outline[1])
    return apart_px / radius_px(other), abs(math.log(radius_px(other) / radius_px(outline)))
