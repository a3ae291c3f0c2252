"""Warns when fewer frames are measured than the rig file asks for."""

from __future__ import annotations

from appliance.daemon.faults import Faults

_WINDOW_S = 2.0
_WARN_BELOW, _WITHDRAW_ABOVE = 0.85, 0.95


class RateWatch:
    """With no `fps` to compare with, it does nothing."""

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
