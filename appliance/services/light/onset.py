"""Measures when a light came on, from a photodiode or from the brightness of a camera's frames."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.config.light import OnsetSettings
from appliance.core.events import Event
from appliance.vision.observation import Observation

WIDEST_GAP_S = 0.101
"""Frames further apart than this do not time an onset."""
_CELLS = (8, 6)


class Onset(NamedTuple):
    """The light began within `uncertainty_s` of `time_s`."""

    time_s: float
    uncertainty_s: float


class OnsetWatch:
    """Finds the onset of a light. It looks only from `begin` until it has seen the light."""

    def __init__(self, settings: OnsetSettings) -> None:
        self._settings = settings
        self._from_s = math.inf
        self._last: tuple[float, NDArray[Any]] | None = None
        self.seen: Onset | None = None

    def begin(self, from_s: float) -> None:
        """Look for a light that begins after this time; infinity stops the looking."""
        self.seen, self._from_s = None, from_s

    def on_event(self, event: Event) -> None:
        lit = (event.kind, event.detail) == (self._settings.source, "on")
        if lit and event.time_s >= self._from_s:
            self.seen, self._from_s = Onset(event.time_s, 0.0), math.inf

    def on_sample(self, observation: Observation) -> None:
        image, time_s, last = observation.image, observation.sample.time_s, self._last
        if self._settings.source != "camera" or image is None or (last and last[1] is image):
            return
        # A tracker's picture is older than the sample that it comes with.
        time_s = (observation.extra or {}).get("image_time_s") or time_s
        self._last = (time_s, image)
        if (
            last
            and time_s >= self._from_s
            and self._rise(last[1], image) >= self._settings.threshold
        ):
            # It came on between two frames, and the middle errs least.
            half_s = (time_s - max(last[0], self._from_s)) / 2
            self.seen = Onset(time_s - half_s, half_s) if 2 * half_s <= WIDEST_GAP_S else None
            self._from_s = math.inf

    def _rise(self, before: NDArray[Any], after: NDArray[Any]) -> float:
        """Return the rise that three quarters of the picture share: a blink moves only a part."""
        x, y, width, height = self._settings.roi or (0, 0, after.shape[1], after.shape[0])
        parts = [image[y : y + height : 4, x : x + width : 4] for image in (before, after)]
        if parts[0].shape != parts[1].shape or not parts[0].size:
            return 0.0
        change = np.subtract(parts[1], parts[0], dtype=np.float32)
        cells = cv2.resize(change, _CELLS, interpolation=cv2.INTER_AREA)
        rises = np.sort(cells.reshape(math.prod(_CELLS), -1).mean(axis=1))
        return float(rises[len(rises) // 4]) / (257 if after.dtype == np.uint16 else 1)
