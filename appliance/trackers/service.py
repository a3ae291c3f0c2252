"""Keeps the tracker's own recording in step with the box's, and logs what the tracker reports."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from appliance.config.tracker import TrackerSettings
from appliance.daemon.daemon import Daemon
from appliance.observation import Observation
from appliance.phase.events import PHASES, Event
from appliance.trackers.source import TrackerSource
from hw.tracker import Tracker


class _Liaison:
    """Only sets a name and fills queues. The tracker's thread does the talking."""

    def __init__(self, daemon: Daemon, tracker: Tracker, settings: TrackerSettings) -> None:
        self._daemon, self._tracker, self._settings = daemon, tracker, settings
        self._recorder: object = None

    def on_sample(self, observation: Observation) -> None:
        recorder, news = self._daemon.recorder, self._tracker.news
        if self._settings.record and recorder is not self._recorder:
            self._recorder = recorder
            self._tracker.recording = recorder.writer.folder.absolute().name if recorder else None
        while news:
            warning, text = news.popleft()
            kind, reason = ("warning", "tracker") if warning else ("tracker", "")
            now_s = self._daemon.clock.now_s()
            self._daemon.loop.post(Event(now_s, kind, reason=reason, detail=text))

    def on_event(self, event: Event) -> None:
        if not self._settings.annotate:
            return
        if event.kind == "marker":
            self._tracker.annotate(event.detail, event.time_s)
        elif event.accepted and event.kind in (*PHASES, "random"):
            self._tracker.annotate(event.kind, event.time_s)


@contextlib.contextmanager
def attach(daemon: Daemon) -> Iterator[None]:
    """Serve the rig's tracker. With a video in its place there is nothing to do."""
    source, settings = daemon.devices.source, daemon.rig.tracker
    if settings is None or not isinstance(source, TrackerSource):
        yield
        return
    daemon.listen(_Liaison(daemon, source.tracker, settings))
    try:
        yield
    finally:
        source.tracker.recording = None
