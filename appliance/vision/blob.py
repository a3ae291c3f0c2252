"""From the network's pupil map to a sub-pixel ellipse."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from appliance.vision.kernel import PICTURES, Floats, kernel
from appliance.vision.measurement import Ellipse
from appliance.vision.network import Maps
from appliance.vision.view import MAP_PX, Image, View

_MAP = PICTURES[0]
_MOST = 64
_FIGURES = 8  # of a blob, as `_measure_blobs` lists them


@dataclass(slots=True)
class Blob:
    """A connected part of the pupil map.

    `certainty` is the map's mean over it, and `uncovered` its share between the lids.
    """

    ellipse: Ellipse
    certainty: float
    uncovered: float


def find_blobs(
    maps: Maps, view: View, threshold: float = 0.5, morphology_px: int = 0, most: int = 1
) -> list[Blob]:
    """Return up to `most` blobs of the map, heaviest first, in the image's pixels."""
    soft, level, step_px = maps.pupil, threshold * 255, view.side_px / MAP_PX
    if (reach := round(morphology_px / step_px)) > 0:
        disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * reach + 1,) * 2)
        marks = cv2.morphologyEx(
            cv2.morphologyEx(soft, cv2.MORPH_CLOSE, disc), cv2.MORPH_OPEN, disc
        )
    else:
        marks = soft
    # The map's soft rim carries the sub-pixel size; this puts its half-way level at the threshold.
    soft = soft if threshold == 0.5 else cv2.LUT(soft, _recentre(threshold))
    rows = _measure_blobs(marks, level, maps.pupil, soft, maps.opening).tolist()
    return [_describe(row, view) for row in sorted(rows, reverse=True)[:most]]


def _recentre(threshold: float) -> Image:
    levels = np.interp(np.arange(256), [0, threshold * 255, 255], [0, 127.5, 255])
    return np.asarray(levels + 0.5).astype(np.uint8)


@kernel(f"M({_MAP}, f8, {_MAP}, {_MAP}, {_MAP})")
def _measure_blobs(marks: Image, level: float, pupil: Image, soft: Image, opening: Image) -> Floats:
    """Return a row for each connected group of cells whose mark is over `level`.

    It holds sums over the group and the cells beside it: of `soft`, and of that times x, y, xx, xy,
    yy and the opening. Last comes the group's mean in `pupil`.
    """
    owners = np.zeros((MAP_PX, MAP_PX), np.uint8)
    waiting, rows, count = np.empty((MAP_PX**2, 2), np.int32), np.empty((_MOST, _FIGURES)), 0
    for first_y in range(MAP_PX):
        for first_x in range(MAP_PX):
            if marks[first_y, first_x] <= level or owners[first_y, first_x] or count == _MOST:
                continue
            count += 1
            waiting[0, 0], waiting[0, 1], owners[first_y, first_x] = first_x, first_y, count
            found, done, cells, row = 1, 0, 0, rows[count - 1]
            row.fill(0.0)
            while done < found:
                x, y = waiting[done, 0], waiting[done, 1]
                done += 1
                mass = soft[y, x] / 255
                row[0] += mass
                row[1] += mass * x
                row[2] += mass * y
                row[3] += mass * x * x
                row[4] += mass * x * y
                row[5] += mass * y * y
                row[6] += mass * opening[y, x] / 255
                if marks[y, x] <= level:
                    continue
                row[7] += pupil[y, x] / 255
                cells += 1
                for near_y in range(max(0, y - 1), min(MAP_PX, y + 2)):
                    for near_x in range(max(0, x - 1), min(MAP_PX, x + 2)):
                        joined = near_x == x or near_y == y or marks[near_y, near_x] > level
                        if joined and owners[near_y, near_x] != count:
                            owners[near_y, near_x] = count
                            waiting[found, 0], waiting[found, 1] = near_x, near_y
                            found += 1
            row[7] /= cells
    return rows[:count]


def _describe(sums: list[float], view: View) -> Blob:
    mass, step_px = max(sums[0], 1e-3), view.side_px / MAP_PX
    x, y, xx, xy, yy, uncovered = [one / mass for one in sums[1:7]]
    xx, xy, yy = xx - x * x + 0.02, xy - x * y, yy - y * y + 0.02  # a single cell has no spread
    # The moments give the shape, and the mass the size: blur widens the first but keeps the second.
    scale = step_px**2 * mass / math.pi / math.sqrt(max(xx * yy - xy * xy, 1e-6))
    x_px = view.center_x_px + (x + 0.5 - MAP_PX / 2) * step_px
    y_px = view.center_y_px + (y + 0.5 - MAP_PX / 2) * step_px
    ellipse = Ellipse.from_spread(x_px, y_px, xx * scale, xy * scale, yy * scale)
    return Blob(ellipse, sums[7], uncovered)
