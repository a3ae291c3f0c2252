"""Watches the loop for a few seconds, for `pupilbox doctor`."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from appliance.core.events import Event, Sample
from appliance.core.troubles import TroubleCount
from appliance.daemon.disk import Mounts, free_mb, writable
from appliance.vision.observation import Observation
from appliance.vision.quality import judge

if TYPE_CHECKING:
    from appliance.daemon.daemon import Daemon

SPAN_S = 3.0


class Checkup:
    """Collects the loop's rate, speed and picture quality.

    It is called on the loop's thread, so `cpu_s` tells how busy that thread is.
    """

    def __init__(self, cpu_s: Callable[[], float] = time.thread_time) -> None:
        self._cpu_s = cpu_s
        self._seen: list[tuple[Sample, str, float]] = []
        self._best: Observation | None = None
        self._troubles = TroubleCount()

    def on_sample(self, observation: Observation) -> None:
        problem = observation.measurement.problem if observation.measurement else "no pupil"
        self._seen.append((observation.sample, problem, self._cpu_s()))
        if observation.measurement:
            self._troubles.add(observation.sample, observation.measurement.trouble)
        keep = self._best and self._best.sample.pupil is not None  # a blink should not spoil it
        if observation.image is not None and (observation.sample.pupil is not None or not keep):
            self._best = observation

    def on_event(self, event: Event) -> None:
        pass

    def figures(self) -> dict[str, Any] | None:
        """Return what was seen, or None if it is too little to judge."""
        seen, best = list(self._seen), self._best
        if len(seen) < 2 or seen[-1][0].time_s <= seen[0][0].time_s:
            return None
        (first, _, began_cpu_s), (last, _, end_cpu_s) = seen[0], seen[-1]
        span_s, steps = last.time_s - first.time_s, len(seen) - 1
        sent = max(steps, last.frame - first.frame)
        problems = Counter(problem for sample, problem, _ in seen if sample.pupil is None)
        quality = None
        if best and best.image is not None and best.measurement:
            quality = asdict(judge(best.image, best.measurement.ellipse))
        return {
            "fps": sent / span_s,
            "lost_fraction": 1 - steps / sent,
            "cpu_ms": 1000 * (end_cpu_s - began_cpu_s) / steps,
            "valid_fraction": 1 - problems.total() / len(seen),
            "problem": problems.most_common(1)[0][0] if problems else "",
            "quality": quality,
            "span_s": span_s,
            "troubles": self._troubles.rows(),
        }


def room(folder: Path) -> dict[str, Any]:
    """Return whether this user can record in a folder, and how much."""
    mounted = not Mounts().problem(folder)
    return {"free_mb": free_mb(folder), "writable": mounted and writable(folder)}


def check_up(daemon: Daemon) -> dict[str, Any]:
    """Listen to a running daemon. It changes nothing, so it is safe during an experiment."""
    checkup = Checkup()
    daemon.listen(checkup)
    try:
        time.sleep(SPAN_S)  # real time: this waits for the loop's thread
    finally:
        daemon.ignore(checkup)
    return {"seen": checkup.figures(), "room": room(daemon.rig.storage.folder)}
