"""Random faults against one running daemon, often with a train, a long pulse or a light on.

PUPILBOX_FAULT_SEED and PUPILBOX_FAULT_COUNT choose other faults, and more than 200.
"""

import contextlib
import errno
import json
import math
import os
import random
import shutil
import threading
import time
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest

from appliance.box.ownership import owning_devices
from appliance.config.rig import load_outputs
from appliance.core.errors import InputError
from appliance.recording.reader import read_recording
from appliance.recording.writer import Table
from tests.daemon.lit_testbed import LitBed
from tests.daemon.testbed import INHIBIT, held_back, shifted
from tests.light.rigs import BLUE, brief, is_dark
from tests.support import assert_refused, pupilbox, wait_until


def setting(part, name, value):
    def fault(bed, draw):
        target = getattr(bed, part) if part else bed
        return patch.object(target, name, value(draw) if callable(value) else value)

    return fault


@contextlib.contextmanager
def unplugged(bed, draw):
    bed.uvc.unplug()
    yield
    bed.uvc.plugged = True


@contextlib.contextmanager
def inhibited(bed, draw):
    bed.lines.drive(INHIBIT, True, bed.clock.now_s())
    yield
    bed.lines.drive(INHIBIT, False, bed.clock.now_s())


@contextlib.contextmanager
def paused(bed, draw):
    """The daemon's process is stopped, and the keeper goes on."""
    bed.clock.sleep(pause_s := draw.uniform(0.05, 2))
    assert pause_s < 0.5 or not bed.lines.high
    yield


@contextlib.contextmanager
def computer_stalled(bed, draw):
    with patch.object(bed.clock, "timers", []):
        bed.clock.sleep(draw.uniform(0.03, 1))
    yield


@contextlib.contextmanager
def disarmed(bed, draw):
    bed.call("disarm")
    bed.clock.sleep(0.02)
    assert not bed.lines.high
    yield
    bed.call("arm")


@contextlib.contextmanager
def stopped(bed, draw):
    with disarmed(bed, draw):
        yield
    bed.next_recording()


@contextlib.contextmanager
def aborted(bed, draw):
    bed.call("light_abort")
    yield


@contextlib.contextmanager
def second_daemon(bed, draw):
    """It wants the same pins and the same hub, and must touch neither."""
    rig, heard, edges = bed.folder / "second.yaml", list(bed.hub.heard), list(bed.lines.edges)
    wiring = {
        "camera": {"driver": "virtual"},
        "board": {"driver": "gpiod", "chip": f"chip of {os.getpid()}"},
        "outputs": bed.daemon.rig.outputs,
        "light": {"host": bed.hub.host, "port": bed.hub.port},
    }
    rig.write_text(json.dumps(wiring))
    with owning_devices(load_outputs(rig), source=False):  # as the first box does
        result = pupilbox("run", "--profile", "human", "--rig", rig, "--seconds", 1, "--port", 0)
    assert_refused(result, "Another pupilbox")
    assert (list(bed.hub.heard), list(bed.lines.edges)) == (heard, edges)
    yield


@contextlib.contextmanager
def hub_failing(bed, draw):
    command = draw.choice(["PLAY_VIDEO_FILE", "TURN_OFF"])
    bed.hub.mishaps[command] = [draw.choice(["stall", "error 200", "html", "hang up"])]
    yield
    bed.hub.mishaps.clear()


@contextlib.contextmanager
def disk_vanished(bed, draw):
    bed.next_recording()
    bed.daemon.loop.request_pulse("laser", 5000, "test")
    bed.daemon.loop.announce(bed.daemon.loop.fire_requested())
    assert bed.lines.high
    bed.mount(False)
    bed.daemon.recordings.disk.check_room()
    wait_until(lambda: not bed.lines.high)
    yield
    assert not bed.call("record_stop")["complete"]
    with pytest.raises(InputError, match="not mounted"):
        bed.call("record_start")
    bed.mount(True)
    bed.record_and_arm()
    # The disk's own thread may have been looking just then, and it clears that when it looks again.
    wait_until(lambda: not bed.daemon.status()["faults"])


def in_a_light(fault):
    """Return the fault, coming at a random moment from the request of a light to its end."""

    @contextlib.contextmanager
    def both(bed, draw):
        condition = draw.choice([{"led": True}, {"light": {"settings": BLUE}}])
        length_s, after_s, due_s = draw.randrange(2, 12) / 10, draw.uniform(0, 0.8), math.inf
        with contextlib.ExitStack() as lasting:

            def each_turn():
                nonlocal due_s
                if due_s == math.inf and bed.light.status()["protocol"]["step"] == "light":
                    due_s = bed.now_s() + after_s * length_s
                if bed.now_s() >= due_s:
                    bed.each_turn = lambda: None
                    lasting.enter_context(fault(bed, draw))

            with patch.object(bed, "each_turn", each_turn):
                bed.perform(brief(condition | {"duration_s": length_s}, interval_s=length_s + 1))
            assert due_s < math.inf, bed.light.status()
            yield
        bed.run(2.1)  # a hub that failed is tried again
        bed.light.maintain()
        assert is_dark(bed.hub, bed.now_s())

    return both


def start_something(bed, draw):
    """Leave a train, a long pulse or a code on for the next fault to meet; or nothing."""
    train = {"width_ms": draw.choice([5, 20]), "count": draw.randrange(2, 40), "period_ms": 50}
    long, code = {"width_ms": draw.randrange(30, 2000)}, draw.randrange(1, 16)
    if draw.random() < 0.7:
        bed.fire("laser", **draw.choice([train, long]))
    if draw.random() < 0.3:
        bed.fire("eeg", width_ms=100, code=code)


@contextlib.contextmanager
def disk_stalled(bed, draw):
    moving = threading.Event()
    with patch.object(os, "fsync", lambda descriptor: moving.wait()):
        try:
            yield
        finally:
            moving.set()


@contextlib.contextmanager
def disk_full(bed, draw):
    """It disarms, and someone then makes room and starts again."""
    bed.next_recording()
    with patch.object(Table, "flush", side_effect=OSError(errno.ENOSPC, "No space left")):
        bed.daemon.commands.call("mark", {"text": "a row to write"})
        bed.daemon.catch_up()
        wait_until(lambda: not bed.daemon.loop.armed)
        yield
    bed.record_and_arm()


@contextlib.contextmanager
def crashed(bed, draw):
    """What a crash would leave: the files as they are, in the midst of being written."""
    yield
    copy = shutil.copytree(bed.folders[-1], f"{bed.folders[-1]}-at-{bed.clock.now_s()}")
    assert not read_recording(copy).header["complete"]
    shutil.rmtree(copy)


def wall_clock_stepped(bed, draw):
    wall, step_s = time.time, draw.choice([-3600, 3600])
    return patch.object(time, "time", lambda: wall() + step_s)


def damaged(draw):
    return lambda data, flags, stamp_s: (data[: draw.randrange(len(data))], flags, stamp_s)


SILENCING = {
    "unplugged": unplugged,
    "frozen": setting("uvc", "frozen", True),
    "stuck": setting("uvc", "stuck", True),
    "damaged": setting("uvc", "spoil", damaged),
    "wrong stamps": setting("uvc", "spoil", lambda draw: shifted(draw.choice([-1e9, -60, 3600]))),
    "board lost": setting("chip", "broken", True),
    "inhibited": inhibited,
    "disk full": disk_full,
    "disk vanished": disk_vanished,
    "disarmed": disarmed,
    "stopped": stopped,
}
FAULTS = SILENCING | {
    "slow camera": setting("uvc", "slowness", lambda draw: draw.uniform(1.5, 10)),
    "late frames": setting("uvc", "spoil", lambda draw: held_back(draw.randrange(1, 12))),
    "out of order": setting("uvc", "spoil", lambda draw: held_back(0, 0, draw.randrange(1, 9))),
    "slow vision": setting(None, "measuring_s", lambda draw: draw.uniform(0.03, 0.2)),
    "slow write": setting(None, "writing_s", lambda draw: draw.uniform(0.05, 0.2)),
    "paused": paused,
    "disk stalled": disk_stalled,
    "crashed": crashed,
    "wall clock": wall_clock_stepped,
    "computer stalled": computer_stalled,
    "second daemon": second_daemon,
    "light aborted": in_a_light(aborted),
    "light's hub failing": in_a_light(hub_failing),
}
_IN_A_LIGHT = "disarmed, stopped, paused, computer stalled, second daemon, unplugged, board lost"
FAULTS |= {f"{name} in a light": in_a_light(FAULTS[name]) for name in _IN_A_LIGHT.split(", ")}


def test_200_random_faults_give_no_false_trigger_and_no_unreadable_recording(
    clock, tmp_path, monkeypatch
):
    draw = random.Random(int(os.environ.get("PUPILBOX_FAULT_SEED", 1)))
    count = int(os.environ.get("PUPILBOX_FAULT_COUNT", 200))
    names = (list(FAULTS) * count)[:count]
    draw.shuffle(names)
    with LitBed(clock, tmp_path, monkeypatch) as bed:
        for name in names:
            start_something(bed, draw)
            with FAULTS[name](bed, draw):
                before = len(bed.trigger_rises_s)
                bed.run(draw.uniform(0.1, 4))
                assert name not in SILENCING or len(bed.trigger_rises_s) == before, name
            assert bed.fires_again(), name
            assert not bed.daemon.status()["faults"], name
            bed.run(draw.uniform(0, 0.5))
    assert not bed.lines.high
    headers = [read_recording(folder).header for folder in bed.folders]
    failures = names.count("disk full") + names.count("disk vanished")
    assert sum(not header["complete"] for header in headers) == failures
    starts_s, rises_s = [one["start_monotonic_s"] for one in headers], np.array(bed.trigger_rises_s)
    # A trigger belongs to the last recording that had begun before it.
    owners = np.searchsorted(starts_s, rises_s - 1e-5) - 1
    assert len(owners) > count
    assert owners.min() == 0
    for index, folder in enumerate(bed.folders):
        bed.check(folder, rises_s[owners == index])
    events = bed.check_outputs()
    reasons = Counter(events.reason[(events.accepted == 1) & (events.output != "")])
    assert min(reasons["cut"], reasons["overrun"], (events.kind == "light_cut").sum()) > 0
    edges = 2 * sum(map(len, bed.pulses.values()))
    print(f"{count} faults of {len(FAULTS)} kinds: {edges} edges, {len(bed.lights)} lights")
    print(f"{len(headers)} recordings, {len(rises_s)} triggers, rows by reason: {dict(reasons)}")
