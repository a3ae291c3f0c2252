#!/usr/bin/env python3
"""Run the daemon at 200 frames a second while it records and serves viewers and a subscriber.

It is the daemon of `pupilbox run`, on the real clock, reading the real camera driver over a
simulated camera. Three page viewers and a ZeroMQ subscriber run in another process. A pulse is
written for every frame, after that frame's triggers, so every frame gives a delay, up to the
write of the pins' keeper. A train of 20 pulses of 5 ms at 20 Hz is fired again and again, and
gives the keeper's error. Last, a process that holds a pin high is stopped or killed in mid-pulse.
Exits with 1 if a target is missed. Run it on an idle machine.
"""

from __future__ import annotations

import argparse
import contextlib
import http.client
import io
import json
import math
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from urllib.parse import quote

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import zmq

from appliance.box.boards import build_board
from appliance.box.server import Server
from appliance.box.settings import Settings
from appliance.config.profile import Profile, load_profile
from appliance.config.rig import Rig, virtual_rig
from appliance.config.trigger import Trigger
from appliance.core.errors import InputError, RunError
from appliance.core.events import TRIGGER_KINDS
from appliance.daemon.devices import CameraSource, Devices
from appliance.recording.format import Recording
from appliance.recording.reader import read_recording
from appliance.services.control import send
from appliance.tasks.bench import load_baseline
from appliance.vision.loading import build_meter
from hw.boards.board import Edge
from hw.boards.keeper_board import KeeperBoard
from hw.cameras.camera import CameraMode
from hw.cameras.usb import UsbCamera
from hw.clock import MonotonicClock
from hw.sim.eye import EyePose
from hw.sim.subject import SIZE_PX, film
from tests.fakes.gpio import LoggedGpiodLines
from tests.fakes.v4l2 import SimulatedUvc

VIEWERS, REFRESH_S = 3, 0.15
FILM_S, SETTLE_S = 4.0, 1.0
FRAME_PULSE_S = 0.0005
TRAIN, TRAIN_PIN = Trigger(output="train", width_ms=5, count=20, period_ms=50), 98
LAST_PULSE_S, LAST_PULSES, MOST_LATE_MS = 0.2, 5, 20


def pose(time_s: float) -> EyePose:
    """A swing, a drift of gaze and one blink, which join up when the film repeats."""
    turn = math.tau * time_s / FILM_S
    return EyePose(
        56 + 5 * math.sin(turn), (6 * math.cos(turn), 0), max(0, 1 - abs(time_s - 2) * 7)
    )


def view(port: int, counts: Counter[str]) -> None:
    """Ask for what the page asks for, about as often as it does."""
    after_s, last = 0.0, ""
    while True:
        with contextlib.suppress(OSError, http.client.HTTPException):
            link = http.client.HTTPConnection("127.0.0.1", port)
            while True:
                bodies = []
                for path in (
                    "status",
                    f"trace?after_s={after_s}&after_event={quote(str(last))}",
                    "frame.jpg",
                ):
                    link.request("GET", f"/api/{path}")
                    reply = link.getresponse()
                    bodies.append(reply.read())
                counts["page_refreshes"] += reply.status == 200
                after_s, last = json.loads(bodies[0])["time_s"], json.loads(bodies[1])["last_event"]
                time.sleep(REFRESH_S)
        time.sleep(REFRESH_S)


def fire_trains() -> None:
    while True:
        time.sleep(1.3 * TRAIN.duration_s)
        with contextlib.suppress(InputError, RunError):  # the box is starting or stopping
            send(None, "fire", **TRAIN.model_dump())


def clients(page_port: int, remote_port: int, parent: Connection) -> None:
    """View and subscribe until the parent asks for the counts."""
    counts = Counter({"page_refreshes": 0, "stream_messages": 0})
    for _ in range(VIEWERS):
        threading.Thread(target=view, args=(page_port, counts), daemon=True).start()
    threading.Thread(target=fire_trains, daemon=True).start()
    context = zmq.Context()
    remote, subscriber = context.socket(zmq.REQ), context.socket(zmq.SUB)
    remote.connect(f"tcp://127.0.0.1:{remote_port}")
    remote.send_string("SUB_PORT")
    subscriber.subscribe("")
    parent.send("ready")
    while not parent.poll():
        if remote.poll(0):
            subscriber.connect(f"tcp://127.0.0.1:{remote.recv_string()}")
        if subscriber.poll(50):
            subscriber.recv_multipart()
            counts["stream_messages"] += 1
    parent.send(dict(counts))
    context.destroy(linger=0)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def build(profile: Profile, fps: float, remote_port: int, video: bool) -> tuple[Rig, Devices]:
    values = virtual_rig(profile).model_dump()
    values["outputs"] |= {"frame": 99, TRAIN.output: TRAIN_PIN}
    values["camera"]["fps"] = fps
    rig = Rig.model_validate(
        values
        | {
            "sync": {"frame": {"output": "frame", "width_ms": 1000 * FRAME_PULSE_S}},
            "storage": {"video": video},
            "streams": {"zmq": {"port": remote_port}},
        }
    )
    images = [frame.image for frame in islice(film(pose, fps), round(FILM_S * fps))]
    clock = MonotonicClock()
    uvc = SimulatedUvc(
        lambda t: np.asarray(images[int(t * fps) % len(images)]), {"GREY": fps}, clock
    )
    camera = UsbCamera("simulated", CameraMode(*SIZE_PX, fps), clock, uvc.open)
    source = CameraSource(camera, build_meter(profile.vision), "benchmark")
    return rig, Devices(source, *build_board(rig, clock), fps)


def score(recording: Recording, baseline_ms: float) -> dict[str, Any]:
    samples = recording.samples[recording.samples.time_s > SETTLE_S]
    events = recording.events[recording.events.capture_time_s > SETTLE_S]
    taken = int(samples.frame.max() - samples.frame.min() + 1)
    delays_ms = events.delay_ms[events.kind == "frame"]
    median_ms, p99_ms, max_ms = np.percentile(delays_ms, (50, 99, 100)).round(3).tolist()
    return {
        "frames": taken,
        "lost_percent": round(100 * (1 - len(samples) / taken), 3),
        "lost_rows": recording.header["lost_rows"],
        "triggers": int(events.accepted[events.kind.isin(TRIGGER_KINDS)].sum()),
        "delay_median_ms": median_ms,
        "delay_p99_ms": p99_ms,
        "delay_max_ms": max_ms,
        "baseline_ms": round(baseline_ms, 3),
        "p99_baselines": round(p99_ms / baseline_ms, 3),
    }


def spread(name: str, errors_s: Iterable[float]) -> dict[str, float]:
    figures_ms = np.percentile(1000 * np.abs([*errors_s] or [math.nan]), (50, 99, 100))
    keys = (f"{name}_{figure}_ms" for figure in ("median", "p99", "max"))
    return dict(zip(keys, figures_ms.round(3).tolist(), strict=True))


def score_keeper(recording: Recording, train_edges_s: list[float]) -> dict[str, float]:
    """Return how far the frame pulses' widths, and the trains' edges, were from their plan."""
    events, errors_s = recording.events, []
    widths_s = events.duration_s[events.kind == "frame"].dropna()
    edges_s = np.array(train_edges_s) - recording.header["start_monotonic_s"]
    rises_s = TRAIN.period_s * np.arange(TRAIN.count)
    plan_s = np.column_stack([rises_s, rises_s + TRAIN.width_ms / 1000]).ravel()
    # The last is left out, since the end of the run may have cut it.
    trains, short = events.query("kind == 'test' and accepted == 1")[:-1], 0
    for began_s, duration_s in zip(trains.time_s, trains.duration_s, strict=True):
        own_s = edges_s[(edges_s > began_s - 0.05) & (edges_s < began_s + duration_s + 0.05)]
        if len(own_s) == len(plan_s):
            errors_s += list(own_s - own_s[0] - plan_s)[1:]
        else:
            short += 1
    return {
        **spread("width_error", widths_s - FRAME_PULSE_S),
        "trains": len(trains),
        "trains_with_lost_pulses": short,
        **spread("train_edge_error", errors_s),
    }


def hold_pin(lines: LoggedGpiodLines, number: signal.Signals) -> None:
    """Play a daemon that starts a pulse, and is then stopped or killed."""
    board = KeeperBoard(lines)
    board.open()
    board.pulse(17, LAST_PULSE_S)
    time.sleep(LAST_PULSE_S / 4)
    signal.raise_signal(number)


def fall_after_its_time_ms(number: signal.Signals) -> float:
    """Return the latest that the pin fell. It is negative if it always fell early."""
    lateness_s = []
    for _ in range(LAST_PULSES):
        with tempfile.TemporaryDirectory() as folder:
            lines = LoggedGpiodLines([17], Path(folder))
            daemon = multiprocessing.get_context("spawn").Process(
                None, hold_pin, args=(lines, number)
            )
            daemon.start()
            until_s = time.monotonic() + 30
            while len(edges := lines.edges()) < 2 and time.monotonic() < until_s:
                time.sleep(0.1)
            daemon.kill()
            daemon.join()
        lasted_s = edges[1].time_s - edges[0].time_s if len(edges) == 2 else math.inf
        lateness_s.append(lasted_s - LAST_PULSE_S)
    return round(1000 * max(lateness_s), 3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--fps", type=float, default=200)
    parser.add_argument("--video", action="store_true", help="save the eye video as well")
    parser.add_argument("--baseline", type=Path, required=True, help="MEYE's network, as .tflite")
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    if given.seconds < 3 * SETTLE_S:
        parser.error(f"give at least {3 * SETTLE_S:g} seconds")
    time_baseline, profile = load_baseline(given.baseline), load_profile("human")
    page_port, remote_port = free_port(), free_port()
    rig, devices = build(profile, given.fps, remote_port, given.video)
    train_edges_s: list[float] = []

    def note(edge: Edge) -> None:
        if edge.pin == TRAIN_PIN:
            train_edges_s.append(edge.time_s)

    assert devices.virtual_lines
    devices.virtual_lines.watchers.append(note)
    sockets = tempfile.TemporaryDirectory()
    os.environ["PUPILBOX_RUN_DIR"] = sockets.name  # so that the trains can reach no other box
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    spawn.Process(target=clients, args=(page_port, remote_port, theirs), daemon=True).start()
    ours.recv()
    baselines_s = [time_baseline() for _ in range(50)]
    with sockets, tempfile.TemporaryDirectory() as folder:
        loop_s, all_s = time.thread_time(), time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            server = Server(
                devices=devices, seconds=given.seconds, port=page_port, out=Path(folder)
            )
            server.run(Settings(profile, rig))
        loop_s, all_s = time.thread_time() - loop_s, time.process_time() - all_s
        ours.send("stop")
        served = ours.recv()
        baselines_s += [time_baseline() for _ in range(50)]
        recording = read_recording(folder)
    result = score(recording, 1000 * float(np.median(baselines_s))) | served
    result["loop_cpu_ms_per_frame"] = round(1000 * loop_s / len(recording.samples), 3)
    result["other_threads_cpu_percent"] = round(100 * (all_s - loop_s) / given.seconds, 1)
    result |= score_keeper(recording, train_edges_s)
    result["late_when_stopped_ms"] = fall_after_its_time_ms(signal.SIGSTOP)
    result["late_when_killed_ms"] = fall_after_its_time_ms(signal.SIGKILL)
    result["meets_floors"] = bool(
        result["lost_percent"] < 0.1
        and result["p99_baselines"] < 1
        and not result["lost_rows"]
        and all(served.values())
        and not result["trains_with_lost_pulses"]
        and max(result["late_when_stopped_ms"], result["late_when_killed_ms"]) <= MOST_LATE_MS
    )
    lines = "\n".join(f"{name:28}{value}" for name, value in result.items())
    print(json.dumps(result, indent=2) if given.json else lines)
    return 0 if result["meets_floors"] else 1


if __name__ == "__main__":
    sys.exit(main())
