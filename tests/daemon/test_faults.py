"""Faults of the camera, the tracker, the board and the loop itself."""

import contextlib
import socket
import threading
import time
from datetime import datetime, timedelta
from urllib.parse import urlsplit

import numpy as np
import pytest

from appliance.daemon import recordings
from appliance.services.web.app import create_app
from appliance.services.web.server import PageServer
from hw.errors import DeviceError
from tests.daemon.rigs import Wave, rises_s, wave_daemon
from tests.daemon.testbed import INHIBIT, Bed, held_back, shifted, unspoilt
from tests.fakes import v4l2
from tests.fakes.clock import SimulatedClock
from tests.support import armed, read_recording, wait_until


@pytest.fixture
def bed(clock, tmp_path, monkeypatch):
    return Bed(clock, tmp_path, monkeypatch)


def story(recording, part):
    return list(recording.events.kind[recording.events.reason == part])


def test_a_replugged_camera_gets_its_controls_again_and_the_gap_is_recorded(bed):
    with bed:
        assert bed.run(3)
        bed.uvc.unplug()
        assert not bed.run(4)
        assert "Plug it in" in bed.daemon.status()["faults"]["camera"]
        bed.uvc.plugged = True
        assert bed.fires_again()
        assert (bed.uvc.controls[v4l2.EXPOSURE], bed.uvc.controls[v4l2.GAIN]) == (40, 20)
    recording = bed.check()
    assert story(recording, "camera") == ["fault", "fault", "recovered"]
    assert recording.samples.time_s.diff().max() > 4


@pytest.mark.parametrize("how", ["frozen", "stuck"])
def test_a_frozen_camera_fires_nothing_and_is_reconnected(bed, how):
    with bed:
        assert bed.run(3)
        setattr(bed.uvc, how, True)
        assert not bed.run(8)
        assert "No new" in bed.daemon.status()["faults"]["camera"]
        setattr(bed.uvc, how, False)
        assert bed.fires_again()
    assert story(bed.check(), "camera") == ["fault", "recovered"]


def test_frames_that_arrive_late_are_logged_as_late(bed):
    with bed:
        bed.uvc.spoil = held_back(6)
        assert not bed.run(8)
        bed.uvc.spoil = unspoilt
        assert bed.fires_again()
    assert bed.check().events.query("reason == 'late'").delay_ms.min() > 199


def test_after_a_pause_the_loop_resumes_on_the_newest_frame(bed, clock):
    with bed:
        for _ in range(10):
            assert bed.fires_again()
            clock.sleep(0.5)
            bed.run(0.03)
            assert clock.now_s() - bed.daemon.monitor.latest.sample.x < 1 / 30
    bed.check()


def test_swapped_and_repeated_stamps_are_flagged_and_time_still_rises(bed):
    with bed:
        bed.run(2)
        for by_frames in (-2, -1):
            bed.uvc.spoil = shifted(by_frames / 30)
            bed.daemon.loop.turn()
            bed.uvc.spoil = unspoilt
            assert bed.fires_again()
        assert "out of order" in bed.daemon.status()["warnings"][0]
        bed.run(11)
    recording = bed.check()
    assert list(recording.samples.problem[recording.samples.valid == 0]) == ["bad timestamp"] * 2
    assert story(recording, "timestamps") == ["warning", "recovered"]


def test_a_first_stamp_of_zero_and_a_jump_of_an_hour_are_logged(bed, tmp_path):
    bed.uvc.spoil = shifted(-1e9)
    with armed(bed.daemon, tmp_path / "out"):
        bed.uvc.spoil = unspoilt
        bed.daemon.run(12)
        bed.uvc.spoil = shifted(3600)
        bed.daemon.loop.turn()
        bed.uvc.spoil = unspoilt
        assert bed.fires_again()
    recording = bed.check(tmp_path / "out")
    bad_s = recording.samples.query("problem == 'bad timestamp'").time_s
    assert list(bad_s) == pytest.approx([0, 12], abs=0.05)
    assert story(recording, "timestamps") == ["warning", "recovered", "warning"]
    assert recording.header["complete"]


def test_stamps_a_little_in_the_future_misdate_no_trigger(bed):
    with bed:
        assert bed.run(3)
        bed.uvc.spoil = shifted(0.03)
        bed.run(2.5)
        bed.uvc.spoil = unspoilt
        assert bed.fires_again()
    assert "bad timestamp" in set(bed.check().samples.problem)


def test_a_camera_whose_stamps_stay_wrong_is_a_fault(bed):
    with bed:
        bed.uvc.spoil = shifted(3600)
        assert not bed.run(5)
        assert "well-timed" in bed.daemon.status()["faults"]["camera"]


def test_a_wandering_rate_gives_a_warning_and_the_true_frequency(clock, tmp_path, monkeypatch):
    def wander():
        bed.uvc.slowness = 60 / (32.5 + 12.5 * np.sin(clock.now_s() / 3))

    with Bed(clock, tmp_path, monkeypatch, fps=60) as bed:
        bed.run(20, wander)
        assert "of 60 frames a second" in bed.daemon.status()["warnings"][0]
        bed.uvc.slowness = 1
        bed.run(5)
        assert not bed.daemon.status()["warnings"]
    samples = bed.check().samples
    rising = (samples.pupil > 50) & (samples.pupil.shift() <= 50)
    assert 1 / np.diff(samples.time_s[rising]) == pytest.approx(0.5, rel=0.03)


def test_a_slow_segmenter_shows_its_loss_at_once(bed):
    with bed:
        bed.run(1)
        bed.measuring_s = 2 / 30
        bed.run(0.3)
        assert bed.daemon.status()["lost_frames"] >= 3
        bed.run(4)
        assert "too busy" in bed.daemon.status()["warnings"][0]
    assert bed.check().header["lost_frames"] > 60


def test_a_pulse_held_up_after_the_last_check_is_logged_as_fired_and_as_late(bed):
    with bed:
        assert bed.run(3)
        bed.writing_s = 0.102  # and the middle of the exposure was 2 ms before the stamp
        assert bed.fires_again()
        assert bed.daemon.status()["fired_late"] == 1
    late = bed.check().events.query("reason == 'fired late'")
    assert (list(late.accepted), list(late.delay_ms.round())) == ([1], [104])


def test_a_hold_up_after_the_write_does_not_move_the_stamp(bed, clock, monkeypatch):
    board = bed.daemon.devices.board
    pulse = board.pulse
    monkeypatch.setattr(board, "pulse", lambda *order: (pulse(*order), clock.sleep(0.104))[0])
    with bed:
        assert bed.run(4)
        monkeypatch.undo()
    assert "fired late" not in set(bed.check().events.reason)


def test_an_inhibit_that_came_while_the_board_was_away_holds_when_it_is_back(bed, clock):
    with bed:
        assert bed.run(3)
        bed.chip.broken = True
        assert not bed.run(3)
        bed.lines.drive(INHIBIT, True, clock.now_s())
        bed.chip.broken = False
        assert not bed.run(5)
        assert bed.daemon.status()["faults"] == {}
        bed.lines.drive(INHIBIT, False, clock.now_s())
        assert bed.fires_again()
    assert {"no board", "inhibited"} < set(bed.check().events.reason)


def test_a_lost_tracker_is_called_a_tracker_and_reconnecting_holds_nothing_up(clock, tmp_path):
    def gone(timeout_s):
        raise DeviceError("Pupil Capture does not answer.")

    source, answers = Wave(clock), threading.Event()
    tracker = {"driver": "pupil-core", "host": "127.0.0.1", "eye": "left"}
    daemon = wave_daemon(clock, source, tracker=tracker)
    daemon.open()
    source.read = lambda timeout_s: clock.sleep(timeout_s)
    daemon.run(3.1)
    assert "tracker is running" in daemon.status()["faults"]["tracker"]
    source.read, source.open = gone, lambda: answers.wait() and []
    daemon.run(3.3)
    pulse = daemon.loop.request_pulse("peak", 1, "test")
    daemon.loop.turn()
    assert pulse.result().accepted
    del source.read
    answers.set()
    wait_until(lambda: daemon.loop.turn() or not daemon.status()["faults"])
    daemon.close()


def undisturbed(folder):
    with armed(wave_daemon(SimulatedClock()), folder) as daemon:
        daemon.run(10)
    assert len(rises_s(daemon)) > 5
    return list(rises_s(daemon))


def test_a_stepped_wall_clock_moves_nothing(clock, tmp_path, monkeypatch):
    class Later(datetime):
        @classmethod
        def now(cls):
            return datetime.now() + timedelta(hours=1)

    expected_s, wall = undisturbed(tmp_path / "a"), time.time
    with armed(wave_daemon(clock), tmp_path / "b") as daemon:
        daemon.run(4)
        monkeypatch.setattr(time, "time", lambda: wall() + 3600)
        monkeypatch.setattr(recordings, "datetime", Later)
        daemon.run(10)
    assert list(rises_s(daemon)) == expected_s
    assert read_recording(tmp_path / "a")[1].equals(read_recording(tmp_path / "b")[1])


def test_viewers_that_never_read_hold_up_no_trigger(clock, tmp_path):
    with armed(wave_daemon(clock), tmp_path / "b") as daemon, contextlib.ExitStack() as stack:
        daemon.run(5)
        page = PageServer(create_app(daemon), 0)
        stack.callback(page.close)
        for _ in range(3):
            viewer = stack.enter_context(socket.socket())
            viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            viewer.connect(("127.0.0.1", urlsplit(page.url).port))
            viewer.sendall(b"GET /api/trace HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
            assert viewer.recv(12) == b"HTTP/1.1 200"
        daemon.run(10)
    assert list(rises_s(daemon)) == undisturbed(tmp_path / "a")


def test_a_listener_with_a_bug_stops_no_trigger(clock, tmp_path):
    class Broken:
        def on_sample(self, anything):
            raise KeyError("oops")

        on_event = on_sample

    daemon = wave_daemon(clock)
    daemon.listen(Broken())
    with armed(daemon, tmp_path / "b"):
        daemon.run(10)
    assert "oops" in daemon.status()["warnings"][0]
    assert list(rises_s(daemon)) == undisturbed(tmp_path / "a")
