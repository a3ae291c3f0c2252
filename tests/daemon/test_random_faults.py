"""Two hundred faults, drawn by a seed, against one running daemon."""

import contextlib
import errno
import os
import random
import shutil
import threading
import time
from unittest.mock import patch

import numpy as np

from appliance.recording.reader import read_recording
from appliance.recording.writer import Table
from tests.daemon.testbed import INHIBIT, Bed, held_back, shifted
from tests.support import wait_until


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
    bed.clock.sleep(draw.uniform(0.05, 2))
    yield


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
    bed.daemon.stop_recording()
    bed.record_and_arm()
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
}


def test_200_random_faults_give_no_false_trigger_and_no_unreadable_recording(
    clock, tmp_path, monkeypatch
):
    draw = random.Random(int(os.environ.get("PUPILBOX_FAULT_SEED", 1)))
    names = (list(FAULTS) * 12)[:200]
    draw.shuffle(names)
    with Bed(clock, tmp_path, monkeypatch) as bed:
        for name in names:
            with FAULTS[name](bed, draw):
                before = len(bed.rises_s())
                bed.run(draw.uniform(0.1, 4))
                assert name not in SILENCING or len(bed.rises_s()) == before, name
            assert bed.fires_again(), name
            assert not bed.daemon.status()["faults"], name
            bed.run(draw.uniform(0, 0.5))
    assert not bed.lines.high
    headers = [read_recording(folder).header for folder in bed.folders]
    assert sum(not header["complete"] for header in headers) == names.count("disk full")
    starts_s = [header["start_monotonic_s"] for header in headers]
    # A trigger belongs to the last recording that had begun before it.
    owners = np.searchsorted(starts_s, bed.rises_s() - 1e-5) - 1
    assert len(owners) > 200
    assert owners.min() == 0
    for index, folder in enumerate(bed.folders):
        bed.check(folder, bed.rises_s()[owners == index])
