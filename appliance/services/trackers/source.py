"""A tracker's readings as the loop's observations."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from appliance.config.tracker import TrackerSettings
from appliance.core.events import Sample
from appliance.vision.observation import Observation
from hw.clock import Clock
from hw.errors import require
from hw.trackers import eyelink
from hw.trackers.eyelink_process import EyeLinkProcess
from hw.trackers.tracker import Tracker

_STUCK_S = 0.5
_OLDEST_PICTURE_S = 1.0


class TrackerSource:
    """Gives the loop a tracker's samples.

    Values are rounded as the files keep them, so a replay sees the same. A picture goes with every
    sample until the next comes. It is older than the sample, so `extra` then has its own capture
    time as `image_time_s`, which is not a column.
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


def build_source(settings: TrackerSettings, clock: Clock) -> TrackerSource:
    """Return the tracker that the rig file names. Nothing is contacted until it is opened."""
    build = _eyelink if settings.driver == "eyelink" else _pupil_core
    return build(settings, clock)


def _eyelink(settings: TrackerSettings, clock: Clock) -> TrackerSource:
    name = f"EyeLink at {settings.host}"
    options = eyelink.EyeLinkOptions(
        settings.host, settings.eye, settings.measure, settings.rate_hz, settings.record
    )
    eyelink.load_pylink()  # so that a missing library is a refusal, and not a fault
    link = partial(EyeLinkProcess, name, options)
    return TrackerSource(Tracker(name, link, clock), eyelink.COLUMNS, "au", settings.measure)


def _pupil_core(settings: TrackerSettings, clock: Clock) -> TrackerSource:
    require("zmq", "zmq")
    require("msgpack", "zmq")
    from hw.trackers import pupil_core

    name = f"Pupil Core at {settings.host}:{settings.port}"
    eye = {"right": 0, "left": 1}.get(settings.eye)
    options = pupil_core.PupilCoreOptions(
        settings.host,
        settings.port,
        eye,
        settings.method,
        settings.min_confidence,
        settings.freeze_model,
        {"world": "frame.world", "eye": f"frame.eye.{eye}"}.get(settings.frames or ""),
        settings.annotate,
    )
    link = partial(pupil_core.PupilCoreLink, name, options, clock)
    unit = "mm" if settings.method == "3d" else "px"
    return TrackerSource(Tracker(name, link, clock), pupil_core.COLUMNS, unit, "diameter")
