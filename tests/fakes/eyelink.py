# ruff: noqa: N802
"""Stands in for SR Research's `pylink` module, with a 1000 Hz tracker at the end of its link."""

from __future__ import annotations

import ctypes
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from hw.clock import Clock
from hw.sim.eye import EyePose

_LINK_DELAY_S = 0.002
_MISSING = -32768.0


@dataclass(frozen=True)
class _Eye:
    size: float
    gaze: tuple[float, float]

    def getPupilSize(self) -> float:
        return self.size

    def getGaze(self) -> tuple[float, float]:
        return self.gaze


@dataclass(frozen=True)
class _Sample:
    time_ms: float
    left: _Eye | None
    right: _Eye | None

    def getTime(self) -> float:
        return self.time_ms

    def getLeftEye(self) -> _Eye | None:
        return self.left

    def getRightEye(self) -> _Eye | None:
        return self.right


class SimulatedPylink:
    """Put it in `sys.modules`. Faults: `plugged`, `frozen`, `recording` and `stamp_error_s`.

    `files` holds each data file on the Host PC, as its messages with their times in ms. Like the
    real library, it holds Python's lock for `searching_s` while it looks for a Host PC in vain.
    """

    TRIAL_OK = 0
    searching_s = 0.0

    def __init__(
        self, host: str, pose: Callable[[float], EyePose], clock: Clock, eye: str = "right"
    ) -> None:
        self._host, self._pose, self._clock, self._eye = host, pose, clock, eye
        self.offset_s = 4321 - clock.now_s()
        self.plugged, self.frozen, self.stamp_error_s = True, False, 0.0
        self.connected = self.recording = self._diameter = False
        self.files: dict[str, list[tuple[float, str]]] = {}
        self.open_file: str | None = None
        self._newest: _Sample | None = None

    def EyeLink(self, trackeraddress: str) -> SimulatedPylink:
        if trackeraddress != self._host or not self.plugged:
            ctypes.PyDLL(None).usleep(round(1e6 * self.searching_s))
            raise RuntimeError(f"Could not connect to tracker at {trackeraddress}")
        self.connected, self._newest = True, None
        return self

    def msecDelay(self, delay_ms: int) -> None:
        """The simulated Host PC needs no time."""

    def isConnected(self) -> int:
        self.connected = self.connected and self.plugged
        return int(self.connected)

    def isRecording(self) -> int:
        return self.TRIAL_OK if self.recording else -1

    def setOfflineMode(self) -> None:
        self._need_link()
        self.recording = False

    stopRecording = setOfflineMode  # noqa: N815

    def openDataFile(self, name: str) -> None:
        self._need_link()
        if not re.fullmatch(r"\w{1,8}\.EDF", name, re.ASCII):
            raise RuntimeError("Unexpected end of line")
        self.files[name], self.open_file = [], name

    def closeDataFile(self) -> None:
        self._need_link()
        self.open_file = None

    def sendCommand(self, text: str) -> None:
        self._need_link()
        key, _, value = (part.strip() for part in text.partition("="))
        if key == "pupil_size_diameter":
            self._diameter = value == "YES"

    def sendMessage(self, text: str) -> None:
        self._need_link()
        if self.open_file:
            self.files[self.open_file].append((self.trackerTimeUsec() / 1000, text[:130]))

    def startRecording(self, *file_and_link: int) -> int:
        self._need_link()
        self.recording = bool(file_and_link[2])
        return 0

    def eyeAvailable(self) -> int:
        return ("left", "right").index(self._eye)

    def trackerTimeUsec(self) -> float:
        return 1e6 * (self._clock.now_s() + self.offset_s)

    def getNewestSample(self) -> _Sample | None:
        """As the real one, it gives the last sample again when no new one has come."""
        if self.isConnected() and self.recording and not self.frozen:
            time_ms = math.floor(1000 * (self._clock.now_s() + self.offset_s - _LINK_DELAY_S))
            stamp_ms = time_ms + 1000 * self.stamp_error_s
            if self._newest is None or self._newest.time_ms != stamp_ms:
                eye = self._look(self._pose(time_ms / 1000 - self.offset_s))
                sides = (eye, None) if self._eye == "left" else (None, eye)
                self._newest = _Sample(stamp_ms, *sides)
        return self._newest

    def close(self) -> None:
        self.connected = False

    def _look(self, pose: EyePose) -> _Eye:
        if pose.closure > 0.3:
            return _Eye(0.0, (_MISSING, _MISSING))
        size = 64 * pose.diameter_px if self._diameter else pose.diameter_px**2 / 3
        return _Eye(float(round(size)), (960 + 35 * pose.gaze_deg[0], 540 + 35 * pose.gaze_deg[1]))

    def _need_link(self) -> None:
        if not self.isConnected():
            raise RuntimeError("Link terminated")
