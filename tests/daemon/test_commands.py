import errno
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.core.errors import InputError, RunError
from appliance.daemon.operations import safe_name
from appliance.recording.writer import RecordingWriter
from appliance.services.control import ControlServer
from hw.clock import MonotonicClock
from tests.daemon.rigs import in_background, rises_s, triggers, wave_daemon
from tests.support import assert_refused, profile_with, pupilbox, read_recording, wait_until

PATIENT = profile_with(gate={"max_delay_ms": 10_000})


@pytest.fixture
def live(tmp_path):
    daemon = wave_daemon(MonotonicClock(), profile=PATIENT, storage={"folder": tmp_path})
    with in_background(daemon):
        yield daemon


def call(daemon, command, /, **arguments):
    return daemon.commands.call(command, arguments)


def test_a_session_by_commands(live, tmp_path):
    started = call(live, "record_start", name="../../day 1", id=17, species="Mus musculus", sex="F")
    folder = Path(started["recording"])
    assert (folder.parent, folder.name[-6:]) == (tmp_path, "-day-1")
    with pytest.raises(InputError, match="Stop that first"):
        call(live, "record_start")
    fired = call(live, "fire", output="peak", width_ms=5)
    assert call(live, "arm") == {"armed": True}
    assert call(live, "disarm") == {"armed": False}
    assert call(live, "mark", text="=1+1 <script>\x1b[2J")["recorded"]
    assert call(live, "record_stop")["complete"]
    header, _, events = read_recording(folder)
    assert header["subject"] == {"id": "17", "species": "Mus musculus", "sex": "F"}
    own = events[events.kind.isin(["test", "armed", "disarmed", "marker"])]
    assert list(own.kind) == ["test", "armed", "disarmed", "marker"]
    assert (own.time_s.iloc[0], own.detail.iloc[-1]) == (fired["time_s"], "'=1+1 <script>\ufffd[2J")
    assert len(rises_s(live)) == 1
    status = call(live, "status")
    assert (status["fired"], status["recording"]) == ({}, None)
    assert status["disk_free_mb"] > 0
    assert "probabilities" in json.loads(json.dumps(status))
    assert call(live, "record_start", name="../../day 1") != started


@pytest.mark.parametrize(
    ("command", "arguments", "words"),
    [
        ("fire", {"output": "laser"}, "It has: dilation"),
        ("fire", {"output": "peak", "width_ms": 1e9}, "width_ms"),
        ("fire", {"output": "peak", "width_ms": float("nan")}, "width_ms"),
        ("mark", {"text": " "}, "1 to 1000"),
        ("mark", {"text": "x" * 1001}, "1 to 1000"),
        ("mark", {"text": "x", "time_s": 1.7e9}, "over an hour"),
        ("mark", {"text": "x", "time_s": float("nan")}, "over an hour"),
        ("record_start", {"id": "x" * 101}, "100 characters"),
        ("record_stop", {}, "not recording"),
    ],
)
def test_bad_commands_are_refused(clock, command, arguments, words):
    daemon = wave_daemon(clock)
    daemon.state.ready()
    with pytest.raises(InputError, match=words):
        daemon.commands.call(command, arguments)


def test_what_happens_while_the_files_are_being_made_is_recorded(clock, tmp_path, monkeypatch):
    daemon, update = wave_daemon(clock, start_armed=True), RecordingWriter.update
    daemon.open()
    with monkeypatch.context() as patch:
        patch.setattr(RecordingWriter, "update", lambda self: daemon.run(3) or update(self))
        daemon.start_recording(tmp_path)
    daemon.close()
    assert len(triggers(read_recording(tmp_path)[2])) == len(rises_s(daemon)) > 0


def test_stopping_the_recording_disarms_so_that_the_file_has_every_trigger(clock, tmp_path):
    daemon = wave_daemon(clock, storage={"folder": tmp_path})
    daemon.open()
    folder = Path(call(daemon, "record_start")["recording"])
    call(daemon, "arm")
    daemon.run(3)
    assert call(daemon, "record_stop")["disarmed"]
    daemon.run(8)
    call(daemon, "arm")  # it can still be armed on purpose, and a refused stop leaves it so
    with pytest.raises(InputError):
        call(daemon, "record_stop")
    assert daemon.loop.armed
    daemon.close()
    events = read_recording(folder)[2]
    assert len(triggers(events)) == len(rises_s(daemon)) > 0
    assert list(events.detail[events.kind == "disarmed"]) == ["the recording stopped"]


def test_a_folder_that_cannot_be_made_is_refused(clock, tmp_path):
    (tmp_path / "file").touch()
    daemon = wave_daemon(clock, storage={"folder": tmp_path / "file"})
    daemon.state.ready()
    with pytest.raises(InputError, match="No recording can be made"):
        call(daemon, "record_start")
    assert daemon.loop.listeners == (daemon.monitor,)


def test_a_test_pulse_that_did_not_go_out_is_an_error(live):
    call(live, "fire", output="peak", width_ms=10_000)
    with pytest.raises(RunError, match="still high"):
        call(live, "fire", output="peak")


def test_a_requested_pulse_is_dropped_if_the_loop_was_held_up(clock):
    daemon = wave_daemon(clock)
    daemon.open()
    done = daemon.loop.request_pulse("peak", 10, "flash")
    clock.sleep(0.5)
    daemon.loop.turn()
    daemon.close()
    assert (done.result().reason, len(rises_s(daemon))) == ("late", 0)


@given(st.text(max_size=100))
def test_any_name_stays_inside_the_folder(name):
    safe = safe_name(name)
    assert len(safe.encode()) <= 120
    assert safe.isprintable()
    assert not set(safe) & set("/\\. :*?\"'<>|$")


def test_arming_is_refused_until_a_failed_recording_is_replaced(live, monkeypatch):
    def full(self):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(RecordingWriter, "sync", full)
        call(live, "arm")
        call(live, "record_start")
        wait_until(lambda: live.status()["faults"])
    with pytest.raises(InputError, match="No space left"):
        call(live, "arm")
    live.loop.set_armed(True)
    assert not live.status()["armed"]
    call(live, "record_start")
    assert not live.status()["armed"]
    assert call(live, "arm") == {"armed": True}


@pytest.mark.parametrize("start_armed", [False, True])
def test_only_the_rig_file_starts_it_armed(clock, tmp_path, start_armed):
    daemon = wave_daemon(clock, start_armed=start_armed)
    daemon.open()
    daemon.start_recording(tmp_path)
    daemon.run(4)
    daemon.close()
    header, _, events = read_recording(tmp_path)
    assert header["at_start"]["armed"] == (len(triggers(events)) > 0) == start_armed


def test_mark_from_the_command_line(live):
    server = ControlServer(live.commands.call)
    try:
        assert "not recording" in pupilbox("mark", "lost").output
        folder = Path(call(live, "record_start")["recording"])
        said = json.loads(pupilbox("mark", "trial", "1 é", "--json").output)
        assert_refused(pupilbox("mark", ""), "1 to 1000")
    finally:
        server.close()
    call(live, "record_stop")
    marks = read_recording(folder)[2].query("kind == 'marker'")
    assert (list(marks.detail), list(marks.time_s)) == (["trial 1 é"], [said["time_s"]])
