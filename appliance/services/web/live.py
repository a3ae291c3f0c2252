"""The live picture and trace, at little cost to the loop."""

from __future__ import annotations

import json
import threading
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import cv2

from appliance.core.events import Event
from appliance.daemon.daemon import Daemon
from appliance.services.web import health
from appliance.vision.measurement import Measurement
from appliance.vision.meter import Meter
from appliance.vision.observation import Observation
from appliance.vision.overlay import to_8_bit
from appliance.vision.tone import tone_curve
from appliance.vision.view import Image

_PICTURE_S = 0.1
_LONGEST_SIDE_PX = 640
_MASK_BGR = {"binary_mask": (0, 159, 230), "cluster_mask": (233, 180, 86)}

Steps = Mapping[str, Any]
"""The threshold segmenter's masks and levels for one frame."""


class Picture(NamedTuple):
    """A JPEG, and as JSON the frame's true size and its fit, for the page to draw."""

    jpeg: bytes
    facts: str


class SharedPicture:
    """A listener that encodes ten pictures a second at most, and none if nobody asks."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._lock = daemon, threading.Lock()
        self._made: dict[bool, tuple[float, Picture]] = {}
        self._latest: tuple[Observation | None, Steps] = (daemon.monitor.latest, {})
        if daemon.profile.vision.segmenter == "threshold":
            daemon.listen(self)

    def on_sample(self, observation: Observation) -> None:
        """Keep the segmenter's masks with the frame that they belong to."""
        meter = self._daemon.meter
        self._latest = (observation, meter.diagnostics if meter else {})

    def on_event(self, event: Event) -> None:
        pass

    def get(self, with_mask: bool) -> Picture | None:
        """Return None if there is no camera or it is lost: an old eye must not pass for live."""
        daemon, (latest, steps) = self._daemon, self._latest
        latest = latest if steps else daemon.monitor.latest
        blind = {daemon.loop.source.part, "loop"} & health.faults(daemon).keys()
        if latest is None or latest.image is None or blind:
            return None
        with_mask = with_mask and bool(steps)
        with self._lock:
            now_s, made = daemon.clock.now_s(), self._made.get(with_mask)
            if made is None or now_s - made[0] >= _PICTURE_S:
                jpeg = self._encode(latest.image, steps if with_mask else {})
                made = now_s, Picture(jpeg, _facts(latest, latest.image, steps, daemon.meter))
                self._made[with_mask] = made
            return made[1]

    def _encode(self, image: Image, steps: Steps) -> bytes:
        if steps:
            image = _with_masks(to_8_bit(image), steps)
        if (scale := _LONGEST_SIDE_PX / max(image.shape)) < 1:
            image = cv2.resize(image, [max(1, round(scale * side)) for side in image.shape[1::-1]])
        image, vision = to_8_bit(image), self._daemon.profile.vision
        if vision.segmenter == "neural" and (tone := tone_curve(vision)) is not None:
            image = cv2.LUT(image, tone)
        return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 75])[1].tobytes()


def _with_masks(grey: Image, steps: Steps) -> Image:
    """Tint what passes the threshold, and in another colour the part that is taken as pupil."""
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    (left, top), (height, width) = steps["corner_px"], steps["binary_mask"].shape
    part = picture[top : top + height, left : left + width]
    for name, colour in _MASK_BGR.items():
        part[steps[name] > 0] = colour
    return picture


def _outline(eye: Measurement) -> dict[str, float] | None:
    if eye.ellipse is None:
        return None
    return {key: round(float(value), 2) for key, value in asdict(eye.ellipse).items()}


def _facts(seen: Observation, image: Image, steps: Steps, meter: Meter | None) -> str:
    found = seen.measurement or Measurement("")
    first, second, *_ = [_outline(eye) for eye in found.eyes or (found,)] + [None]
    levels = (steps.get(name) for name in ("binary_threshold", "c_value"))
    return json.dumps(
        {
            "width_px": image.shape[1],
            "height_px": image.shape[0],
            "fit": first,
            "second_fit": second,
            "glint": found.glint_px and [round(float(one), 2) for one in found.glint_px],
            "motion_region": meter.motion.region if meter and meter.motion else None,
            "level": next((round(float(one)) for one in levels if one is not None), None),
        }
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def trace(daemon: Daemon, after_s: float, after_event: int) -> dict[str, Any]:
    """Return the points after a time, and the events after the one with this number.

    Events go by number, since a marker or a light can be logged with an earlier time than the last.
    """
    origin_s, logged = daemon.origin_s, daemon.monitor.logged_after(after_event)
    return {
        "points": [
            (round(p.time_s - origin_s, 4), _rounded(p.pupil, 4), _rounded(p.blink_prob, 2))
            for p in daemon.monitor.points_after(origin_s + after_s)
        ],
        "events": [
            {
                "time_s": round(event.time_s - origin_s, 4),
                "kind": event.kind,
                "accepted": event.accepted,
                "reason": event.reason,
                "output": event.output,
                "delay_ms": _rounded(event.delay_ms, 1),
                "detail": event.detail[:1000],
                "duration_s": _rounded(event.duration_s, 4),
                "code": event.code,
                "trial": event.trial,
                "recorded": recorded,
            }
            for _, event, recorded in logged
        ],
        "last_event": logged[-1].number if logged else after_event,
    }
