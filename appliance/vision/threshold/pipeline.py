"""The steps in their order: reflections, threshold, eraser, cluster, ellipse."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from appliance.core.errors import InputError
from appliance.vision.measurement import Ellipse
from appliance.vision.threshold.checks import as_grey, as_mask, choice, within
from appliance.vision.threshold.clusters import largest_cluster
from appliance.vision.threshold.ellipses import as_fit, filled, principal_ellipse
from appliance.vision.threshold.reflections import auto_reflection_mask, inpaint_reflections
from appliance.vision.view import Image

_SMALLEST_PX2 = 12
_OVERLAP_ROUNDS = 5


def detect_pupil(
    frame_gray: ArrayLike,
    erased_pixels: ArrayLike | None = None,
    reflect_ellipse: Any = None,
    mnd: float = 5,
    reflect_brightness: float | None = 99.0,
    clustering_method: str = "dbscan",
    binary_method: str = "adaptive",
    binary_threshold: float | None = 60.0,
    c_value: float | None = 10.0,
    block_size: int | None = 17,
) -> tuple[bool, tuple[float, float], float, float, float, dict[str, Any]]:
    """Return (ok, center_xy, width, height, angle_deg, diagnostics) of a dark pupil.

    `ok` says that an ellipse was fitted, not that it is a pupil. Without one the figures are NaN.
    With the default arguments it can fit a shadow many times the size of the pupil. To measure
    with no tuning, and with a check of each frame, use `pupilbox.vision.Meter`.

    Args:
        frame_gray: The region around the eye. Grey levels below are on a scale of 0 to 255.
        erased_pixels: True where the frame is to be left out.
        reflect_ellipse: A glint as ((x, y), (width, height), angle_deg), or a list of them.
        mnd: As in `cluster_mask`.
        reflect_brightness: As in `auto_reflection_mask`; None looks for none. Adaptive only.
        clustering_method: "dbscan" or "contour".
        binary_method: "adaptive" or "constant".
        binary_threshold: Constant: pixels below this level are pupil.
        c_value: Adaptive: pixels this far below their neighbourhood's mean are pupil.
        block_size: Adaptive: the side of that neighbourhood, an odd number of pixels.
    """
    grey = as_grey(frame_gray)
    kept = np.ones_like(grey)
    if erased_pixels is not None:
        kept -= as_mask("erased_pixels", erased_pixels, grey.shape)
    glints = filled(_marked(reflect_ellipse), grey.shape)
    adaptive = choice("binary_method", binary_method, "adaptive", "constant") == "adaptive"
    if adaptive:
        if reflect_brightness is not None:
            glints |= auto_reflection_mask(grey, reflect_brightness)
        grey = inpaint_reflections(grey, glints) if glints.any() else grey
        level = _local_mean(grey, kept, block_size) - within("c_value", c_value, -255, 255)
        binary = kept & (grey < level)
    else:
        binary = kept & (grey < within("binary_threshold", binary_threshold, 0, 255))
    cluster, clusters = largest_cluster(binary, clustering_method, mnd)
    if not adaptive and glints.any():
        cluster = _add_overlap(cluster, glints & kept)
    area_px2 = cv2.countNonZero(cluster)
    ellipse = principal_ellipse(cluster) if area_px2 >= _SMALLEST_PX2 else None
    diagnostics = {
        "binary_mask": binary,
        "cluster_mask": cluster,
        "reflection_mask": glints,
        "inpainted": adaptive and bool(glints.any()),
        "binary_threshold": None if adaptive else binary_threshold,
        "c_value": c_value if adaptive else None,
        "block_size": block_size if adaptive else None,
        "clusters": clusters,
        "cluster_area_px2": area_px2,
        "warnings": _warnings(cluster, area_px2, ellipse),
    }
    return (ellipse is not None, *as_fit(ellipse), diagnostics)


def _marked(given: Any) -> list[Ellipse]:
    if given is None:
        return []
    for shapes in ([given], given):
        try:
            marked = [np.array([*center, *axes, angle], float) for center, axes, angle in shapes]
        except (TypeError, ValueError):
            continue
        if all(row.shape == (5,) and (np.abs(row) < 30_000).all() for row in marked):
            return [Ellipse(*row.tolist()) for row in marked]
    raise InputError(
        "reflect_ellipse should be ((x, y), (width, height), angle_deg), or a list of them."
    )


def _local_mean(grey: Image, kept: Image, block_size: int | None) -> Image:
    """Return each neighbourhood's mean over the pixels that are not erased."""
    side_px = within("block_size", block_size, 3, 2001)
    if side_px % 2 != 1:
        raise InputError(f"block_size should be odd, such as 17; got {block_size!r}.")
    total, count = (
        cv2.boxFilter(plane, cv2.CV_32F, (int(side_px),) * 2, normalize=False)
        for plane in (grey * kept, kept)
    )
    mean: Image = total / np.maximum(count, 1)
    return mean


def _add_overlap(cluster: Image, glints: Image) -> Image:
    """Give back the part of each glint that the fit covers, and fit again, a few times over."""
    grown = cluster
    for _ in range(_OVERLAP_ROUNDS):
        if ellipse := principal_ellipse(grown):
            grown = cluster | (glints & filled([ellipse], cluster.shape))
    return grown


def _warnings(cluster: Image, area_px2: int, ellipse: Ellipse | None) -> list[str]:
    if area_px2 < _SMALLEST_PX2:
        return ["small mask" if area_px2 else "no cluster"]
    if ellipse is None:
        return ["degenerate covariance"]
    return ["touches border"] if cluster[[0, -1]].any() or cluster[:, [0, -1]].any() else []
