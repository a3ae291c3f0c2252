"""Times the whole loop on the user's own rig: from a light in the camera's view to an edge."""

from __future__ import annotations

import random
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.config.profile import Profile
from appliance.core.errors import InputError, RunError
from appliance.daemon.devices import Devices
from appliance.daemon.loop import TURN_S
from appliance.phase.decider import Decider
from appliance.vision.observation import Observation
from hw.boards.board import Edge, Pin
from hw.clock import Clock

LONGEST_DELAY_S = 0.5
_LOOK_S = 0.4
_LEAST_CONTRAST = 25  # grey levels out of 255
_ANSWER_S = 0.005
_MOST_MISSED = 5


@dataclass(frozen=True)
class Wiring:
    """The LED's pin, and an output's pin with that of the input it is wired to."""

    led: Pin | None
    wire: tuple[Pin, Pin] | None


class Trial(NamedTuple):
    """The times of one trip. Those that the wiring cannot show are None."""

    lit_s: float | None
    capture_s: float
    write_s: float
    edge_s: float | None


class LatencyTest:
    """Sends each frame through the real meter and detector, but answers the LED, not the pupil."""

    def __init__(self, profile: Profile, devices: Devices, wiring: Wiring, clock: Clock) -> None:
        self._source, self._board, self._clock = devices.source, devices.board, clock
        self._decider, self._wiring = Decider(profile), wiring
        self._edges: list[Edge] = []
        self._capture_s = -np.inf
        self._spot: tuple[NDArray[np.intp], ...] = ()
        self._threshold = self.period_s = 0.0

    def trials(self, count: int) -> Generator[Trial | None, None, None]:
        """Open the devices, yield each trip or None for one that was missed, and close them."""
        try:
            self._board.open()
            self._source.open()
            self._prepare()
            # The LED comes on at every part of the frame period alike.
            phases, missed = [(index + 0.5) / count for index in range(count)], 0
            random.Random(0).shuffle(phases)
            for phase in phases:
                trial = self._trial(phase)
                missed = 0 if trial else missed + 1
                if missed >= min(count, _MOST_MISSED):
                    raise RunError(
                        "The LED or the wire no longer answers. Fix both in place, and try again."
                    )
                yield trial
        finally:
            self._board.close()
            self._source.close()

    def _watch(self, duration_s: float) -> Iterator[Observation]:
        end_s = self._clock.now_s() + duration_s
        while self._clock.now_s() < end_s:
            seen = self._source.read(TURN_S)
            self._edges += self._board.poll()
            if seen and seen.sample.time_s > self._capture_s:
                self._capture_s = seen.sample.time_s
                self._decider.step(seen.sample)
                yield seen

    def _prepare(self) -> None:
        next(self._watch(5), None)  # a camera takes a while to start
        samples = [seen.sample for seen in self._watch(1)]
        if len(samples) < 3:
            raise InputError("Too few frames come to time anything. Check the camera or tracker.")
        steps_s = np.diff([one.time_s for one in samples])
        counts = np.maximum(1, np.diff([one.frame for one in samples]))
        self.period_s = float(np.median(steps_s / counts))
        if self._wiring.wire and not any(self._answer()[1] for _ in range(3)):
            raise InputError(
                "A pulse on the output did not reach the input. Check the wire, and that --wire "
                "names the output first."
            )
        if self._wiring.led is not None:
            self._find_led(self._wiring.led)

    def _find_led(self, led: Pin) -> None:
        """Find what is brighter in every lit frame than in any dark one, as no moving eye is."""
        dark = self._extreme(np.maximum)
        self._board.pulse(led, LONGEST_DELAY_S + 2 * _LOOK_S)
        self._skip(LONGEST_DELAY_S)
        lit = self._extreme(np.minimum)
        self._skip(LONGEST_DELAY_S + _LOOK_S)
        dark = np.maximum(dark, self._extreme(np.maximum))
        gain = cv2.subtract(lit, dark)
        if cv2.medianBlur(gain, 3).max() < _LEAST_CONTRAST * (257 if gain.itemsize > 1 else 1):
            raise InputError(
                "The LED was not seen. Put it in the camera's view, check its polarity, and set "
                "camera.exposure_ms. Behind an infrared filter it must be an infrared LED."
            )
        self._spot = np.nonzero(gain > gain.max() / 2)
        self._threshold = float(lit[self._spot].mean() + dark[self._spot].mean()) / 2

    def _skip(self, duration_s: float) -> None:
        for _ in self._watch(duration_s):
            pass

    def _extreme(self, pick: np.ufunc) -> NDArray[Any]:
        result = None
        for seen in self._watch(_LOOK_S):
            if seen.image is not None:
                result = seen.image if result is None else pick(result, seen.image)
        if result is None:
            raise InputError("No pictures come, so no LED can be seen. Try --wire alone.")
        return result

    def _next_frame(self, lit: bool | None) -> Observation | None:
        """Return the first frame that shows the LED so; with None, any."""
        for seen in self._watch(2 * LONGEST_DELAY_S + 4 * self.period_s):
            if lit is None:
                return seen
            if seen.image is not None and (seen.image[self._spot].mean() > self._threshold) == lit:
                return seen
        return None

    def _trial(self, phase: float) -> Trial | None:
        led, lit_s = self._wiring.led, None
        if self._next_frame(None if led is None else False) is None:
            return None
        self._edges.clear()
        if led is not None:
            ahead_s = self._capture_s + phase * self.period_s - self._clock.now_s()
            self._clock.sleep(ahead_s % self.period_s)
            lit_s = self._board.pulse(led, max(0.03, 4 * self.period_s))
        if (seen := self._next_frame(None if led is None else True)) is None:
            return None
        write_s, edge_s = self._answer()
        if led is not None and lit_s is None:
            lit_s = next((e.time_s for e in self._edges if e.pin == led and e.high), None)
        if (self._wiring.wire and edge_s is None) or (led is not None and lit_s is None):
            return None
        return Trial(lit_s, seen.sample.time_s, write_s, edge_s)

    def _answer(self) -> tuple[float, float | None]:
        """Fire the wired output, if any. Return the time of the write, and of the input's edge."""
        write_s, known = self._clock.now_s(), len(self._edges)
        if self._wiring.wire is None:
            return write_s, None
        output, to_input = self._wiring.wire
        self._board.pulse(output, _ANSWER_S)
        for _ in range(round(LONGEST_DELAY_S / _ANSWER_S)):
            self._clock.sleep(_ANSWER_S)
            self._edges += self._board.poll()
            # The first edge is the pulse's start, whichever way a buffer or isolator turns it.
            times_s = [edge.time_s for edge in self._edges[known:] if edge.pin == to_input]
            if len(times_s) >= 2:
                return write_s, times_s[0]
        return write_s, None


def _spread(spans_s: list[float]) -> dict[str, float]:
    figures_ms = np.percentile(1000 * np.array(spans_s), (50, 99, 100)).round(2).tolist()
    return dict(zip(("median_ms", "p99_ms", "max_ms"), figures_ms, strict=True))


def summarise(attempts: list[Trial | None], period_s: float) -> dict[str, Any]:
    """Return the whole trip's figures, each stage's, and the lead that would make up for them."""
    trials = [trial for trial in attempts if trial]
    stages = {
        "camera": [t.capture_s - t.lit_s for t in trials if t.lit_s is not None],
        "processing": [t.write_s - t.capture_s for t in trials],
        "output": [t.edge_s - t.write_s for t in trials if t.edge_s is not None],
    }
    stages = {name: spans_s for name, spans_s in stages.items() if spans_s}
    whole = _spread(np.sum(list(stages.values()), axis=0).tolist())
    # The LED waits half a period for its frame, on average. A pupil is there in every frame.
    wait_ms = 500 * period_s if "camera" in stages else 0.0
    spreads = {name: _spread(spans_s) for name, spans_s in stages.items()}
    return {
        "trials": len(trials),
        "missed": len(attempts) - len(trials),
        **whole,
        "stages": spreads,
        "frame_period_ms": round(1000 * period_s, 2),
        "camera_delay_ms": round(spreads["camera"]["median_ms"] - wait_ms, 2) if wait_ms else None,
        "lead_ms": max(0, round(whole["median_ms"] - wait_ms)),
    }
