#!/usr/bin/env python3
"""Run the daemon for a simulated day, and report its resident memory as it goes.

It records, fires, sends sync pulses, reads a wheel and markers, answers the page, and loses its
camera every half hour. To finish in minutes, only one frame in `--measure-every` goes through the
real meter; the rest repeat that measurement with another size. Exits with 1 on a missed target.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from appliance.config.profile import load_profile
from appliance.config.rig import Rig, virtual_rig
from appliance.core.events import Sample
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import CameraSource, Devices
from appliance.services.web.app import create_app
from appliance.vision.loading import build_meter
from appliance.vision.meter import Meter
from appliance.vision.observation import Observation
from hw.errors import DeviceError
from hw.sim.camera import VirtualCamera
from tests.fakes.clock import SimulatedClock
from tests.fakes.keeper import simulated_board

MOST_MB, MOST_GROWTH_MB = 250, 5
STEP_S, UNPLUG_EVERY_S = 10, 1800
READINGS = 24


class MostlyRepeated(CameraSource):
    def __init__(self, clock: SimulatedClock, meter: Meter, fps: float, every: int) -> None:
        super().__init__(VirtualCamera(clock, fps), meter, "soak")
        self._clock, self._period_s, self._every = clock, 1 / fps, every
        self._seen: Observation | None = None
        self._number = -1
        self.unplug = False

    def read(self, timeout_s: float) -> Observation | None:
        if self.unplug:
            self.unplug = False
            raise DeviceError("The camera was unplugged.")
        self._clock.sleep(self._period_s)
        self._number += 1
        if self._seen is None or self._number % self._every == 0:
            self._seen = super().read(1)
        assert self._seen is not None
        now_s = round(self._clock.now_s(), 6)
        pupil = round(56 + 4 * math.sin(0.9 * now_s) + 2 * math.sin(2.3 * now_s), 4)
        return replace(self._seen, sample=Sample(now_s, pupil, self._number))


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def build(fps: float, every: int) -> tuple[Daemon, MostlyRepeated]:
    clock, profile = SimulatedClock(), load_profile("human")
    values = virtual_rig(profile).model_dump()
    values["outputs"] |= {"frame": 20, "sync": 21}
    values["sync"] = {"frame": {"output": "frame"}, "train": {"output": "sync", "seed": 0}}
    values["inputs"] = {"cue": {"pin": 30}, "run": {"pin": 31, "role": "wheel", "cm_per_pulse": 1}}
    rig = Rig.model_validate(values | {"start_armed": True})
    source = MostlyRepeated(clock, build_meter(profile.vision), fps, every)
    return Daemon(profile, rig, Devices(source, *simulated_board(rig, clock), fps), clock), source


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--fps", type=float, default=60)
    parser.add_argument("--measure-every", type=int, default=200, metavar="FRAMES")
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    steps = round(given.hours * 3600 / STEP_S)
    if steps < READINGS:
        parser.error("give at least 0.1 hours")
    daemon, source = build(given.fps, given.measure_every)
    page, lines = create_app(daemon).test_client(), daemon.devices.virtual_lines
    readings_mb: list[float] = []
    assert lines is not None
    with tempfile.TemporaryDirectory() as folder:
        daemon.open()
        recorder = daemon.start_recording(Path(folder))
        for step in range(1, steps + 1):
            for tick in range(40):
                lines.drive(30 if tick < 2 else 31, tick % 2 == 0, daemon.clock.now_s() + tick / 5)
            source.unplug = step * STEP_S % UNPLUG_EVERY_S == 0
            daemon.run(step * STEP_S)
            daemon.commands.call("mark", {"text": f"step {step}"})
            for path in ("status", "trace", "frame.jpg"):
                page.get(f"/api/{path}")
            # Simulated time outruns any disk. Rows would pile up, as they do in a stall.
            while daemon.monitor.samples - recorder.writer.samples.saved_rows > 3000:
                if recorder.failure:
                    sys.exit(recorder.failure)
                time.sleep(0.01)
            if step * READINGS // steps > len(readings_mb):
                readings_mb.append(round(resident_mb(), 1))
                print(f"{step * STEP_S / 3600:6.2f} h {readings_mb[-1]:7.1f} MB", file=sys.stderr)
        daemon.close()
    result: dict[str, Any] = {
        "hours": given.hours,
        "samples": daemon.monitor.samples,
        "triggers": daemon.monitor.fired.total(),
        "lost_rows": recorder.lost_rows,
        "peak_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6, 1),
        "growth_mb": round(readings_mb[-1] - readings_mb[1], 1),  # once the buffers have filled
        "readings_mb": readings_mb,
    }
    result["meets_floors"] = met = bool(
        result["peak_mb"] < MOST_MB
        and result["growth_mb"] < MOST_GROWTH_MB
        and result["triggers"]
        and not result["lost_rows"]
    )
    text = "\n".join(f"{name:14}{value}" for name, value in result.items())
    print(json.dumps(result, indent=2) if given.json else text)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
