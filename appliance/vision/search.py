"""Finds eyes anywhere in a picture, at any size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from appliance.vision.look import Looker, view_of
from appliance.vision.measurement import Ellipse, Sighting
from appliance.vision.view import Image, View

_SCALES = (1.0, 0.6, 0.34)
_SMALLEST_TILE_PX = 70
_FINE_SCALE, _SMALLEST_FINE_TILE_PX = 0.18, 160
_FOUND = 0.85  # with a pupil of this confidence, the fine tiles are spared
_DOUBTFUL = 0.35  # from here up to that, a second look in a better view is worth its time
_VOTES = 0.4
_STRIDE = 0.62  # tiles overlap, so that one holds the whole pupil


def tiles(image: Image) -> list[View]:
    """Return views that cover the picture, widest first."""
    widest, *sides_px = (scale * max(image.shape) for scale in _SCALES)
    sides_px = [widest, *(side_px for side_px in sides_px if side_px >= _SMALLEST_TILE_PX)]
    return [view for side_px in sides_px for view in _cover(image, side_px)]


def fine_tiles(image: Image) -> list[View]:
    """Return the further views that a small eye in a large picture needs."""
    side_px = _FINE_SCALE * max(image.shape)
    return _cover(image, side_px) if side_px >= _SMALLEST_FINE_TILE_PX else []


def _cover(image: Image, side_px: float) -> list[View]:
    ys, xs = (_centers(size_px, side_px) for size_px in image.shape)
    return [View(x, y, side_px) for y in ys for x in xs]


def _centers(size_px: int, side_px: float) -> list[float]:
    slack_px = max(0.0, size_px - side_px)
    count = 1 + math.ceil(slack_px / (_STRIDE * side_px) - 0.15)
    offsets = np.linspace(-slack_px / 2, slack_px / 2, count) if count > 1 else np.zeros(1)
    return [(size_px - 1) / 2 + float(offset) for offset in offsets]


def search(looker: Looker, image: Image, views: Iterable[View], most: int) -> list[Sighting]:
    """Return a close look at up to `most` different things that could be a pupil, best first."""
    hints: list[tuple[float, Ellipse]] = []
    for view in views:
        maps, blobs = looker.glance(image, view, most=2)
        hints += [((0.1 + maps.eye_prob) * blob.certainty, blob.ellipse) for blob in blobs]
    tried: list[Ellipse] = []
    sightings: list[Sighting] = []
    for _, hint in sorted(hints, key=lambda pair: -pair[0]):
        if len(sightings) < most and not any(hint.like(other) for other in tried):
            sighting = looker.look(image, view_of(hint, image), tries=3)
            if sighting.ellipse and _DOUBTFUL < (sighting.confidence or 0) < _FOUND:
                again = looker.look(image, view_of(sighting.ellipse, image))
                sighting = max(sighting, again, key=lambda one: one.confidence or 0)
            tried += [hint, sighting.ellipse or hint]
            sightings.append(sighting)
    return sorted(sightings, key=lambda sighting: -_rank(sighting, hints))


def search_all(looker: Looker, image: Image, leads: Sequence[Sighting]) -> list[Sighting]:
    """Search the whole picture, and the places of `leads` too."""
    views = tiles(image) + [view_of(lead.ellipse, image) for lead in leads if lead.ellipse]
    found = search(looker, image, views, 5)
    fine = [] if leads else fine_tiles(image)  # a running loop has been through these already
    if fine and not any((sighting.confidence or 0) >= _FOUND for sighting in found):
        return search(looker, image, views + fine, 5)
    return found


def _rank(sighting: Sighting, hints: list[tuple[float, Ellipse]]) -> float:
    """Seen close, a glint is a perfect bright pupil; but the wider views do not take it for one."""
    pupil = sighting.ellipse
    votes = sum(weight for weight, hint in hints if pupil and hint.like(pupil))
    return (sighting.confidence or 0) * (1 + _VOTES * votes / (votes + 2))
