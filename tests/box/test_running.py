"""The commands that are typed over SSH, on a daemon that runs as the service does."""

import json
import signal
import socket

import pytest

from appliance.box.settings import Choice
from tests.support import assert_refused, pupilbox, read_recording, running, wait_until

RIG = """\
camera: {driver: virtual, fps: 5}
board: {driver: virtual}
outputs: {peak: 1, trough: 2, dilation: 3, constriction: 4}
storage: {folder: data}
"""
# Stands in for systemd-python, which has no wheel. scripts/check-box runs the real one.
NOTIFY = """\
import os
def notify(text):
    with open(os.environ["NOTIFY_SOCKET"], "a") as file:
        print(text, file=file)
"""


def status():
    return json.loads(pupilbox("status", "--json").stdout)


@pytest.fixture
def service(settings, tmp_path, monkeypatch):
    """Install settings, and return the words with which the unit starts."""
    (settings / "profiles").mkdir(parents=True)
    (settings / "profiles/human.yaml").write_text("extends: human\n")
    (settings / "profile.yaml").symlink_to("profiles/human.yaml")
    (settings / "rig.yaml").write_text(RIG)
    (tmp_path / "systemd").mkdir()
    (tmp_path / "systemd/__init__.py").touch()
    (tmp_path / "systemd/daemon.py").write_text(NOTIFY)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "told"))
    for name in ("SYSTEMD_EXEC_PID", "JOURNAL_STREAM"):
        monkeypatch.delenv(name, raising=False)
    files = ("--profile", settings / "profile.yaml", "--rig", settings / "rig.yaml")
    return "run", "--wait-for-devices", *files


@pytest.fixture
def box(service):
    with running(*service) as (process, _):
        yield process


def test_a_session_from_start_to_stop(box, settings, tmp_path, monkeypatch):
    assert "running, disarmed" in pupilbox("status").output
    assert "Nothing is being recorded" in pupilbox("arm").output
    assert_refused(pupilbox("reload"), "pupilbox disarm")
    assert_refused(pupilbox("record", "start", "--sex", "maybe"), "--sex")
    pupilbox("record", "start", "--subject", "../m 1", "--sex", "F", "--age", "12 weeks")
    assert "ARMED" in pupilbox("status").output
    pupilbox("disarm")
    assert_refused(pupilbox("profile", "switch", "mouse"), "pupilbox record stop")
    assert_refused(pupilbox("fire", "laser"), "peak")
    wait_until(lambda: pupilbox("fire", "peak").exit_code == 0)  # on a busy machine it may be late
    checks = json.loads(pupilbox("doctor", "--json").stdout)["checks"]
    found = {check["check"]: check["verdict"] for check in checks}
    assert (found["settings"], found["outputs"]) == ("pass", "warn")
    assert pupilbox("record", "stop").exit_code == 0
    (folder,) = (settings / "data").iterdir()
    header, _, events = read_recording(folder)
    assert header["subject"] == {"id": "../m 1", "sex": "F", "age": "12 weeks"}
    assert list(events.output[events.accepted.eq(1) & events.kind.eq("test")]) == ["peak"]

    def stop_the_box_then_the_watch(seconds):
        if box.poll() is not None:
            raise KeyboardInterrupt
        box.send_signal(signal.SIGTERM)
        box.wait()

    monkeypatch.setattr("appliance.cli.status.sleep", stop_the_box_then_the_watch)
    first, second = map(json.loads, pupilbox("status", "--watch", "--json").stdout.splitlines())
    assert (first["armed"], list(second), box.returncode) == (False, ["error"], 0)
    told = (tmp_path / "told").read_text().splitlines()
    assert (told[0], told[-1], "WATCHDOG=1" in told) == ("READY=1", "STOPPING=1", True)


def test_wrong_settings_are_refused_and_the_old_ones_run_on(box, settings):
    rig, in_use = settings / "rig.yaml", settings / ".rig-in-use.yaml"
    rig.write_text(RIG + "\tstart_armed: true\n")
    assert_refused(pupilbox("reload"), "line 5", "tabs", "old settings")
    assert_refused(pupilbox("profile", "check"), "line 5")
    # These are valid, and fail only once the old daemon has been closed.
    rig.write_text(RIG.replace("fps: 5", "roi: '0,0,900,900'") + "start_armed: true\n")
    assert_refused(pupilbox("reload"), "outside the frame", "old settings")
    wait_until(lambda: status()["samples"] > 1)
    assert in_use.read_text() == RIG

    rig.write_text(good := RIG.replace("peak: 1", "peak: 1, laser: 9") + "start_armed: true\n")
    assert pupilbox("reload").exit_code == 0
    assert ("laser" in status()["outputs"], status()["armed"]) == (True, False)
    assert (in_use.read_text(), box.poll()) == (good, None)


def test_a_wrong_file_that_the_rig_names_is_found_before_the_box_is_stopped(box, settings):
    (settings / "rig.yaml").write_text(RIG + "page: {host: 127.0.0.2, token_file: token}")
    (settings / "token").write_text("x" * 20)
    assert pupilbox("reload").exit_code == 0
    (settings / "token").write_text("short")
    assert_refused(pupilbox("reload"), "token", "old settings")
    assert_refused(pupilbox("profile", "check"), "token")
    assert "could not start again" in pupilbox("doctor").output
    assert box.poll() is None


def test_a_start_that_fails_keeps_the_rig_that_can_turn_the_light_off(box, service, settings):
    box.kill()
    box.wait()
    (settings / "rig.yaml").write_text(RIG + "light: {host: 127.0.0.1, password_file: lost}")
    with pytest.raises(AssertionError, match="lost"), running(*service):
        pass
    assert (settings / ".rig-in-use.yaml").read_text() == RIG
    assert "fail  settings" in pupilbox("doctor").output


def test_a_recording_that_was_cut_off_is_told_of_until_the_next(box, service, settings):
    pupilbox("record", "start", "--name", "m12")
    box.kill()
    box.wait()
    with running(*service):
        assert "m12, was cut off" in pupilbox("arm").output
        assert "cut off" not in pupilbox("record", "start", "--name", "m13").output
        pupilbox("record", "stop")
    with running(*service):
        assert "cut off" not in pupilbox("status").output


@pytest.mark.parametrize("upgraded", ["", "yes"])
def test_an_upgrade_does_not_arm(service, settings, monkeypatch, upgraded):
    (settings / "rig.yaml").write_text(RIG + "start_armed: true")
    monkeypatch.setenv("PUPILBOX_STAY_DISARMED", upgraded)
    with running(*service):
        assert status()["armed"] != bool(upgraded)


def test_a_port_that_is_taken_is_worth_another_start(service, monkeypatch):
    monkeypatch.delenv("NOTIFY_SOCKET")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = pupilbox(*service, "--port", taken.getsockname()[1])
    assert (result.exit_code, "in use" in result.output) == (1, True)


def test_a_box_whose_profile_is_gone_can_be_mended(service, settings):
    (settings / "profiles/human.yaml").rename(settings / "profiles/lab.yaml")
    assert "pupilbox profile switch" in pupilbox("doctor").output
    assert "systemctl start" in pupilbox("profile", "switch", "lab.yaml").output
    assert (settings / "profile.yaml").resolve().name == "lab.yaml"


def test_a_name_means_the_boxs_own_profile_in_every_command(service, settings, tmp_path):
    (settings / "profiles/human.yaml").write_text("extends: human\ngate: {interval_s: 30}")
    (tmp_path / "t.csv").write_text("time_s,pupil\n0,3\n0.1,3\n")
    pupilbox("replay", tmp_path / "t.csv", "--profile", "Human", "--out", tmp_path / "out")
    assert read_recording(tmp_path / "out")[0]["profile"]["gate"]["interval_s"] == 30
    assert Choice("human", "virtual").load().profile.gate.interval_s == 30


def test_settings_that_cannot_fire_or_record_are_warned_of(box, settings):
    (settings / "profiles/human.yaml").write_text("species: Mus musculus")
    (settings / "rig.yaml").write_text(RIG.replace("data", "rig.yaml/data"))
    assert "fires nothing" in pupilbox("profile", "check").output
    said = pupilbox("reload").output
    assert ("fires nothing" in said, "Nothing can be recorded" in said) == (True, True)


def test_a_switch_of_profile_is_kept_for_the_next_start(box, settings, tmp_path):
    link, lab = settings / "profile.yaml", settings / "profiles/lab.yaml"
    lab.write_bytes("extends: mouse\r\ngate:\r\n  interval_s: 7\r\n".encode("utf-16"))
    assert pupilbox("profile", "switch", "LAB").exit_code == 0
    assert (status()["profile"], link.resolve()) == ("lab", lab)
    assert "* lab" in pupilbox("profile", "list").output
    (tmp_path / "copy.yaml").write_text(shown := pupilbox("profile", "show").output)
    assert "interval_s: 7" in shown
    assert pupilbox("profile", "show", tmp_path / "copy.yaml").output == shown

    assert_refused(pupilbox("profile", "switch", tmp_path / "copy.yaml"), "Copy copy.yaml")
    assert_refused(pupilbox("profile", "switch", "rat"), "lab")
    lab.with_stem("odd").write_text("extends: human\ntriggers: {peak: {output: laser}}")
    assert_refused(pupilbox("profile", "switch", "odd"), "laser")
    assert (status()["profile"], link.resolve()) == ("lab", lab)

    link.unlink()
    link.write_text("extends: human  # saved over the link")
    assert pupilbox("profile", "switch", "monkey").exit_code == 0
    assert link.resolve().name == "monkey.yaml"
    assert "over the link" in next(lab.parent.glob("profile-*")).read_text()


@pytest.mark.parametrize("words", ["status", "arm", "disarm", "reload", "fire peak", "record stop"])
def test_with_no_daemon_a_command_says_how_to_start_one(words):
    result = pupilbox(*words.split())
    assert (result.exit_code, "systemctl start" in result.output) == (1, True)


def test_profiles_can_be_checked_with_no_daemon():
    assert "mouse-2p" in pupilbox("profile", "list").output
    assert "fits" in pupilbox("profile", "check", "mouse", "--rig", "virtual").output
    assert_refused(pupilbox("profile", "show"), "Give a profile")
