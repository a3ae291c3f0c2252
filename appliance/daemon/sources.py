"""Where samples come from, and keeping that device alive."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.daemon.faults import Faults
from appliance.daemon.reopener import Reopener
from appliance.vision.observation import Observation
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_WINDOW_S = 2.0
_WARN_BELOW, _WITHDRAW_ABOVE = 0.85, 0.95


class RateWatch:
    """Warns when frames come more slowly than the camera's set rate.

    With no `fps` to compare with, it does nothing.
    """

    def __init__(self, fps: float | None, faults: Faults) -> None:
        self._fps, self._faults = fps, faults
        self._began_s: float | None = None
        self._frames = 0

    def restart(self) -> None:
        self._began_s = None

    def count(self, frame: bool, now_s: float) -> None:
        """Take a turn of the loop, and whether it brought a frame."""
        if self._fps is None:
            return
        if self._began_s is None:
            self._began_s, self._frames = now_s if frame else None, 0
            return
        self._frames += frame
        if now_s - self._began_s < max(_WINDOW_S, 30 / self._fps):
            return
        fps = self._frames / (now_s - self._began_s)
        self._began_s, self._frames = now_s, 0
        if fps < _WARN_BELOW * self._fps:
            self._faults.warn(
                "frame rate",
                f"Only {fps:.0f} of {self._fps:g} frames a second are measured. If frames are "
                "being lost, the box is too busy: lower camera.fps. If not, the camera is slow: "
                "add light, or shorten camera.exposure_ms.",
            )
        elif fps > _WITHDRAW_ABOVE * self._fps:
            self._faults.withdraw("frame rate")


_SILENT_S = 3.0
_EARLIEST_S, _LATEST_S = -10.0, 0.002  # how far from now a capture time can be believed
_TRUSTED_AFTER_S = 10.0
_SILENCE = {
    "camera": "No new, well-timed frame has come for {:g} s. Check the camera and its cable.",
    "tracker": "No well-timed sample has come for {:g} s. Check that the tracker is running, "
    "and the network to it.",
}


class Source(Protocol):
    """A camera with its meter, or a tracker. It opens, reads and closes as a `Camera` does."""

    name: str
    unit: str
    columns: tuple[str, ...]
    """What it adds to `samples.csv`: a measurement's columns, or the keys of `extra`."""

    def about(self) -> dict[str, Any]:
        """Return facts for `recording.json`, `pupil_unit` and `pupil_measure` among them."""

    def open(self) -> list[str]: ...

    def read(self, timeout_s: float) -> Observation | None: ...

    def close(self) -> None: ...


class SupervisedSource:
    """A source whose losses become faults, which reconnects, and whose times always rise.

    `part` is "camera" or "tracker", and `fps` the rate that it should keep, if known.
    """

    def __init__(
        self,
        source: Source,
        part: str,
        fps: float | None,
        clock: Clock,
        faults: Faults,
        post: Callable[[Event], None],
    ) -> None:
        self._source, self._clock, self._faults, self._post = source, clock, faults, post
        self.part = part
        self._rate = RateWatch(fps, faults)
        self._reopener = Reopener(f"{part} opener", self._reopen, clock)
        self._open = False
        self._heard_s = self._last_s = self._came_s = self._doubted_s = -math.inf
        self.warnings: list[str] = []

    def open(self, wait: bool) -> None:
        """Open the source. If it is missing, raise; or with `wait`, report it and keep trying."""
        try:
            self.warnings = self._source.open()
        except DeviceError as error:
            if not wait:
                raise
            self._lose(str(error))
            return
        self._heard_s = self._clock.now_s()
        for warning in self.warnings:
            self._post(Event(self._heard_s, "warning", reason=self.part, detail=warning))
        self._open = True

    def read(self, timeout_s: float) -> Observation | None:
        """Return the newest sample, or None. Raises EndOfStreamError at a video's end."""
        if self._reopener.busy or not self._open:
            until_s = self._clock.now_s() + timeout_s
            if not self._reopener.busy and not self._open:
                self._reopener.try_again()
            self._reopener.wait(timeout_s)
            if self._reopener.busy or not self._open:
                self._clock.sleep(until_s - self._clock.now_s())
            return None
        try:
            observation = self._source.read(timeout_s)
        except DeviceError as error:
            self._lose(str(error))
            return None
        now_s = self._clock.now_s()
        if observation is not None:
            observation = self._check_time(observation, now_s)
            if doubt := getattr(self._source, "doubt", ""):
                self._faults.warn("arrival times", doubt)
        self._rate.count(observation is not None, now_s)
        if now_s - self._heard_s > _SILENT_S:
            self._lose(_SILENCE[self.part].format(_SILENT_S))
        return observation

    def close(self) -> None:
        self._reopener.wait()
        self._open = False
        self._source.close()

    def _check_time(self, observation: Observation, now_s: float) -> Observation:
        time_s = observation.sample.time_s
        since_s, self._came_s = now_s - self._came_s, now_s
        if time_s > self._last_s and _EARLIEST_S < time_s - now_s < _LATEST_S:
            self._heard_s, self._last_s = now_s, time_s
            self._faults.clear(self.part)
            if now_s - self._doubted_s > _TRUSTED_AFTER_S:
                self._faults.withdraw("timestamps")
            return observation
        self._doubted_s = now_s
        self._faults.warn(
            "timestamps",
            f"The {self.part} gave times that are out of order or far from now. Those samples "
            "are kept as invalid, and fire nothing.",
        )
        # Nearly the true spacing, from which detectors learn the rate; but a little early, so
        # that it holds back no good frame that follows.
        guess_s = min(now_s, self._last_s + 0.8 * since_s) if since_s < math.inf else now_s
        self._last_s = round(max(guess_s, self._last_s + 1e-6), 6)
        return observation.rejected("bad timestamp", self._last_s)

    def _lose(self, message: str) -> None:
        self._open = False
        self._rate.restart()
        self._faults.set(self.part, message)

    def _reopen(self) -> None:
        self._source.close()
        try:
            self.open(wait=True)
        except (SetupError, InputError) as error:
            self._lose(str(error))
