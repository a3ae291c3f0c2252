"""A virtual STLAB: ten made-up LEDs, and what they showed at any recent time."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hw.light.dsf import DARK, FRAME_MS, FULL, Settings, Video

_PEAKS_NM = np.array([427, 447, 465, 470, 505, 517, 540, 594, 635, 659.0])
_WIDTHS_NM = np.array([15, 19, 23, 27, 29, 32, 112, 79, 17, 18.0])
_FULL_W_M2 = np.array([7, 8.5, 8.5, 13, 9, 9, 25, 28, 6.5, 14.0])
_BENDS = np.linspace(0.1, 0.3, 10)
_DRIFT_NM = 3.0  # from dark to full drive


def irradiance(settings: ArrayLike, wavelengths_nm: NDArray[Any]) -> NDArray[np.float64]:
    """Return W/m2/nm at the eye: bell curves that sag and drift with drive, as LEDs do."""
    drive = np.asarray(settings) / FULL
    output = _FULL_W_M2 * drive**1.1 * (1 + _BENDS * (1 - drive))
    sigmas = _WIDTHS_NM / 2.355
    away = (wavelengths_nm[:, None] - _PEAKS_NM - _DRIFT_NM * (1 - drive)) / sigmas
    return np.asarray(np.exp(-(away**2) / 2) @ (output / sigmas / math.sqrt(math.tau)))


class Playback:
    """One play of a video. The hub writes each frame to the luminaires when it is due."""

    def __init__(self, video: Video, start_s: float) -> None:
        self.start_s, self.stop_s = start_s, math.inf
        self._repeats, self._period_s = video.repeats or math.inf, video.transitions[-1].time / 1000
        frames = self._frames_by_ms(video)
        self._times_s, self._frames = [ms / 1000 for ms in frames], list(frames.values())

    def _frames_by_ms(self, video: Video) -> dict[int, Settings]:
        frames: dict[int, Settings] = {}
        last_ms = -FRAME_MS
        for step in video.transitions:
            if step.time == last_ms or step.time - last_ms >= FRAME_MS:
                frames[last_ms := step.time] = tuple(
                    value * step.power // 100 for value in video.spectra[step.spectrum]
                )
        return frames

    def written(self, time_s: float) -> tuple[float, Settings]:
        """Return the time and settings of the last frame written by then."""
        into_s = min(time_s, self.stop_s) - self.start_s
        laps = min(into_s // self._period_s, self._repeats - 1) if self._period_s else 0
        lap_s = max(0, laps) * self._period_s
        index = bisect.bisect_right(self._times_s, into_s - lap_s) - 1
        if index < 0:
            return (self.start_s + lap_s, self._frames[-1]) if lap_s else (-math.inf, DARK)
        return self.start_s + lap_s + self._times_s[index], self._frames[index]


@dataclass
class Luminaire:
    """One simulated STLAB."""

    temperatures_c: list[float | None] = field(default_factory=lambda: [25.0, 24.0, 27.0, 32.0])
    options: dict[str, Any] = field(
        default_factory=lambda: {
            "DIMMING_LEVEL": 100,
            "COLOR_PRIORITY": False,
            "USE_FEEDBACK": False,
        }
    )
    writes: deque[tuple[float, Settings]] = field(default_factory=lambda: deque(maxlen=16))
    playbacks: deque[Playback] = field(default_factory=lambda: deque(maxlen=4))

    def write(self, time_s: float, settings: Sequence[int]) -> None:
        self.writes.append((time_s, tuple(settings)))

    def settings_at(self, time_s: float) -> Settings:
        """Return the channels' settings at a time.

        The latest write wins, so a video that was not stopped lights the LEDs again.
        """
        written = [playback.written(time_s) for playback in list(self.playbacks)]
        written += [write for write in list(self.writes) if write[0] <= time_s]
        return max(reversed(written), key=lambda write: write[0], default=(0, DARK))[1]

    def shown_at(self, time_s: float) -> Settings:
        """Return the drive after dimming."""
        settings, percent = self.settings_at(time_s), self.options["DIMMING_LEVEL"]
        return settings if percent == 100 else tuple(value * percent // 100 for value in settings)
