"""What an eye tracker is, and the thread that does its slow work so that the loop never waits."""

from __future__ import annotations

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from numpy.typing import NDArray

from hw.clock import Clock
from hw.clock_map import ClockMap
from hw.errors import DeviceError

_TEND_S = 0.005
_SYNC_S = 0.25
_SILENT_S = 2.5
_STEP_S = 0.002  # a clock that is this far outside a round trip has been set
_BACKLOG_S = 0.05
_CLOSING_S = 3.0


@dataclass(frozen=True)
class Reading:
    """One sample. `step` is 1, and more if samples were missed before it."""

    time_s: float
    pupil: float | None
    values: Mapping[str, float | None]
    step: int = 1


class Link(Protocol):
    """One connection, with times on the tracker's clock. Any call may raise DeviceError.

    Only `take` is called in the loop. The rest may block, and share another thread.
    """

    picture: tuple[float, NDArray[Any]] | None
    """The latest grey frame and its time, if frames were asked for."""

    def connect(self) -> None: ...

    def take(self, timeout_s: float) -> list[Reading]:
        """Return the samples that have already arrived, waiting briefly for a first."""

    def time_s(self) -> float: ...

    def annotate(self, text: str, time_s: float) -> None: ...

    def record(self, name: str | None) -> None:
        """Start the tracker's own recording, or with None stop it."""

    def maintain(self) -> list[tuple[bool, str]]:
        """Do the periodic work. Return news for the log, each marked True if it is a warning."""

    def disconnect(self) -> None:
        """Let go. Safe at any time."""


class _Connection:
    """What the loop and one thread share."""

    def __init__(self, link: Link) -> None:
        self.link, self.clocks = link, ClockMap()
        self.ready, self.stopping = threading.Event(), threading.Event()
        self.error = ""


class Tracker:
    """An eye tracker as the loop uses it.

    Opens, reads and closes as a camera does, and gives times on the box's clock.
    """

    def __init__(self, name: str, new_link: Callable[[], Link], clock: Clock) -> None:
        self.name, self._new_link, self._clock = name, new_link, clock
        self._connection: _Connection | None = None
        self._thread: threading.Thread | None = None
        self._waiting: deque[Reading] = deque()
        self._annotations: deque[tuple[str, float]] = deque(maxlen=1000)
        self._heard_s = -math.inf
        self.recording: str | None = None
        """The name that the tracker should be recording under. It holds across reconnections."""
        self.news: deque[tuple[bool, str]] = deque(maxlen=100)

    def open(self) -> None:
        """Begin to connect, and return before that is done. A failure is raised by `read`."""
        if self._thread and self._thread.is_alive():
            raise DeviceError(f"{self.name} does not answer. Check that it is on, and its cable.")
        connection = self._connection = _Connection(self._new_link())
        self._heard_s = self._clock.now_s()
        self._thread = threading.Thread(
            target=self._serve, args=(connection,), name="tracker", daemon=True
        )
        self._thread.start()

    def read(self, timeout_s: float) -> Reading | None:
        """Return the next sample. Its time is minus infinity if its stamp lies in the future."""
        connection = self._connection
        if connection is None:
            raise DeviceError(f"{self.name} is not open.")
        ready = connection.ready.wait(timeout_s)
        if connection.error:
            raise DeviceError(connection.error)
        arrived = connection.link.take(0 if self._waiting else timeout_s) if ready else []
        now_s = self._clock.now_s()
        for reading in arrived:
            self._heard_s, time_s = now_s, connection.clocks.to_host_s(reading.time_s)
            # Such a stamp would make an old sample look fresh.
            time_s = time_s if time_s < now_s + _STEP_S else -math.inf
            self._waiting.append(replace(reading, time_s=time_s))
        if self._waiting:
            return self._next()
        if now_s - self._heard_s > _SILENT_S and not ready:
            raise DeviceError(
                f"{self.name} does not answer. Check that it is on, its cable, and that this box "
                "has an address on its network."
            )
        if now_s - self._heard_s > _SILENT_S:
            raise DeviceError(
                f"{self.name} sends no samples. Check that it is on and tracking the eye that "
                "the rig file names, and check its cable."
            )
        return None

    def picture(self) -> tuple[float, NDArray[Any]] | None:
        """Return the latest frame with its capture time."""
        connection = self._connection
        if connection and connection.clocks.ready and (picture := connection.link.picture):
            return connection.clocks.to_host_s(picture[0]), picture[1]
        return None

    def annotate(self, text: str, time_s: float) -> None:
        """Queue text for the tracker's own recording. It waits out a lost link."""
        self._annotations.append((text, time_s))

    def close(self) -> None:
        """Disconnect, and wait a little for the tracker to close its files."""
        connection, self._connection = self._connection, None
        self._waiting.clear()
        if connection and self._thread:
            connection.stopping.set()
            self._thread.join(_CLOSING_S)

    def _next(self) -> Reading:
        """Return the next reading.

        A short burst is kept whole. A backlog is skipped, or it would delay every trigger.
        """
        waiting = self._waiting
        reading, missed = waiting.popleft(), 0
        while waiting and -math.inf < reading.time_s < waiting[-1].time_s - _BACKLOG_S:
            missed += reading.step
            reading = waiting.popleft()
        return replace(reading, step=reading.step + missed) if missed else reading

    def _serve(self, connection: _Connection) -> None:
        try:
            self._run_link(connection)
        except DeviceError as error:
            connection.error = str(error)
        finally:
            connection.error = connection.error or f"The link to {self.name} has ended."
            connection.ready.set()
            connection.stopping.wait()  # until then the loop may be inside `take`
            with contextlib.suppress(DeviceError):
                connection.link.disconnect()

    def _run_link(self, connection: _Connection) -> None:
        link, recording, last = connection.link, None, False
        link.connect()
        for _ in range(5):
            due_s = self._sync(connection)
        connection.ready.set()
        while not last:
            last = connection.stopping.wait(_TEND_S)
            if self._clock.now_s() >= due_s:
                due_s = self._sync(connection)
            wanted = self.recording
            if wanted != recording and recording is None:
                link.record(recording := wanted)
            while self._annotations:
                text, time_s = self._annotations[0]
                link.annotate(text, connection.clocks.to_device_s(time_s))
                self._annotations.popleft()
            if wanted != recording:
                link.record(recording := None)
            self.news.extend(link.maintain())

    def _sync(self, connection: _Connection) -> float:
        """Make one round trip, and return when the next is due."""
        sent_s = self._clock.now_s()
        device_s = connection.link.time_s()
        received_s, clocks = self._clock.now_s(), connection.clocks
        expected_s = clocks.to_host_s(device_s) if clocks.ready else math.inf
        if not sent_s - _STEP_S < expected_s < received_s + _STEP_S:
            # Going by the sending times alone, a slow network can only make samples look older.
            clocks = ClockMap(window_s=20, late_reads=True)
        elif received_s - sent_s > 4 * clocks.round_trip_s + _STEP_S:
            return received_s + _SYNC_S  # so slow that it could only tilt the line
        clocks.add(sent_s, device_s, received_s)
        connection.clocks = clocks
        return received_s + _SYNC_S


_MEMORY_S = 2.0  # much longer than a blink
_MARGIN = 0.15
_SETTLE_S = 0.5


class EyeChoice:
    """Follows the eye with the higher running confidence, and seldom switches.

    The two pupils differ in size, so a change is a step that a detector would take for a phase.
    Samples are not `settled` for a while after one.
    """

    def __init__(self) -> None:
        self.eye: int | None = None
        self._heard: dict[int, tuple[float, float]] = {}  # when, and the running confidence
        self._first_s = self._changed_s = -math.inf

    def hear(self, eye: int, confidence: float, now_s: float) -> None:
        """Take a sample of either eye."""
        if self.eye is None:
            self.eye, self._first_s, self._changed_s = eye, now_s, now_s
        heard_s, mean = self._heard.get(eye, (now_s, confidence))
        mean += (confidence - mean) * -math.expm1((heard_s - now_s) / _MEMORY_S)
        self._heard[eye] = now_s, mean
        heard_s, followed = self._heard[self.eye]
        margin = _MARGIN if now_s - self._first_s > _SETTLE_S else 0
        if mean > followed + margin or now_s - heard_s > _SETTLE_S:
            self.eye, self._changed_s = eye, now_s

    def settled(self, now_s: float) -> bool:
        return now_s - self._changed_s > _SETTLE_S
