import os
import signal
import socket
from pathlib import Path

import pandas as pd
import pytest

from tests.support import assert_refused, get_json, pupilbox, read_recording, running, wait_until

OUTPUTS = "outputs: {dilation: 17, peak: 27, constriction: 22, trough: 23}\n"
# Random events need no warm-up, and these pulses outlast the test.
BUSY = """extends: human
gate: {interval_s: 0.01, max_delay_ms: 5000}
random: {per_min: 300}
triggers: {random: {width_ms: 10000}}
"""


def run(tmp_path, *arguments, rig="virtual"):
    result = pupilbox(
        "run", "--profile", "human", "--rig", rig, "--out", tmp_path / "out", *arguments
    )
    assert not (tmp_path / "out").exists()
    return result


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_outputs_low_and_the_recording_complete(tmp_path, number):
    (tmp_path / "busy.yaml").write_text(BUSY)
    arguments = ["--profile", tmp_path / "busy.yaml", "--rig", "virtual", "--out", tmp_path]
    with running("run", *arguments) as (process, url):
        wait_until(lambda: get_json(url + "api/status")["fired"])
        process.send_signal(number)
        said = process.stdout.read()
        assert process.wait() == 0
    header, samples, _ = read_recording(tmp_path)
    assert (header["complete"], header["samples"]) == (True, len(samples))
    assert list(pd.read_csv(tmp_path / "virtual_board.csv").high) == [1, 0]
    assert "fired on 'random'" in said
    assert "1 pulses on the virtual board" in said


def test_after_kill_9_the_recording_opens_and_is_marked_incomplete(tmp_path):
    with running("demo", "--out", tmp_path) as (process, _):
        wait_until(lambda: (tmp_path / "samples.csv").stat().st_size > 3000)
        process.kill()
    header, samples, _ = read_recording(tmp_path)
    assert not header["complete"]
    assert samples.valid.sum() > 10


def test_with_wait_for_devices_a_missing_camera_is_a_state(tmp_path):
    rig = f"camera: {{device: {tmp_path}/video0}}\nboard: {{driver: virtual}}\n{OUTPUTS}"
    (tmp_path / "rig.yaml").write_text(rig)
    assert_refused(run(tmp_path, rig=tmp_path / "rig.yaml"), "video0", "Plug it in")
    arguments = ["--profile", "human", "--rig", tmp_path / "rig.yaml", "--wait-for-devices"]
    with running("run", *arguments) as (_, url):
        status = get_json(url + "api/status")
    assert (status["state"], status["armed"]) == ("waiting for devices", False)
    assert "Plug it in" in status["faults"]["camera"]


def test_a_missing_board_is_not_replaced_by_a_simulator(tmp_path):
    rig = f"camera: {{driver: virtual}}\nboard: {{driver: gpiod, chip: no-such-chip}}\n{OUTPUTS}"
    (tmp_path / "rig.yaml").write_text(rig)
    assert_refused(run(tmp_path, rig=tmp_path / "rig.yaml"), "GPIO")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--source", __file__], ["test_run.py", "video"]),
        (["--roi", "300,0,100,100"], ["outside the frame", "320 x 240"]),
        (["--roi", "1,2,3"], ["X,Y,WIDTH,HEIGHT"]),
        (["--seconds", "nan"], ["above 0"]),
        (["--profile", "cat"], ["mouse-2p"]),
        (["--rig", "absent.yaml"], ["no rig file"]),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(tmp_path, arguments, words):
    assert_refused(run(tmp_path, *arguments), *words)


def test_a_busy_port_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert_refused(run(tmp_path, "--port", taken.getsockname()[1]), "in use", "--port")


@pytest.mark.parametrize(
    "command",
    [
        ["demo"],
        ["measure", "a.mp4", "--profile", "human"],
        ["replay", "a.csv", "--profile", "human"],
    ],
)
def test_nothing_overwrites_a_recording(tmp_path, command):
    (tmp_path / "samples.csv").write_text("precious")
    assert_refused(pupilbox(*command, "--out", tmp_path), "already holds a recording")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_run_takes_its_subject_and_its_socket_and_ends_after_its_blocks(tmp_path):
    (tmp_path / "p.yaml").write_text("extends: mouse\nblocks: [{name: only, duration_s: 600}]\n")
    path = Path(os.environ["PUPILBOX_RUN_DIR"], "booth", "a.sock")
    arguments = ["--profile", tmp_path / "p.yaml", "--rig", "virtual", "--socket", path]
    who = ["--subject", "m12", "--sex", "F", "--age", "12 weeks"]
    with running("run", *arguments, *who, "--out", tmp_path / "a"):
        assert "only (1 of 1)" in pupilbox("status", "--socket", path).output
        assert_refused(pupilbox("run", *arguments), "Another program listens")
    assert read_recording(tmp_path / "a")[0]["subject"] == {
        "id": "m12",
        "sex": "F",
        "age": "12 weeks",
    }
    (tmp_path / "p.yaml").write_text("extends: mouse\nblocks: [{name: only, duration_s: 0.3}]\n")
    with running("run", *arguments, "--out", tmp_path / "b") as (process, _):
        assert process.wait() == 0
    assert read_recording(tmp_path / "b")[0]["complete"]
    assert not path.exists()


def test_a_wrong_subject_or_socket_is_refused_before_anything_is_recorded(tmp_path):
    assert_refused(run(tmp_path, "--age", "old"), "no clear unit")
    (tmp_path / "notes").write_text("kept")
    assert_refused(run(tmp_path, "--socket", tmp_path / "notes"), "is no socket")
    assert (tmp_path / "notes").read_text() == "kept"
    assert_refused(run(tmp_path, "--socket", tmp_path / ("x" * 200)), "short path")
    assert_refused(pupilbox("run", "--profile", "human", "--rig", "virtual", "--sex", "F"), "--out")
