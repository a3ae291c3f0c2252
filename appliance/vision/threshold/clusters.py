"""Picks the pupil out of a binary picture."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from appliance.vision.threshold.checks import as_mask, choice, within
from appliance.vision.view import Image

CORE_NEIGHBOURS = 5  # DBSCAN's customary density; the manual gives none
_WIDEST_SHARE = 0.8
_LONGEST_ASPECT = 3.0


def cluster_mask(binary: ArrayLike, method: str = "dbscan", mnd: float = 5) -> Image:
    """Return a uint8 mask, 1 on the convex hull of the largest cluster; all 0 if there is none.

    `method` is "dbscan", where `mnd` is the radius of a neighbourhood in pixels, or "contour",
    where it is the least width and height of a contour.
    """
    return largest_cluster(as_mask("binary", binary), method, mnd)[0]


def largest_cluster(binary: Image, method: str, mnd: float) -> tuple[Image, int]:
    """Return `cluster_mask`, and how many clusters there were to choose from."""
    by_density = choice("clustering_method", method, "dbscan", "contour") == "dbscan"
    points, count = (_dbscan if by_density else _contour)(binary, within("mnd", mnd, 1, 50))
    return np.zeros_like(binary) if points is None else _hull(points, binary.shape), count


def _hull(points: Image, shape: tuple[int, ...]) -> Image:
    """Return the pixels whose centres the hull holds. OpenCV's fill adds half a pixel all round."""
    corners = cv2.convexHull(points).reshape(-1, 2).astype(float)
    (x0, y0), (x1, y1) = corners.T, np.roll(corners, 1, axis=0).T
    rows = np.arange(shape[0])[:, None]
    crosses = (np.minimum(y0, y1) <= rows) & (rows <= np.maximum(y0, y1))
    at_px = x0 + (rows - y0) * (x1 - x0) / np.where(y0 == y1, 1, y1 - y0)
    first = np.where(crosses, at_px, np.inf).min(axis=1, keepdims=True)
    last = np.where(crosses, at_px, -np.inf).max(axis=1, keepdims=True)
    columns = np.arange(shape[1])
    inside: Image = (first - 1e-6 <= columns) & (columns <= last + 1e-6)
    return inside.view(np.uint8)


def _dbscan(binary: Image, reach_px: float) -> tuple[Image | None, int]:
    """Cluster pixels as DBSCAN does, by image operations: lists of neighbours would be huge."""
    steps = np.arange(-int(reach_px), int(reach_px) + 1)
    disc = (np.hypot(steps[:, None], steps) <= reach_px).view(np.uint8)
    near = cv2.filter2D(binary, cv2.CV_32F, disc.astype(np.float32), borderType=cv2.BORDER_CONSTANT)
    core: Image = binary & (near > CORE_NEIGHBOURS - 0.5)
    pieces, numbered = cv2.connectedComponents(core, connectivity=4)
    labels = np.asarray(numbered, np.int32)
    if pieces == 1:
        return None, 0
    count, cluster_of = 1, np.arange(pieces)
    if pieces > 2:
        # Two pieces are nearest at their rims, so only rims are compared.
        rows, columns = np.nonzero(core - cv2.erode(core, np.ones((3, 3), np.uint8)))
        pairs = KDTree(np.column_stack([rows, columns])).query_pairs(
            reach_px, output_type="ndarray"
        )
        ends = labels[rows, columns][pairs]
        ends = ends[ends[:, 0] != ends[:, 1]].T
        links = coo_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(pieces, pieces))
        count, cluster_of = connected_components(links, directed=False)
        count -= 1  # the background
    sizes = np.bincount(cluster_of[labels[core > 0]])
    largest = (cluster_of == sizes.argmax())[labels].view(np.uint8)
    return cv2.findNonZero(cv2.dilate(largest, disc) & binary), count


def _contour(binary: Image, least_px: float) -> tuple[Image | None, int]:
    fitting = []
    for contour in cv2.findContours(binary, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        width, height = cv2.boundingRect(contour)[2:]
        short, long = sorted((width, height))
        if (
            width <= _WIDEST_SHARE * binary.shape[1]
            and least_px <= short
            and long <= _LONGEST_ASPECT * short
        ):
            fitting.append(contour)
    return max(fitting, key=cv2.contourArea) if fitting else None, len(fitting)
