"""Checks a likely pupil against what is round it and inside it, before it is believed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from appliance.vision.measurement import Detection, Ellipse
from appliance.vision.patch import cut
from appliance.vision.segmenter import Segmenter, ramp, view_of
from appliance.vision.view import Image, View

DOUBTFUL = 0.35  # a detection with less confidence is not worth another look
_ZOOM = 1.6
_OTHER_POLARITY = 0.8  # such a detection keeps at least this share of its confidence
# The wider view.
_CONTEXT_DIAMETERS, _SMALLEST_CONTEXT_PX = 8.0, 100
_PROOF = 0.7  # this much belief in an open eye leaves a detection all its confidence
_SURELY_SHUT = (0.3, 0.9)  # blink probabilities
_GLARE = 0.8  # of the view's range of grey
# A spot this small, with less contrast times area than this, may be a mark on the iris.
_SPECK_PX, _SPECK_LEVELS_PX2 = 13, 600
# The views inside what may be an iris, and what a pupil there must have, as shares of the iris's.
_INNER_SCALES, _SMALLEST_INNER_PX = (1.3, 0.9, 0.55), 32
_WIDEST_PUPIL, _INNER_CONFIDENCE, _INNER_CONTRAST = 0.85, 0.7, 0.2
_MAY_BE_FAINT = 0.2  # of the way round a large one; a small one has room to be no mere part
# Other framings of an unsure pupil, and what their agreement does to its confidence.
_UNSURE, _OTHER_ZOOMS = 0.7, (0.7, 0.85, 1.2, 1.45)
_SAME = 0.2  # in diameters, of place and size together
_AGREEING, _AGREED = 3, 1.35  # with so many alike, their confidence counts for so much


class Hint(NamedTuple):
    """What one view took for a pupil, and how firmly."""

    weight: float
    ellipse: Ellipse


def hints_in(segmenter: Segmenter, image: Image, views: Iterable[View]) -> list[Hint]:
    """Return what the network alone takes for a pupil in each view."""
    segmented = (segmenter.segment(image, view, most=2) for view in views)
    return [
        Hint((0.1 + maps.eye_prob) * blob.certainty, blob.ellipse)
        for maps, blobs in segmented
        for blob in blobs
    ]


def has_polarity(segmenter: Segmenter, detection: Detection) -> bool:
    """Say whether a detection has the profile's polarity."""
    return segmenter.polarity != ("dark" if detection.contrast < 0 else "bright")


def confidence_of(detection: Detection) -> float:
    """Return a detection's confidence, which is 0 if it has none."""
    return detection.confidence or 0.0


def in_context(segmenter: Segmenter, image: Image, detection: Detection) -> Detection:
    """Return a detection with the confidence that a wider view of it leaves.

    Seen close, a glint, a lamp or a screw is a perfect pupil, and so is a speck of noise.
    """
    pupil, confidence = detection.ellipse, confidence_of(detection)
    if not pupil or confidence < DOUBTFUL:
        return detection
    if not has_polarity(segmenter, detection):
        confidence *= max(confidence, _OTHER_POLARITY)
    if pupil.mean_diameter_px < _SPECK_PX:
        confidence *= min(1.0, abs(detection.contrast) * pupil.area_px2 / _SPECK_LEVELS_PX2)
    side_px = min(_CONTEXT_DIAMETERS * pupil.major_px, 1.2 * max(image.shape))
    view = View(pupil.center_x_px, pupil.center_y_px, max(side_px, _SMALLEST_CONTEXT_PX))
    maps = segmenter.segment(image, view)[0]
    proof = maps.eye_prob * (1 - ramp(maps.blink_prob, *_SURELY_SHUT))
    if detection.contrast < 0 and _glares(pupil, view, image):
        # An eye is round a glint too, but it has its pupil elsewhere.
        hints = hints_in(segmenter, image, [view, _zoomed(view, _ZOOM)])
        proof *= max((weight for weight, hint in hints if hint.like(pupil)), default=0.0)
    return replace(detection, confidence=confidence * min(1.0, proof / _PROOF))


def _glares(spot: Ellipse, view: View, image: Image) -> bool:
    """Say whether a spot is about the brightest thing in `view`."""
    around = cut(image, view)
    level = np.median(cut(image, View(spot.center_x_px, spot.center_y_px, 0.6 * spot.minor_px)))
    return bool(level - around.min() > _GLARE * (around.max() - around.min()))


def pupil_within(segmenter: Segmenter, image: Image, outer: Detection) -> Detection:
    """Return the pupil inside `outer`, if there is one, or else `outer`.

    A dark iris, or a mouse's whole eye, passes for a wide pupil until it fills the view.
    """
    iris = outer.ellipse
    if iris is None or (outer.blink_prob or 0) > _SURELY_SHUT[0]:
        return outer
    sides_px = (scale * iris.major_px for scale in _INNER_SCALES)
    x_px, y_px = iris.center_x_px, iris.center_y_px
    views = [View(x_px, y_px, side_px) for side_px in sides_px if side_px >= _SMALLEST_INNER_PX]

    def inside(pupil: Ellipse | None) -> bool:
        if pupil is None or pupil.mean_diameter_px > _WIDEST_PUPIL * iris.mean_diameter_px:
            return False
        return pupil.distance_px(iris) < (iris.major_px - pupil.minor_px) / 2

    hints = [hint for hint in hints_in(segmenter, image, views) if inside(hint.ellipse)]
    closer = [
        segmenter.measure(image, _zoomed(view_of(hint.ellipse, image), zoom), tries=1)
        for hint in sorted(hints, key=lambda hint: -hint.weight)[:2]
        for zoom in (1, _ZOOM)
    ]
    pupils = [one for one in closer if inside(one.ellipse) and has_polarity(segmenter, one)]
    pupils = [in_context(segmenter, image, one) for one in pupils if _stands_out(one, outer, image)]
    inner = max(pupils, key=confidence_of, default=outer)
    return inner if confidence_of(inner) >= _INNER_CONFIDENCE * confidence_of(outer) else outer


def by_agreement(segmenter: Segmenter, image: Image, detection: Detection) -> Detection:
    """Return an unsure detection with more confidence if other framings give the same ellipse.

    A faint pupil is unsure in every view, but stays put. A guess changes with the view.
    """
    pupil, confidence = detection.ellipse, confidence_of(detection)
    if not pupil or not DOUBTFUL < confidence < _UNSURE:
        return detection
    views = [_zoomed(view_of(pupil, image), zoom) for zoom in _OTHER_ZOOMS]
    others = [segmenter.measure(image, view, tries=1) for view in views]
    same = [one for one in others if one.ellipse and _difference(pupil, one.ellipse) < _SAME]
    if len(same) < _AGREEING:
        return detection
    raised = min(_UNSURE, _AGREED * float(np.median([confidence_of(one) for one in same])))
    agreed = in_context(segmenter, image, replace(detection, confidence=raised))
    return max(detection, agreed, key=confidence_of)


def _difference(one: Ellipse, other: Ellipse) -> float:
    growth = abs(math.log(one.mean_diameter_px / other.mean_diameter_px))
    return growth + one.distance_px(other) / one.mean_diameter_px


def _stands_out(inner: Detection, outer: Detection, image: Image) -> bool:
    """Say whether `inner` differs from the rest of `outer`.

    The hole in a ring light does not, and nor does a part of a pupil that shares some of its rim.
    """
    assert inner.ellipse
    assert outer.ellipse
    turns = np.linspace(0, math.tau, 32, endpoint=False)
    pupil, iris = (_rim(one, turns) for one in (inner.ellipse, outer.ellipse))
    center = pupil.mean(axis=1, keepdims=True)

    def levels(points: Image) -> Image:
        x, y = np.rint(points).astype(int)
        return np.asarray(image[y.clip(0, len(image) - 1), x.clip(0, image.shape[1] - 1)], float)

    rises = levels((pupil + iris) / 2) - np.median(levels((pupil + center) / 2))
    large = inner.ellipse.major_px > outer.ellipse.major_px / 2
    least = np.quantile(rises * math.copysign(1, inner.contrast), _MAY_BE_FAINT if large else 0.5)
    return bool(least >= _INNER_CONTRAST * abs(outer.contrast))


def _rim(ellipse: Ellipse, turns: Image) -> Image:
    """Return the x and y of points on an ellipse, at about these angles from the +x axis."""
    turns = turns - math.radians(ellipse.angle_deg)
    return np.asarray(ellipse.from_circle() @ [np.cos(turns), np.sin(turns), np.ones_like(turns)])


def _zoomed(view: View, zoom: float) -> View:
    return replace(view, side_px=view.side_px / zoom)
