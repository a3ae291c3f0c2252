"""Samples, pictures and events as the maps that Pupil Core's clients expect."""

from __future__ import annotations

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.core.events import Event
from appliance.vision.observation import Observation
from appliance.vision.view import Image

_MOST_PIXELS = 640 * 480


def pupil_datum(
    observation: Observation, unit: str, size_px: tuple[int, int] | None
) -> dict[str, Any]:
    """Return the fields that 2d and 3d share. A lost pupil has size 0 and confidence 0."""
    sample, found, extra = observation.sample, observation.measurement, observation.extra or {}
    valid = sample.pupil is not None
    confidence = found.confidence if found else extra.get("confidence")
    diameter = found.diameter_px if found else extra.get("diameter_px", sample.pupil)
    center, axes, angle = [0.0, 0.0], [0.0, 0.0], 0.0
    position = [0.0, 0.0]
    if valid and found and (shape := found.ellipse):
        # As OpenCV gives an ellipse: the minor axis first, and the angle is that axis's.
        center = [float(shape.center_x_px), float(shape.center_y_px)]
        axes = [float(shape.minor_px), float(shape.major_px)]
        angle = float(shape.angle_deg + 90) % 180
        if size_px:
            position = [center[0] / size_px[0], 1 - center[1] / size_px[1]]
    return {
        "confidence": float(1 if confidence is None else confidence) if valid else 0.0,
        "diameter": float(diameter or 0) if valid else 0.0,
        "norm_pos": position,
        "ellipse": {"center": center, "axes": axes, "angle": angle},
        "frame": int(sample.frame),
        "pupil": float(sample.pupil) if sample.pupil is not None else None,
        "unit": unit,
    }


def event_datum(event: Event, offset_s: float) -> dict[str, Any]:
    """Return a row of `events.csv`, with its times on the stream's clock."""
    capture_s = event.capture_time_s
    return {
        "timestamp": event.time_s + offset_s,
        "kind": event.kind,
        "accepted": event.accepted,
        "reason": event.reason,
        "output": event.output,
        "capture_timestamp": None if capture_s is None else capture_s + offset_s,
        "frame": event.frame,
        "detail": event.detail,
        "duration_s": event.duration_s,
        "code": event.code,
        "block": event.block,
        "trial": event.trial,
    }


def as_bgr(image: Image) -> NDArray[Any]:
    """Return three 8-bit channels, which PyPlr assumes. A large picture is thinned."""
    step = math.ceil(math.sqrt(image.size / _MOST_PIXELS))
    grey = image[::step, ::step]
    grey = grey if grey.dtype == np.uint8 else (grey >> 8).astype(np.uint8)
    return cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
