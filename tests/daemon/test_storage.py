"""The eye video, and faults of the disk."""

import errno
import os
import resource
import shutil
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from appliance.config.vision import VisionSettings
from appliance.daemon import recorder
from appliance.daemon import video_recorder as video_recorder
from appliance.recording.reader import read_recording
from appliance.recording.video import VideoWriter
from appliance.recording.writer import Table
from appliance.vision.loading import build_meter
from hw.media.video import read_video
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.daemon.rigs import Wave, wave_daemon
from tests.daemon.testbed import SIZE_PX, Bed, picture, taken_s, unspoilt
from tests.support import armed, get_json, running, wait_until

RIG = """camera: {driver: virtual, fps: 30}
board: {driver: virtual}
outputs: {dilation: 17, peak: 27, constriction: 22, trough: 23}
storage: {video: true}
"""


def assert_each_picture_is_its_rows(recording):
    frames = list(read_video(recording.folder / "eye.mkv"))
    rows = recording.samples.dropna(subset="video_frame")
    assert list(rows.video_frame) == list(range(len(frames)))
    assert [taken_s(frame.image) for frame in frames] == list(rows.center_x_px)
    times_s = [frame.capture_s + rows.time_s.iloc[0] for frame in frames]
    assert times_s == pytest.approx(list(rows.time_s), abs=0.0011)


def test_a_row_alone_finds_its_picture_despite_lost_and_damaged_frames(
    clock, tmp_path, monkeypatch
):
    with Bed(clock, tmp_path, monkeypatch, video=True) as bed:
        for _ in range(3):
            bed.run(1)
            clock.sleep(0.3)
            bed.uvc.spoil = lambda data, flags, stamp_s: (data, flags | 0x40, stamp_s)
            bed.run(0.1)
            bed.uvc.spoil = unspoilt
    recording = bed.check()
    assert_each_picture_is_its_rows(recording)
    assert recording.samples.video_frame.isna().sum() >= 6
    assert recording.header["video"]["frames"] == recording.samples.video_frame.count()


@pytest.mark.parametrize("deep", [False, True])
def test_the_video_measures_as_the_camera_did(tmp_path, deep):
    renderer, writer = EyeRenderer(EyeLook()), VideoWriter(tmp_path / "eye.mkv", 30)
    images = [renderer.render(EyePose(50 + n)).image[:239, :319] for n in range(8)]
    for number, image in enumerate(images):
        writer.add(image.astype(np.uint16) * 257 if deep else image, number / 30)
    writer.close()
    sizes = []
    for pictures in (images, [frame.image for frame in read_video(tmp_path / "eye.mkv")]):
        meter = build_meter(VisionSettings())
        sizes.append([meter.measure(one, n / 30).diameter_px for n, one in enumerate(pictures)])
    assert sizes[1] == pytest.approx(sizes[0], abs=0.2)


def test_the_log_names_the_frame_pulses_that_have_no_picture(clock, tmp_path):
    absent = {0, 40, 41, 100}
    source = Wave(clock, picture=lambda number: None if number in absent else picture(number))
    sections = {"sync": {"frame": {"output": "cam"}}, "storage": {"video": True}}
    with armed(wave_daemon(clock, source, outputs={"cam": 20}, **sections), tmp_path) as daemon:
        daemon.run(2)
    recording = read_recording(tmp_path)
    pulses = recording.events.query("kind == 'frame'").merge(recording.samples, on="frame")
    assert set(pulses.frame[pulses.video_frame.isna()]) == absent
    shown = [taken_s(frame.image) for frame in read_video(tmp_path / "eye.mkv")]
    assert shown == list(pulses.dropna(subset="video_frame").frame)


def test_a_stalled_disk_delays_no_trigger_and_costs_only_counted_pictures(
    clock, tmp_path, monkeypatch
):
    moving, stalled, fsync = threading.Event(), set(), os.fsync

    def stall(descriptor):
        stalled.add(threading.current_thread().name)
        moving.wait()
        fsync(descriptor)

    monkeypatch.setattr(video_recorder, "_WAITING_BYTES", 20 * np.prod(SIZE_PX))
    with Bed(clock, tmp_path, monkeypatch, video=True) as bed:
        monkeypatch.setattr(os, "fsync", stall)
        try:
            bed.run(0.5)
            wait_until(lambda: stalled == {"recorder", "video"})
            assert bed.run(6) > 3
            wait_until(lambda: "has stalled" in str(bed.daemon.status()["warnings"]))
            lost = bed.daemon.status()["lost_video_frames"]
        finally:
            moving.set()
    recording = bed.check()
    assert recording.events.delay_ms.max() - 2 < 0.01  # half of the 4 ms exposure
    assert recording.header["complete"]
    assert recording.header["video"]["lost_frames"] == lost > 150
    assert recording.samples.video_frame.isna().sum() == lost
    assert_each_picture_is_its_rows(recording)


def test_a_filling_disk_gives_a_warning_and_then_stops_the_video(clock, tmp_path, monkeypatch):
    disk = SimpleNamespace(free=5e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: disk)
    with Bed(clock, tmp_path, monkeypatch, video=True) as bed:
        for free_mb, warnings in [(900, 1), (200, 2)]:
            bed.run(2)
            disk.free = free_mb * 1e6
            wait_until(lambda count=warnings: len(bed.daemon.status()["warnings"]) == count)
            assert bed.daemon.status()["disk_free_mb"] == free_mb
        assert bed.run(3)
    recording = bed.check()
    warned = recording.events.query("kind == 'warning'")
    assert list(warned.reason) == ["disk space", "video"]
    assert_each_picture_is_its_rows(recording)
    filmed_s = recording.samples.dropna(subset="video_frame").time_s
    assert filmed_s.max() == pytest.approx(warned.time_s.iloc[1], abs=0.04)
    assert recording.header["complete"]


def test_a_disk_that_will_not_even_say_its_size_is_called_stalled(clock, tmp_path, monkeypatch):
    moving, asked = threading.Event(), threading.Event()

    def hang(path):
        asked.set()
        moving.wait()
        return SimpleNamespace(free=5e9)

    with armed(wave_daemon(clock), tmp_path) as daemon:
        try:
            monkeypatch.setattr(shutil, "disk_usage", hang)
            wait_until(asked.is_set)
            monkeypatch.setattr(os, "fsync", lambda descriptor: moving.wait())
            daemon.run(1)
            wait_until(lambda: "has stalled" in str(daemon.status()["warnings"]))
        finally:
            moving.set()


def test_rows_that_the_disk_refused_are_never_counted_as_saved(tmp_path, monkeypatch):
    def full(data):
        raise OSError(errno.ENOSPC, "No space left on device")

    table = Table(tmp_path / "t.csv", ["a"])
    table.add(["lost"])
    with monkeypatch.context() as patch:
        patch.setattr(table._file, "write", full)
        with pytest.raises(OSError, match="No space"):
            table.flush()
    table.flush()  # as closing does
    table.close()
    assert (table.rows, table.saved_rows) == (0, 0)


def test_a_picture_that_cannot_be_encoded_ends_the_video_and_shifts_no_other(clock, tmp_path):
    source = Wave(clock, picture=lambda number: picture(number) / 1 if number == 5 else picture(0))
    with armed(wave_daemon(clock, source, storage={"video": True}), tmp_path) as daemon:
        daemon.run(1)
    video = read_recording(tmp_path).header["video"]
    assert video["frames"] == 5
    assert "cannot be written" in video["stopped"]


@pytest.fixture
def box(tmp_path):
    """The daemon as a process, with a second of video saved."""
    (tmp_path / "rig.yaml").write_text(RIG)
    out = tmp_path / "out"
    arguments = ["--profile", "human", "--rig", tmp_path / "rig.yaml", "--out", out]
    with running("run", *arguments) as (process, url):
        wait_until(lambda: Path(out, "samples.csv").stat().st_size > 5000)
        wait_until(lambda: (out / "eye.mkv").exists() and (out / "eye.mkv").stat().st_size > 2e5)
        yield process, lambda: get_json(url + "api/status"), out


def assert_opens_incomplete(out):
    recording, frames = read_recording(out), list(read_video(out / "eye.mkv"))
    assert not recording.header["complete"]
    rows = recording.samples.dropna(subset="video_frame")
    count = min(len(frames), len(rows))
    assert count > 5
    times_s = [frame.capture_s + rows.time_s.iloc[0] for frame in frames[:count]]
    assert times_s == pytest.approx(list(rows.time_s[:count]), abs=0.0011)
    return recording


def test_rows_reach_the_files_within_two_rounds_which_take_under_a_second(
    clock, tmp_path, monkeypatch
):
    periods_s, worker = [], recorder.Worker
    monkeypatch.setattr(
        recorder, "Worker", lambda *given: periods_s.append(given[2]) or worker(*given)
    )
    with armed(wave_daemon(clock), tmp_path) as daemon:
        daemon.run(3)
        rounds = daemon.recorder.rounds  # one may be under way
        wait_until(lambda: daemon.recorder.rounds >= rounds + 2)
        on_disk = read_recording(tmp_path)
    assert len(on_disk.samples) == daemon.monitor.samples
    assert on_disk.events.accepted.sum() == daemon.monitor.fired.total() > 0
    assert 2 * periods_s[0] < 1


def test_after_kill_9_the_rows_and_the_video_open(box):
    process, status, out = box
    measured = status()["samples"]
    wait_until(lambda: (out / "samples.csv").read_text().count("\n") > measured)
    process.kill()
    process.wait()
    assert len(assert_opens_incomplete(out).samples) >= measured


def test_when_the_system_refuses_writes_the_box_disarms_and_the_recording_opens(box):
    process, status, out = box
    most = (out / "samples.csv").stat().st_size + 8000
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (most, most))
    assert "cannot be written" in wait_until(lambda: status()["faults"])["recording"]
    assert not status()["armed"]
    assert "video has stopped" in str(status()["warnings"])
    process.terminate()
    assert "Traceback" not in process.stdout.read()
    assert process.wait() == 1
    assert (out / "samples.csv").read_text().endswith("\n")
    assert assert_opens_incomplete(out).header["lost_rows"] > 0
