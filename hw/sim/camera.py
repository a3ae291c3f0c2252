"""The virtual rig's camera."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from hw.cameras.camera import Frame
from hw.clock import Clock
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from hw.sim.subject import SIZE_PX, VirtualSubject

_REACTION_S, _LOOK_S = 0.2, 4.0


class VirtualCamera:
    """A Camera that films the virtual subject.

    It draws each frame after its capture time, so the picture can answer what the rig just did.
    Other parts of the virtual rig add `pose_effects` and `image_effects`, which are given the
    capture time on the clock.
    """

    def __init__(
        self, clock: Clock, fps: float, pose: Callable[[float], EyePose] | None = None
    ) -> None:
        self._clock, self._fps = clock, fps
        self._pose = pose or VirtualSubject().pose
        self._renderer = EyeRenderer(EyeLook(), SIZE_PX)
        self._began_s: float | None = None
        self._number = -1
        self._targets: list[tuple[float, float, float]] = []
        self.pose_effects: list[Callable[[EyePose, float], EyePose]] = []
        self.image_effects: list[Callable[[NDArray[Any], float], NDArray[Any]]] = []

    def show_target(self, time_s: float, x_deg: float, y_deg: float) -> None:
        """Have the subject look at a dot that appeared then, right of and above the centre."""
        self._targets = [*self._targets[-1:], (time_s + _REACTION_S, x_deg, y_deg)]

    def open(self) -> list[str]:
        return []

    def read(self, timeout_s: float) -> Frame | None:
        now_s = self._clock.now_s()
        began_s = self._began_s = now_s if self._began_s is None else self._began_s
        number = max(self._number + 1, math.floor((now_s - began_s) * self._fps))
        capture_s = began_s + number / self._fps
        self._clock.sleep(min(capture_s - now_s, timeout_s))
        if capture_s - now_s > timeout_s:
            return None
        self._number, pose = number, self._pose(number / self._fps)
        for from_s, x_deg, y_deg in self._targets:
            if 0 <= capture_s - from_s < _LOOK_S:  # the camera faces the subject, and y runs down
                pose = replace(pose, gaze_deg=(-x_deg, -y_deg))
        for move in self.pose_effects:
            pose = move(pose, capture_s)
        image = self._renderer.render(pose).image
        for change in self.image_effects:
            image = change(image, capture_s)
        return Frame(image, capture_s, number)

    def close(self) -> None:
        pass
