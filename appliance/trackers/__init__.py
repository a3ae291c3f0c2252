"""Eye trackers as sources of samples, in place of the camera."""

from __future__ import annotations

from functools import partial

from appliance.config.tracker import TrackerSettings
from appliance.trackers.source import TrackerSource
from hw import eyelink
from hw.clock import Clock
from hw.errors import require
from hw.tracker import Tracker


def build_source(settings: TrackerSettings, clock: Clock) -> TrackerSource:
    """Return the tracker that the rig file names. Nothing is contacted until it is opened."""
    build = _eyelink if settings.driver == "eyelink" else _pupil_core
    return build(settings, clock)


def _eyelink(settings: TrackerSettings, clock: Clock) -> TrackerSource:
    name = f"EyeLink at {settings.host}"
    options = eyelink.EyeLinkOptions(
        settings.host, settings.eye, settings.measure, settings.rate_hz, settings.record
    )
    link = partial(eyelink.EyeLinkLink, name, options, clock, eyelink.load_pylink())
    return TrackerSource(Tracker(name, link, clock), eyelink.COLUMNS, "au", settings.measure)


def _pupil_core(settings: TrackerSettings, clock: Clock) -> TrackerSource:
    require("zmq", "zmq")
    require("msgpack", "zmq")
    from hw import pupil_core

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
