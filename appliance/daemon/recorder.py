"""The listener that writes a recording from its own thread."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

from appliance.core.events import Event
from appliance.core.workers import Mailbox, Worker
from appliance.daemon.listeners import Gaps, is_routine
from appliance.daemon.receipts import Ended, Receipt, Sent, Started
from appliance.daemon.video_recorder import VideoRecorder
from appliance.recording.format import (
    event_cells,
    extra_cells,
    later_cells,
    sample_cells,
    video_cells,
)
from appliance.recording.writer import RecordingWriter
from appliance.vision.observation import Observation

_SAVE_EVERY_S = 0.25
_WAITING_ROWS = 30_000  # minutes of a stalled disk, in about 25 MB


class Recorder:
    """Writes the samples and events of one recording.

    Times in the files count from `origin_s`. `on_failure` hears once if the disk fails. It can
    listen before `begin`, so that nothing is missed while the files are being made.
    """

    writer: RecordingWriter

    def __init__(
        self,
        source_columns: Sequence[str],
        own_columns: Sequence[str],
        origin_s: float,
        on_failure: Callable[[str], None],
        gaps: Gaps,
        video_recorder: VideoRecorder | None = None,
    ) -> None:
        self.origin_s, self.video_recorder = origin_s, video_recorder
        self._source_columns, self._on_failure = source_columns, on_failure
        self._own_columns, self._gaps = own_columns, gaps
        self._samples: Mailbox[tuple[Observation, int | None]] = Mailbox(_WAITING_ROWS)
        # Apart, so that on a stalled disk sync pulses cannot crowd out triggers and markers.
        self._events: Mailbox[Event] = Mailbox(_WAITING_ROWS)
        self._routine: Mailbox[Event] = Mailbox(_WAITING_ROWS)
        self._under_way: dict[int, Started] = {}
        self._offered = self.rounds = 0
        self.failure = ""
        self.ending = self._ended = False
        self._worker = Worker("recorder", self._save, _SAVE_EVERY_S)

    def begin(self, writer: RecordingWriter) -> None:
        """Start saving."""
        self.writer = writer
        self._worker.start()
        if self.video_recorder:
            self.video_recorder.begin()

    @property
    def lost_rows(self) -> int:
        """Rows that will never be on disk."""
        if self.failure:
            return self._offered - self.writer.samples.saved_rows - self.writer.events.saved_rows
        return self._samples.lost + self._events.lost + self._routine.lost

    @property
    def problem(self) -> str:
        """Why the recording is incomplete, if it is."""
        if self.failure or not self.lost_rows:
            return self.failure
        return f"The disk was too slow, and {self.lost_rows} rows are lost. Use a faster one."

    @property
    def awaits_board(self) -> bool:
        """Whether a pulse was sent whose end is not yet known."""
        return bool(self._under_way)

    def end(self) -> None:
        """Take no more samples, and only the board's reports on pulses that were already sent."""
        self.ending = True

    def on_sample(self, observation: Observation) -> None:
        if self.ending:  # between two turns, so that the last row keeps its events
            self._ended = True
            return
        self._offered += 1
        sample = observation.sample
        place = None
        if self.video_recorder and not self.failure:
            place = self.video_recorder.offer(observation.image, sample.time_s - self.origin_s)
        self._samples.put(
            (Observation(sample, observation.measurement, None, observation.extra), place)
        )

    def on_event(self, event: Event) -> None:
        # A pulse's row waits for its end. One that is not under way is from before the start.
        if isinstance(event, Receipt):
            if isinstance(sent := self._under_way.get(event.sent.serial), Sent):
                if isinstance(outcome := event.confirm(sent), Started):
                    self._under_way[sent.serial] = outcome
                else:
                    del self._under_way[sent.serial]
                    self._keep(outcome)
                if event.has_row:
                    self._keep(event)
        elif isinstance(event, Ended):
            if started := self._under_way.pop(event.started.serial, None):
                self._keep(event.finish(started))
        elif self._ended:
            return
        elif isinstance(event, Started):
            self._under_way[event.serial] = event
        else:
            self._keep(event)

    def _keep(self, event: Event) -> None:
        self._offered += 1
        (self._routine if is_routine(event) else self._events).put(event)

    def close(self, clean: bool, **facts: object) -> None:
        """Save what waits. The recording is complete if the end was `clean` and no row was lost."""
        while self._under_way:
            self._keep(self._under_way.popitem()[1].unfinished)
        self._worker.stop()
        if self.video_recorder:
            facts["video"] = self.video_recorder.close()
        complete = clean and not self.problem
        try:
            self.writer.close(complete, lost_rows=self.lost_rows, **facts)
        except OSError as error:
            self.fail(error)

    def _save(self) -> None:
        self._gaps.wait()
        events, samples = self._events.take() + self._routine.take(), self._samples.take()
        # After a crash, a long pulse or train that was still on must have a row too.
        drafts = [
            event_cells(one.unfinished, self.origin_s)
            for one in self._under_way.copy().values()
            if (one.duration_s or 0) > _SAVE_EVERY_S
        ]
        try:
            if (events or samples or drafts != self.writer.events.drafts) and not self.failure:
                self.writer.events.drafts = drafts
                for event in sorted(events, key=lambda event: event.time_s):
                    self.writer.events.add(event_cells(event, self.origin_s))
                for seen, place in samples:
                    self.writer.samples.add(self._cells(seen, place))
                self.writer.sync()
        except Exception as error:  # whatever the cause, rows are gone
            self.fail(error)
            with contextlib.suppress(OSError):
                self.writer.update(failure=self.failure)
        self.rounds += 1

    def _cells(self, seen: Observation, place: int | None) -> list[str]:
        cells = sample_cells(seen.sample, self.origin_s)
        if seen.measurement:
            cells += video_cells(seen.measurement)
        else:
            cells += extra_cells(seen.extra or {}, self._source_columns)
        own = {"speed": seen.sample.speed, "video_frame": place}
        cells += extra_cells(own, self._own_columns)
        if seen.measurement:
            cells += later_cells(seen.measurement, self.writer.samples.columns)
        return cells

    def fail(self, error: Exception) -> None:
        """Give the recording up as incomplete. Only the first cause is kept."""
        if not self.failure:
            cause = getattr(error, "strerror", None) or repr(error)
            self.failure = (
                f"The recording in {self.writer.folder} cannot be written ({cause}), so "
                "it is incomplete. Free some space or check the disk, then start a new one."
            )
            self._on_failure(self.failure)
