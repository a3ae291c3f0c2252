"""Finds eyes anywhere in a picture, at any size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from appliance.vision.checks import (
    DOUBTFUL,
    Hint,
    by_agreement,
    confidence_of,
    has_polarity,
    hints_in,
    in_context,
    pupil_within,
)
from appliance.vision.measurement import Detection, Ellipse
from appliance.vision.segmenter import Segmenter, view_of
from appliance.vision.view import Image, View

_SCALES = (1.0, 0.6, 0.34)
_SMALLEST_TILE_PX = 70
_FINE_SCALE, _SMALLEST_FINE_TILE_PX = 0.18, 160
_FOUND = 0.85  # with a pupil of this confidence, the fine tiles and a second look are spared
_VOTES = 0.4
_STRIDE = 0.62  # tiles overlap, so that one holds the whole pupil
_UNEXPECTED = 0.6  # what the other polarity's confidence counts for, beside the profile's


def tiles(image: Image) -> list[View]:
    """Return views that cover the picture, widest first."""
    widest, *sides_px = (scale * max(image.shape) for scale in _SCALES)
    sides_px = [widest, *(side_px for side_px in sides_px if side_px >= _SMALLEST_TILE_PX)]
    return [view for side_px in sides_px for view in _cover(image, side_px)]


def fine_tiles(image: Image, smallest_px: float = _SMALLEST_FINE_TILE_PX) -> list[View]:
    """Return the further views that a small eye in a large picture needs."""
    side_px = _FINE_SCALE * max(image.shape)
    return _cover(image, side_px) if side_px >= smallest_px else []


def _cover(image: Image, side_px: float) -> list[View]:
    ys, xs = (_centers(size_px, side_px) for size_px in image.shape)
    return [View(x, y, side_px) for y in ys for x in xs]


def _centers(size_px: int, side_px: float) -> list[float]:
    slack_px = max(0.0, size_px - side_px)
    count = 1 + math.ceil(slack_px / (_STRIDE * side_px) - 0.15)
    offsets = np.linspace(-slack_px / 2, slack_px / 2, count) if count > 1 else np.zeros(1)
    return [(size_px - 1) / 2 + float(offset) for offset in offsets]


def search(segmenter: Segmenter, image: Image, views: Iterable[View], most: int) -> list[Detection]:
    """Return a close look at up to `most` different things that could be a pupil, best first."""
    return _inspect(segmenter, image, hints_in(segmenter, image, views), most)


def search_all(segmenter: Segmenter, image: Image, leads: Sequence[Detection]) -> list[Detection]:
    """Search the whole picture, and the places of `leads` too."""
    views = tiles(image) + [view_of(lead.ellipse, image) for lead in leads if lead.ellipse]
    hints = hints_in(segmenter, image, views)
    found = _inspect(segmenter, image, hints, 5)
    sure = found and confidence_of(found[0]) >= _FOUND and has_polarity(segmenter, found[0])
    # A running loop has been through the fine tiles already.
    if not (sure or leads) and (fine := fine_tiles(image, _SMALLEST_TILE_PX)):
        found = _inspect(segmenter, image, hints + hints_in(segmenter, image, fine), 6)
    best = [
        by_agreement(segmenter, image, pupil_within(segmenter, image, one)) for one in found[:1]
    ]
    return best + found[1:]


def _inspect(segmenter: Segmenter, image: Image, hints: list[Hint], most: int) -> list[Detection]:
    tried: list[Ellipse] = []
    detections: list[Detection] = []
    for _, hint in sorted(hints, key=lambda hint: -hint.weight):
        if len(detections) < most and not any(hint.like(other) for other in tried):
            detection = segmenter.measure(image, view_of(hint, image), tries=3)
            if detection.ellipse and DOUBTFUL < confidence_of(detection) < _FOUND:
                again = segmenter.measure(image, view_of(detection.ellipse, image))
                detection = max(detection, again, key=confidence_of)
            tried += [hint, detection.ellipse or hint]
            detections.append(in_context(segmenter, image, detection))
    return sorted(detections, key=lambda detection: -_rank(segmenter, detection, hints))


def _rank(segmenter: Segmenter, detection: Detection, hints: list[Hint]) -> float:
    """Prefer the profile's polarity, and what many tiles took for the pupil."""
    pupil = detection.ellipse
    votes = sum(weight for weight, hint in hints if pupil and hint.like(pupil))
    rank = confidence_of(detection) * (1 + _VOTES * votes / (votes + 2))
    return rank if has_polarity(segmenter, detection) else rank * _UNEXPECTED
