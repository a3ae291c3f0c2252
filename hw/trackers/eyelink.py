"""An SR Research EyeLink, through the vendor's pylink. It runs inside `eyelink_process`."""

from __future__ import annotations

import contextlib
import importlib
import math
import secrets
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from hw.clock import Clock
from hw.errors import DeviceError, SetupError
from hw.trackers.tracker import Reading

COLUMNS = ("gaze_x", "gaze_y")
_POLL_S = 0.0005
_CHECK_S = 0.25
_MISSING = -32768
_MESSAGE_LETTERS = 130


@dataclass(frozen=True)
class EyeLinkOptions:
    """How to use an EyeLink. `eye` is "left" or "right"; `measure` is "diameter" or "area"."""

    host: str
    eye: str
    measure: str = "diameter"
    rate_hz: float = 125.0
    data_file: bool = False


def load_pylink() -> Any:
    """Return the vendor's library. It is proprietary, so no extra installs it."""
    try:
        pylink = importlib.import_module("pylink")
    except ImportError:
        pylink = None
    if not hasattr(pylink, "EyeLink"):
        raise SetupError(
            "An EyeLink needs the pylink of SR Research's EyeLink Developers Kit. Install it with: "
            f"{sys.executable} -m pip install sr-research-pylink. The package that is named just "
            "'pylink' is an unrelated project; remove it if you have it."
        )
    return pylink


class EyeLinkLink:
    """Takes control of the tracker, and thins its samples to `rate_hz` without averaging."""

    picture: tuple[float, NDArray[Any]] | None = None

    def __init__(self, name: str, options: EyeLinkOptions, clock: Clock, pylink: Any) -> None:
        self._name, self._options, self._clock, self._pylink = name, options, clock, pylink
        self._tracker: Any = None
        self._lock = threading.Lock()  # pylink does not promise to be safe across threads
        self._slot: int | None = None
        self._check_s = -math.inf
        self._news: list[tuple[bool, str]] = []
        self.file_name: str | None = None

    def connect(self) -> None:
        options = self._options
        with self._calling("cannot be reached"):
            tracker = self._tracker = self._pylink.EyeLink(options.host)
            tracker.setOfflineMode()
            if options.data_file:
                # A new name for each connection: the Host PC overwrites a file without asking.
                self.file_name = f"P{secrets.token_hex(4)[:7].upper()}.EDF"
                tracker.openDataFile(self.file_name)
                self._news.append((False, f"The EyeLink is recording to {self.file_name}"))
            tracker.sendCommand("link_sample_data = LEFT,RIGHT,GAZE,GAZERES,AREA,STATUS")
            diameter = "YES" if options.measure == "diameter" else "NO"
            tracker.sendCommand(f"pupil_size_diameter = {diameter}")
            to_file = int(options.data_file)
            if code := tracker.startRecording(to_file, to_file, 1, 1):
                raise DeviceError(
                    f"{self._name} would not start (code {code}). Look at the Host PC's screen."
                )
            self._pylink.msecDelay(100)  # until the first samples tell which eye is tracked
            other = {"left": 1, "right": 0}[options.eye]
            if tracker.eyeAvailable() == other:
                raise DeviceError(
                    f"{self._name} is not tracking the {options.eye} eye. "
                    "Choose that eye on the Host PC, or change tracker.eye."
                )

    def take(self, timeout_s: float) -> list[Reading]:
        # pylink receives in the background and offers no way to wait, so this looks often.
        end_s = self._clock.now_s() + timeout_s
        while self._lock.acquire(timeout=timeout_s):
            try:
                reading = self._newest()
            except RuntimeError as error:
                raise self._failure("was lost", error) from error
            finally:
                self._lock.release()
            if reading:
                return [reading]
            if self._clock.now_s() >= end_s:
                break
            self._clock.sleep(_POLL_S)
        return []

    def time_s(self) -> float:
        with self._calling():
            return float(self._tracker.trackerTimeUsec()) / 1e6

    def annotate(self, text: str, time_s: float) -> None:
        # A leading number says how long ago it happened. One is always sent, so that a marker
        # which starts with digits stays text.
        ago_ms = round(1000 * (self.time_s() - time_s))
        plain = " ".join(text.split()).encode("ascii", "backslashreplace").decode()
        with self._calling():
            self._tracker.sendMessage(f"{ago_ms} {plain}"[:_MESSAGE_LETTERS])

    def record(self, name: str | None) -> None:
        """Mark the start or the end of a recording in the tracker's file.

        Opening a file would stop the samples, so one file spans all and messages divide it.
        """
        self.annotate(f"RECORDING_START {name}" if name else "RECORDING_STOP", self.time_s())
        if name and self.file_name:
            self._news.append((False, f"The EyeLink is recording to {self.file_name}"))

    def maintain(self) -> list[tuple[bool, str]]:
        if self._clock.now_s() >= self._check_s:
            self._check_s = self._clock.now_s() + _CHECK_S
            with self._calling():
                if not self._tracker.isConnected():
                    raise RuntimeError("link closed")
                if self._tracker.isRecording() != self._pylink.TRIAL_OK:
                    raise DeviceError(
                        f"{self._name} was stopped at the Host PC. The box will start it again; "
                        "stop the box before setting up the camera."
                    )
        news, self._news = list(dict.fromkeys(self._news)), []
        return news

    def disconnect(self) -> None:
        tracker = self._tracker
        if tracker is None:
            return
        with self._calling(), contextlib.closing(tracker):
            if tracker.isConnected():
                tracker.stopRecording()
                tracker.setOfflineMode()
                if self.file_name:
                    self._pylink.msecDelay(500)  # the Host PC is still writing
                    tracker.closeDataFile()

    def _newest(self) -> Reading | None:
        sample = self._tracker.getNewestSample()
        if sample is None:
            return None
        time_ms, rate_hz = float(sample.getTime()), self._options.rate_hz
        slot, last = math.floor(time_ms * rate_hz / 1000), self._slot
        if slot == last:
            return None
        self._slot = slot
        step = slot - last if last is not None and 0 < slot - last < 10 * rate_hz else 1
        eye = sample.getLeftEye() if self._options.eye == "left" else sample.getRightEye()
        size = float(eye.getPupilSize()) if eye else 0.0
        if not 0 < size < math.inf:
            return Reading(time_ms / 1000, None, dict.fromkeys(COLUMNS), step)
        gaze = [float(value) if abs(value) < -_MISSING else None for value in eye.getGaze()]
        return Reading(time_ms / 1000, size, dict(zip(COLUMNS, gaze, strict=True)), step)

    @contextlib.contextmanager
    def _calling(self, failure: str = "was lost") -> Iterator[None]:
        try:
            with self._lock:
                yield
        except RuntimeError as error:
            raise self._failure(failure, error) from error

    def _failure(self, what: str, error: RuntimeError) -> DeviceError:
        return DeviceError(
            f"{self._name} {what} ({str(error).strip()}). Check that the Host PC runs the tracker "
            "program, its Ethernet cable, and that this box has an address on its network."
        )
