"""The live picture and trace, at little cost to the loop."""

from __future__ import annotations

import json
import math
import threading
from typing import Any, NamedTuple

import cv2

from appliance.core.events import Event
from appliance.daemon.daemon import Daemon
from appliance.services.web import health
from appliance.vision.observation import Observation
from appliance.vision.overlay import to_8_bit
from appliance.vision.tone import tone_curve
from appliance.vision.view import Image

_PICTURE_S = 0.1
_LONGEST_SIDE_PX = 640
_MOST_EVENTS = 100


class Picture(NamedTuple):
    """A grey JPEG, and as JSON the frame's true size and its fit, for the page to draw."""

    jpeg: bytes
    facts: str


class SharedPicture:
    """Encodes ten pictures a second at most, however many ask, and none if nobody does."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._lock = daemon, threading.Lock()
        self._picture: Picture | None = None
        self._made_s = -math.inf

    def get(self) -> Picture | None:
        """Return None if there is no camera or it is lost: an old eye must not pass for live."""
        daemon, latest = self._daemon, self._daemon.monitor.latest
        blind = {daemon.loop.source.part, "loop"} & health.faults(daemon).keys()
        if latest is None or latest.image is None or blind:
            return None
        with self._lock:
            if (now_s := daemon.clock.now_s()) - self._made_s >= _PICTURE_S:
                self._picture = Picture(self._encode(latest.image), _facts(latest, latest.image))
                self._made_s = now_s
            return self._picture

    def _encode(self, image: Image) -> bytes:
        if (scale := _LONGEST_SIDE_PX / max(image.shape)) < 1:
            image = cv2.resize(image, [max(1, round(scale * side)) for side in image.shape[::-1]])
        image, vision = to_8_bit(image), self._daemon.profile.vision
        if vision.segmenter == "neural" and (tone := tone_curve(vision)) is not None:
            image = cv2.LUT(image, tone)
        return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 75])[1].tobytes()


def _facts(seen: Observation, image: Image) -> str:
    ellipse = seen.measurement.ellipse if seen.measurement else None
    return json.dumps(
        {
            "width_px": image.shape[1],
            "height_px": image.shape[0],
            "fit": ellipse and {key: round(float(v), 2) for key, v in vars(ellipse).items()},
        }
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _key(event: Event) -> str:
    return f"{hash((event.time_s, event.kind, event.reason, event.detail)) % 16**10:x}"


def trace(daemon: Daemon, after_s: float, after_event: str) -> dict[str, Any]:
    """Return the points after a time, and the events that came after the one with this key.

    Events go by key, since a marker or a light can be logged with an earlier time than the last.
    """
    origin_s, monitor = daemon.origin_s, daemon.monitor
    events, new = monitor.events_after(-math.inf)[-_MOST_EVENTS:], []
    for event in reversed(events):
        if _key(event) == after_event:
            break
        new.append(
            {
                "time_s": round(event.time_s - origin_s, 4),
                "kind": event.kind,
                "accepted": event.accepted,
                "reason": event.reason,
                "output": event.output,
                "delay_ms": _rounded(event.delay_ms, 1),
                "detail": event.detail[:200],
            }
        )
    return {
        "points": [
            (round(p.time_s - origin_s, 4), _rounded(p.pupil, 4), _rounded(p.blink_prob, 2))
            for p in monitor.points_after(origin_s + after_s)
        ],
        "events": new[::-1],
        "last_event": _key(events[-1]) if events else "",
    }
