"""Keeps the tracker's own recording in step with the box's, and logs what the tracker reports."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from appliance.config.tracker import TrackerSettings
from appliance.core.events import Event
from appliance.daemon.daemon import Daemon
from appliance.daemon.listeners import is_trigger
from appliance.daemon.receipts import settled
from appliance.services.trackers.source import TrackerSource
from appliance.vision.observation import Observation
from hw.trackers.tracker import Tracker


class _TrackerListener:
    """Passes markers and recordings to the tracker's thread, and the tracker's news to the log."""

    def __init__(self, daemon: Daemon, tracker: Tracker, settings: TrackerSettings) -> None:
        self._daemon, self._tracker, self._settings = daemon, tracker, settings
        self._recorder: object = None

    def on_sample(self, observation: Observation) -> None:
        self._follow_recording()
        news = self._tracker.news
        while news:
            warning, text = news.popleft()
            kind, reason = ("warning", "tracker") if warning else ("tracker", "")
            now_s = self._daemon.clock.now_s()
            self._daemon.loop.post(Event(now_s, kind, reason=reason, detail=text))

    def on_event(self, event: Event) -> None:
        self._follow_recording()  # or a first marker could reach the tracker before it records
        if not self._settings.annotate or (known := settled(event)) is None:
            return
        if known.kind == "marker":
            self._tracker.annotate(known.detail, known.time_s)
        elif is_trigger(known):
            self._tracker.annotate(known.kind, known.time_s)

    def _follow_recording(self) -> None:
        recorder = self._daemon.recorder
        if self._settings.record and recorder is not self._recorder:
            self._recorder = recorder
            self._tracker.recording = recorder.writer.folder.absolute().name if recorder else None


@contextlib.contextmanager
def attach(daemon: Daemon) -> Iterator[None]:
    """Serve the rig's tracker. With a video in its place there is nothing to do."""
    source, settings = daemon.devices.source, daemon.rig.tracker
    if settings is None or not isinstance(source, TrackerSource):
        yield
        return
    daemon.listen(_TrackerListener(daemon, source.tracker, settings))
    try:
        yield
    finally:
        source.tracker.recording = None
