"""Where samples come from, and keeping that device alive."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

from appliance.daemon.faults import Faults
from appliance.errors import InputError
from appliance.observation import Observation
from appliance.phase.events import Event
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_RETRY_S = 1.0
_SILENT_S = 3.0
_EARLIEST_S, _LATEST_S = -10.0, 0.05  # how far from now a capture time can be believed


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


class Supervised:
    """A source whose losses become faults, which reconnects, and whose times always rise."""

    def __init__(
        self, source: Source, clock: Clock, faults: Faults, post: Callable[[Event], None]
    ) -> None:
        self._source, self._clock, self._faults, self._post = source, clock, faults, post
        self._open = False
        self._heard_s = self._retry_s = self._last_s = -math.inf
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
        self._open, self._heard_s = True, self._clock.now_s()
        for warning in self.warnings:
            self._post(Event(self._heard_s, "warning", reason="camera", detail=warning))

    def read(self, timeout_s: float) -> Observation | None:
        """Return the newest sample, or None. Raises EndOfStreamError at a video's end."""
        if not self._open:
            self._clock.sleep(timeout_s)
            self._reopen()
            return None
        try:
            observation = self._source.read(timeout_s)
        except DeviceError as error:
            self._lose(str(error))
            return None
        now_s = self._clock.now_s()
        if observation is None:
            if now_s - self._heard_s > _SILENT_S:
                self._lose(
                    f"No frame has come for {_SILENT_S:g} s. Check the camera and its cable."
                )
            return None
        self._heard_s = now_s
        self._faults.clear("camera")
        time_s = observation.sample.time_s
        if time_s <= self._last_s or not _EARLIEST_S < time_s - now_s < _LATEST_S:
            # Just after the last good time, so that it holds back no frame that follows.
            time_s = round(self._last_s + 1e-6 if self._last_s > -math.inf else now_s, 6)
            observation = observation.rejected("bad timestamp", time_s)
        self._last_s = time_s
        return observation

    def close(self) -> None:
        self._open = False
        self._source.close()

    def _lose(self, message: str) -> None:
        self.close()
        self._retry_s = self._clock.now_s() + _RETRY_S
        self._faults.set("camera", message)

    def _reopen(self) -> None:
        if self._clock.now_s() >= self._retry_s:
            try:
                self.open(wait=True)
            except (SetupError, InputError) as error:
                self._lose(str(error))
