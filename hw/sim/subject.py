"""The virtual subject: a pupil that fluctuates, an eye that moves, and lids that blink."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator

import numpy as np

from hw.cameras.camera import Frame
from hw.sim.eye import EyeLook, EyePose, EyeRenderer

SIZE_PX = (320, 240)
_CLOSING_S, _SHUT_S, _OPENING_S = 0.07, 0.06, 0.16
_SACCADE_S = 0.04
_SLOT_S = 7.0  # one blink in each
_FIXATION_S = 1.9  # one saccade in each


def _ease(share: float) -> float:
    return (1 - math.cos(math.pi * min(1.0, max(0.0, share)))) / 2


class VirtualSubject:
    """Gives the true pose at any time, in any order. The same seed gives the same behaviour."""

    def __init__(self, seed: int = 0, diameter_px: float = 56.0, swing: float = 0.07) -> None:
        self._seed, self._diameter_px = seed, diameter_px
        rng = np.random.default_rng(seed)
        self._rates_hz = np.geomspace(0.03, 0.9, 24) * rng.uniform(0.93, 1.07, 24)
        self._phases = rng.uniform(0, math.tau, 24)
        sizes = 1 / (1 + (self._rates_hz / 0.35) ** 2.5)
        self._sizes = swing * sizes / math.sqrt((sizes**2).sum() / 2)

    def pose(self, time_s: float) -> EyePose:
        """Return the truth at `time_s`."""
        wave = float(self._sizes @ np.sin(math.tau * self._rates_hz * time_s + self._phases))
        return EyePose(self._diameter_px * math.exp(wave), self._gaze(time_s), self._lid(time_s))

    def _draw(self, what: int, slot: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, what, slot + 1])

    def _lid(self, time_s: float) -> float:
        slot, into_s = divmod(time_s, _SLOT_S)
        into_s -= self._draw(0, int(slot)).uniform(1, _SLOT_S - 1)
        return _ease(into_s / _CLOSING_S) - _ease((into_s - _CLOSING_S - _SHUT_S) / _OPENING_S)

    def _gaze(self, time_s: float) -> tuple[float, float]:
        slot, into_s = divmod(time_s, _FIXATION_S)
        before, after = (self._draw(1, int(slot) + step).normal(0, (5, 2.5)) for step in (-1, 0))
        into_s -= self._draw(2, int(slot)).uniform(0, _FIXATION_S - _SACCADE_S)
        x, y = before + (after - before) * _ease(into_s / _SACCADE_S)
        return float(x), float(y)


def film(
    pose: Callable[[float], EyePose], fps: float, look: EyeLook | None = None, seed: int = 0
) -> Generator[Frame, None, None]:
    """Yield frames of an eye for ever, timed from 0."""
    renderer = EyeRenderer(look or EyeLook(), SIZE_PX, seed)
    for number in itertools.count():
        yield Frame(renderer.render(pose(number / fps)).image, number / fps, number)
