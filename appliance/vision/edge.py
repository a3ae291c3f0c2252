"""Refines the network's ellipse on the full-resolution picture, leaving out glints and lids."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from appliance.vision import conic, rays
from appliance.vision.kernel import Floats
from appliance.vision.measurement import Ellipse
from appliance.vision.view import Image, View

NO_CHANGE = np.zeros(5)
GUESS_ERROR = np.array([0.08, 0.04, 0.04, 0.06, 0.06])  # of the network's ellipse, in terms
LEAST_ERROR_PX = 0.08


@dataclass(frozen=True)
class EdgeFit:
    """An ellipse fitted to the pupil's edge.

    `support` is the share of the rim with an edge on the ellipse, and `hidden` out of view.
    `contrast` is the iris's grey level less the pupil's `level`: negative for a bright pupil.
    """

    ellipse: Ellipse
    support: float
    hidden: float = 1.0
    contrast: float = 0.0
    level: float = 0.0


def as_outline(ellipse: Ellipse) -> Floats:
    """Return an ellipse in the form that the kernels take."""
    mean, half = (
        (ellipse.major_px + ellipse.minor_px) / 4,
        (ellipse.major_px - ellipse.minor_px) / 4,
    )
    turn = math.radians(2 * ellipse.angle_deg)
    along, across = half * math.cos(turn), half * math.sin(turn)
    return np.array([ellipse.center_x_px, ellipse.center_y_px, mean + along, across, mean - along])


def as_ellipse(outline: Floats) -> Ellipse:
    """Undo `as_outline`."""
    x_px, y_px, a, b, c = outline.tolist()
    apart_px, angle_deg = math.hypot(a - c, 2 * b), math.degrees(math.atan2(2 * b, a - c) / 2) % 180
    return Ellipse(x_px, y_px, a + c + apart_px, a + c - apart_px, angle_deg)


def clear_of_lids(image: Image, outline: Floats, opening: Image, view: View) -> Floats:
    """Return how clear of the lids each ray is, by the network's map of `view`."""
    x_px, y_px = view.center_x_px, view.center_y_px
    return rays.clear_of_lids(opening, x_px, y_px, view.side_px, outline, *image.shape)


def refine(image: Image, guess: Ellipse, opening: Image, view: View) -> EdgeFit:
    """Return the ellipse that the pupil's edge gives; where the edge is weak, `guess` counts."""
    outline = as_outline(guess)
    clear = clear_of_lids(image, outline, opening, view)
    if np.count_nonzero(clear > rays.CLEAR) < conic.FEWEST_RAYS:
        return EdgeFit(guess, 0.0)
    places, weights, level, contrast, _ = rays.find_edges(
        rays.read_profiles(image, outline), clear, 0.0
    )
    terms, covariance, _, support = conic.fit_terms(
        outline, places, weights * clear, NO_CHANGE, GUESS_ERROR, LEAST_ERROR_PX, 0.0, 3
    )
    hidden = 1 - float(clear.sum()) / rays.RAYS
    if support:
        terms = conic.towards_round(outline, terms, covariance, hidden)
    return EdgeFit(as_ellipse(conic.changed(outline, terms)), support, hidden, contrast, level)
