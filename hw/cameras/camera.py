"""What a camera is, and the pacing that makes a file or a renderer behave like one."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from hw.clock import Clock


@dataclass(frozen=True)
class Frame:
    """A grey picture (uint8 or uint16; None if damaged) and when it was taken.

    `number` counts lost frames too, so a step of more than one is a loss.
    """

    image: NDArray[Any] | None
    capture_s: float
    number: int


@dataclass(frozen=True)
class CameraMode:
    """What to ask of a real camera. None leaves a setting alone, or picks the best format."""

    width_px: int = 640
    height_px: int = 480
    fps: float = 60.0
    pixel_format: str | None = None
    exposure_ms: float | None = None
    gain: int | None = None
    focus: float | None = None
    delay_ms: float = 0.0


@dataclass
class Timing:
    """What a real camera takes off each stamp, to reach the middle of the exposure.

    `half_exposure_ms` is None if it follows each frame's own exposure. `doubt` is a warning for
    the user, once the stamps have proved unusable.
    """

    half_exposure_ms: float | None = 0.0
    delay_ms: float = 0.0
    doubt: str = ""


class EndOfStreamError(Exception):
    """A source that has an end, such as a video file, has reached it."""


class Camera(Protocol):
    """A source of frames.

    `open` and `read` raise DeviceError when the camera is gone; it can be opened again.
    """

    def open(self) -> list[str]:
        """Start the camera. Return a warning for each setting that it did not take."""

    def read(self, timeout_s: float) -> Frame | None:
        """Return the newest frame not yet read, or None if none came in time."""

    def close(self) -> None:
        """Release the camera. Safe at any time."""


class PacedCamera:
    """Hands out frames at their own times, and like a camera drops those that nobody read."""

    def __init__(self, frames: Callable[[], Generator[Frame, None, None]], clock: Clock) -> None:
        self._make_frames = frames
        self._clock = clock
        self._frames: Generator[Frame, None, None] | None = None
        self._next: Frame | None = None
        self._offset_s: float | None = None
        self._last_s, self._shortest_s = -math.inf, math.inf

    def open(self) -> list[str]:
        self._frames = self._make_frames()
        self._offset_s, self._last_s = None, -math.inf
        self._next = self._pull()
        return []

    def read(self, timeout_s: float) -> Frame | None:
        frame = self._next = self._next or self._pull()
        if frame is None:
            raise EndOfStreamError
        if self._offset_s is None:
            self._offset_s = self._clock.now_s() - frame.capture_s
        wait_s = frame.capture_s + self._offset_s - self._clock.now_s()
        self._clock.sleep(min(wait_s, timeout_s))
        if wait_s > timeout_s:
            return None
        self._next = None
        # Looking ahead costs a decode, so do it only when a newer frame could be due.
        now_s = self._clock.now_s() - self._offset_s
        while frame.capture_s + self._shortest_s <= now_s:
            newer = self._pull()
            if newer is None or newer.capture_s > now_s:
                self._next = newer
                break
            frame = newer
        return Frame(frame.image, frame.capture_s + self._offset_s, frame.number)

    def close(self) -> None:
        if self._frames is not None:
            self._frames.close()
        self._frames = self._next = None

    def _pull(self) -> Frame | None:
        frame = next(self._frames, None) if self._frames else None
        if frame is not None:
            self._shortest_s = min(self._shortest_s, frame.capture_s - self._last_s)
            self._last_s = frame.capture_s
        return frame
