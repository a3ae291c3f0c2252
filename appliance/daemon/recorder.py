"""The listener that writes a recording from its own thread."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from appliance.daemon.listeners import Mailbox, Worker
from appliance.observation import Observation
from appliance.phase.events import Event
from appliance.recording.format import event_cells, extra_cells, sample_cells, video_cells
from appliance.recording.writer import RecordingWriter

_SAVE_EVERY_S = 0.25
_WAITING_ROWS = 30_000  # minutes of a stalled disk, in about 25 MB


class Recorder:
    """Times in the files count from `origin_s`. `on_failure` hears once if the disk fails."""

    def __init__(
        self, writer: RecordingWriter, origin_s: float, on_failure: Callable[[str], None]
    ) -> None:
        self.writer, self.origin_s, self._on_failure = writer, origin_s, on_failure
        self._samples: Mailbox[Observation] = Mailbox(_WAITING_ROWS)
        self._events: Mailbox[Event] = Mailbox(_WAITING_ROWS)
        self._offered = 0
        self.failure = ""
        self._worker = Worker("recorder", self._save, _SAVE_EVERY_S)
        self._worker.start()

    @property
    def lost_rows(self) -> int:
        """Rows that will never be on disk."""
        if self.failure:
            return self._offered - self.writer.samples.saved_rows - self.writer.events.saved_rows
        return self._samples.lost + self._events.lost

    def on_sample(self, observation: Observation) -> None:
        self._offered += 1
        self._samples.put(
            Observation(observation.sample, observation.measurement, None, observation.extra)
        )

    def on_event(self, event: Event) -> None:
        self._offered += 1
        self._events.put(event)

    def close(self, clean: bool, **facts: object) -> None:
        """Save what waits. The recording is complete if the end was `clean` and no row was lost."""
        self._worker.stop()
        complete = clean and not self.failure and not self.lost_rows
        try:
            self.writer.close(complete, lost_rows=self.lost_rows, **facts)
        except OSError as error:
            self._fail(error)

    def _save(self) -> None:
        events, samples = self._events.take(), self._samples.take()
        if self.failure or not (events or samples):
            return
        try:
            for event in events:
                self.writer.events.add(event_cells(event, self.origin_s))
            for seen in samples:
                if seen.measurement:
                    more = video_cells(seen.measurement)
                else:
                    more = extra_cells(seen.extra or {}, self.writer.samples.columns[4:])
                self.writer.samples.add(sample_cells(seen.sample, self.origin_s) + more)
            self.writer.sync()
        except OSError as error:
            self._fail(error)
            with contextlib.suppress(OSError):
                self.writer.update(failure=self.failure)

    def _fail(self, error: OSError) -> None:
        if not self.failure:
            self.failure = (
                f"The recording in {self.writer.folder} cannot be written ({error.strerror}), so "
                "it is incomplete. Free some space or check the disk, then start a new one."
            )
            self._on_failure(self.failure)
