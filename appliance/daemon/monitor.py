"""The listener that keeps the recent past and the running counts, for the page and the summary."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from appliance.core.events import TRIGGER_KINDS, Event
from appliance.core.troubles import TroubleCount
from appliance.daemon.listeners import FIRED_LATE, is_routine
from appliance.daemon.receipts import CUT, OVERRUN, UNCONFIRMED, Receipt
from appliance.vision.observation import Observation
from hw.clock import Clock

HISTORY_S = 30.0
_POINT_S = 1 / 65  # a page has no use for more
_RATE_S = 2.0


class Point(NamedTuple):
    time_s: float
    pupil: float | None
    blink_prob: float | None


class Logged(NamedTuple):
    number: int
    event: Event
    recorded: bool


def counts_since(now: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    """Return how much each of `Monitor.counts` has grown."""
    return {
        key: dict(Counter(value) - Counter(before[key]))
        if isinstance(value, dict)
        else max(0, value - before[key])
        for key, value in now.items()
    }


class Monitor:
    """Keeps the latest samples and events, and counts them.

    The loop writes, and other threads read copies. Copying a deque is atomic.
    """

    def __init__(self, clock: Clock, recording: Callable[[], bool]) -> None:
        self._clock, self._recording = clock, recording
        self.latest: Observation | None = None
        self.samples = self.valid = self.lost_frames = 0
        self.fired: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()
        self.sync: Counter[str] = Counter()
        self.fired_late = self.unconfirmed = self.cut = self.overruns = 0
        self._points: deque[Point] = deque(maxlen=round(HISTORY_S / _POINT_S))
        # Apart, so that refusals cannot push out the triggers that fired.
        self._events: deque[Logged] = deque(maxlen=200)
        self._refusals: deque[Logged] = deque(maxlen=50)
        self.logged = 0
        self.troubles = TroubleCount()
        self._times_s: deque[float] = deque(maxlen=1000)
        self._delays_s: deque[float] = deque(maxlen=1000)

    def on_sample(self, observation: Observation) -> None:
        sample, measurement = observation.sample, observation.measurement
        if self.latest is not None:
            self.lost_frames += max(0, sample.frame - self.latest.sample.frame - 1)
        self.latest = observation
        self.samples += 1
        self.troubles.add(sample, measurement.trouble if measurement else "")
        self.valid += sample.pupil is not None
        self._times_s.append(sample.time_s)
        self._delays_s.append(self._clock.now_s() - sample.time_s)
        if not self._points or sample.time_s - self._points[-1].time_s >= _POINT_S:
            blink_prob = measurement.blink_prob if measurement else None
            self._points.append(Point(sample.time_s, sample.pupil, blink_prob))

    def on_event(self, event: Event) -> None:
        if isinstance(event, Receipt):
            self._count(event.sent, -1)
            self._count(event.outcome, 1)
        else:
            self._count(event, 1)
        if event.reason != "interval" and not is_routine(event):  # they would hide the rest
            refused = event.kind in TRIGGER_KINDS and not event.accepted
            entry = Logged(self.logged + 1, event, self._recording())
            (self._refusals if refused else self._events).append(entry)
            self.logged += 1

    def _count(self, event: Event, step: int) -> None:
        if event.kind in ("frame", "sync"):
            self.sync[event.kind if event.accepted else "missed"] += step
        elif event.kind in TRIGGER_KINDS and event.accepted:
            self.fired[event.kind] += step
        elif event.kind in TRIGGER_KINDS:
            self.refused[event.reason] += step
        self.unconfirmed += step * (event.reason == UNCONFIRMED)
        self.fired_late += step * (event.reason == FIRED_LATE)
        self.cut += event.kind == CUT
        self.overruns += event.kind == OVERRUN

    def points_after(self, time_s: float) -> list[Point]:
        return [point for point in list(self._points) if point.time_s > time_s]

    def logged_after(self, number: int) -> list[Logged]:
        """Return the events that came after this many, in the order in which they came."""
        last = self.logged  # one that comes between the two copies waits for the next call
        kept = (*self._events.copy(), *self._refusals.copy())
        return sorted(one for one in kept if number < one.number <= last)

    def figures(self) -> dict[str, Any]:
        """Return the counts since the start, and the rate and delay of the latest samples."""
        times_s, delays_s = list(self._times_s), sorted(self._delays_s)
        times_s = times_s[bisect_right(times_s, self._clock.now_s() - _RATE_S) :]
        fps = (len(times_s) - 1) / (times_s[-1] - times_s[0]) if len(times_s) > 1 else 0.0
        median_ms, p99_ms = (
            round(1000 * delays_s[int(share * len(delays_s))], 2) if delays_s else None
            for share in (0.5, 0.99)
        )
        return {
            **self.counts(),
            "fps": round(fps, 1),
            "delay_median_ms": median_ms,
            "delay_p99_ms": p99_ms,
            "trouble": seen.trouble if (seen := self.latest and self.latest.measurement) else "",
            "troubles": self.troubles.rows(),
        }

    def counts(self) -> dict[str, Any]:
        """Return the counts since the start: each is a number, or numbers by name."""
        return {
            "samples": self.samples,
            "valid_samples": self.valid,
            "lost_frames": self.lost_frames,
            "fired": dict(self.fired),
            "refused": dict(self.refused),
            "fired_late": self.fired_late,
            "unconfirmed": self.unconfirmed,
            "cut": self.cut,
            "overruns": self.overruns,
            "sync_pulses": dict(self.sync),
        }
