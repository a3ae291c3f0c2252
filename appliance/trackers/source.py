"""A tracker's readings as the loop's observations."""

from __future__ import annotations

import math
from typing import Any

from appliance.observation import Observation
from appliance.phase.events import Sample
from hw.tracker import Tracker

_STUCK_S = 0.5
_OLDEST_PICTURE_S = 1.0


class TrackerSource:
    """Values are rounded as the files keep them, so a replay sees the same.

    A picture goes with every sample until the next comes. It is older than the sample, so
    `extra` then has its own capture time as `image_time_s`, which is not a column.
    """

    def __init__(self, tracker: Tracker, columns: tuple[str, ...], unit: str, measure: str) -> None:
        self.tracker, self.name, self.columns = tracker, tracker.name, columns
        self.unit, self._measure = unit, measure
        self._number = -1
        self._last: tuple[float | None, ...] = ()
        self._changed_s = -math.inf

    def about(self) -> dict[str, Any]:
        return {"pupil_unit": self.unit, "pupil_measure": self._measure, "gaze_unit": "px"}

    def open(self) -> list[str]:
        self.tracker.open()
        return []

    def read(self, timeout_s: float) -> Observation | None:
        reading = self.tracker.read(timeout_s)
        if reading is None:
            return None
        self._number += reading.step
        time_s = round(reading.time_s, 6)
        extra = {key: value and round(value, 3) for key, value in reading.values.items()}
        # No living eye keeps every digit still: the tracker is repeating itself.
        values = (reading.pupil, reading.values["gaze_x"], reading.values["gaze_y"])
        if values != self._last:
            self._last, self._changed_s = values, time_s
        if reading.pupil is None or time_s - self._changed_s > _STUCK_S:
            sample = Sample(time_s, None, self._number)
            extra["gaze_x"] = extra["gaze_y"] = None
        else:
            pupil = round(reading.pupil, 6 if self.unit == "mm" else 4)
            sample = Sample(time_s, pupil, self._number, extra["gaze_x"], extra["gaze_y"])
        picture = self.tracker.picture()
        if picture is None or abs(time_s - picture[0]) > _OLDEST_PICTURE_S:
            return Observation(sample, extra=extra)
        return Observation(sample, None, picture[1], {**extra, "image_time_s": picture[0]})

    def close(self) -> None:
        self.tracker.close()
