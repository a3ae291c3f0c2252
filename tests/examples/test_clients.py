"""The stimulus PC's ways to ask: the Python client, the MATLAB function and the command line."""

import ast
import json
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from appliance.core.markers import split_marker
from tests.daemon.rigs import rises_s
from tests.examples.conftest import answering
from tests.services.web.boxes import TOKEN, advance
from tests.support import ROOT, assert_refused, logged_events, pupilbox, read_recording, wait_until

AWKWARD = "a \"b\" 'c' \\ $(d) `e` %s é"


def markers(folder):
    events = read_recording(Path(folder))[2]
    return [split_marker(text) for text in events.detail[events.kind == "marker"]]


def test_the_python_client_needs_only_the_standard_library_of_python_3_8():
    tree = ast.parse((ROOT / "examples/pupilbox_client.py").read_text(), feature_version=(3, 8))
    names = [a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names]
    names += [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert {name.partition(".")[0] for name in names} <= sys.stdlib_module_names


def test_a_session_from_python(served, client):
    box = client.Box(served.address, f"{TOKEN}\n")
    folder = box.record_start(id="p01", age="25 years")
    box.arm()
    with answering(served):
        answer, missed = box.request("peak", 10, trial=np.int64(1)), box.request("peak", 0.1)
    assert (answer["outcome"], answer["trial"], missed["outcome"]) == ("fired", "1", "timeout")
    marked = box.mark(AWKWARD, time.perf_counter() - 600, trial=1, level=np.float32(0.5))
    assert marked["time_s"] < -590
    assert box.status()["fired"] == {"peak": 1}
    assert box.record_stop()["complete"]
    assert markers(folder) == [(AWKWARD, {"trial": 1, "level": 0.5})]
    assert read_recording(Path(folder))[0]["subject"] == {"id": "p01", "age": "25 years"}


def test_a_request_can_be_polled_and_cancelled(served, client):
    box = client.Box(f"http://{served.address}/", TOKEN)
    box.arm()
    pending = box.start_request("peak", 10)
    wait_until(lambda: box.status()["request"])
    assert pending.poll() is None
    with pytest.raises(client.BoxError, match="still waiting"):
        box.request("trough", 10)
    assert (box.cancel(), box.cancel()) == (True, False)
    assert wait_until(pending.poll)["outcome"] == pending.wait()["outcome"] == "cancelled"


def test_the_python_client_says_what_is_wrong(served, client):
    with pytest.raises(client.BoxError, match="token"):
        client.Box(served.address).arm()
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(client.BoxError, match=r"No box answers.*page\.host"):
            client.Box(f"127.0.0.1:{unused.getsockname()[1]}").status()


@pytest.mark.parametrize("way", ["http", "socket"])
def test_a_client_that_hangs_up_leaves_nothing_to_fire(served, client, way):
    served.loop.set_armed(True)
    if way == "http":
        link = client.Box(served.address, TOKEN).start_request("peak", 100)
    else:
        link = socket.socket(socket.AF_UNIX)
        link.connect(str(served.socket))
        asked = {"command": "request", "arguments": {"kind": "peak", "timeout_s": 100}}
        link.sendall(json.dumps(asked).encode() + b"\n")
    wait_until(lambda: served.status()["request"])
    if way == "socket":
        link.shutdown(socket.SHUT_WR)  # as netcat does, which still waits for the reply
        served.trials.check_client()
        assert served.status()["request"]
    link.close()
    wait_until(lambda: served.status()["request"] is None)
    advance(served, 20)
    assert [e.reason for e in logged_events(served) if e.kind == "timeout"] == ["client lost"]
    assert not len(rises_s(served))


def test_other_commands_are_done_even_if_their_sender_hangs_up_at_once(served, client):
    box = client.Box(served.address, TOKEN)
    for _ in range(20):
        box._send("POST", "commands/disarm", {}).close()
    wait_until(lambda: served.state.halts == 20)


def test_requests_and_markers_from_the_command_line(served):
    assert_refused(pupilbox("request", "peak", "--timeout-s", 5), "Arm it first")
    folder = served.commands.call("record_start", {})["recording"]
    pupilbox("arm")
    assert_refused(pupilbox("request", "peak"), "--timeout-s 10")
    for limit in ("0", "-1", "inf", "nan"):
        assert_refused(pupilbox("request", "peak", "--timeout-s", limit), "out of range")
    assert "none waits" in pupilbox("status").output
    with answering(served):
        fired = pupilbox("request", "trough", "--timeout-s", 10, "--trial", "{x}")
        missed = pupilbox("request", "trough", "--timeout-s", 0.1)
    assert (fired.exit_code, missed.exit_code) == (0, 1)
    assert "Fired a trough" in fired.output
    assert "(trial {x})" in fired.output
    assert "No trough fired in 0.1 s (trial 2). Time-out" in missed.output
    served.commands.call("request", {"kind": "peak", "timeout_s": 9, "wait": False})
    assert "trial 3 waits for a peak, 9 s left" in pupilbox("status").output
    assert pupilbox("request", "--cancel").output == "Cancelled.\n"
    assert_refused(pupilbox("mark", "tone", "--field", "loud"), "NAME=VALUE")
    pupilbox("mark", "tone", "--field", "db=40", "--field", "id=007", "--field", "x=-0.5")
    served.stop_recording()
    assert markers(folder) == [("tone", {"db": 40, "id": "007", "x": -0.5})]


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs octave")
def test_a_session_from_the_matlab_function_under_octave(served, tmp_path):
    (tmp_path / "session.m").write_text(
        f"""addpath('{ROOT / "examples"}');
        box = struct('address', '{served.address}', 'token', fileread('{tmp_path / "token"}'));
        started = pupilbox_call(box, 'record_start', 'id', 'p01');
        try pupilbox_call(box, 'request', 'kind', 'peak', 'timeout_s', 10);
        catch refusal; said.refusal = refusal.message; end
        pupilbox_call(box, 'arm');
        said.answer = pupilbox_call(box, 'request', 'kind', 'peak', 'timeout_s', 10, 'trial', 1);
        label = '{AWKWARD.replace("'", "''")}';
        pupilbox_call(box, 'mark', 'text', label, 'fields', struct('trial', 1, 'db', 40.5));
        said.stopped = pupilbox_call(box, 'record_stop');
        try pupilbox_call('{served.address}', 'arm');
        catch refusal; said.no_token = refusal.message; end
        disp(jsonencode(said));
        """
    )
    with answering(served):
        command = ["octave-cli", "--norc", "--no-history", "--quiet", tmp_path / "session.m"]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    said = json.loads(run.stdout)
    assert "Arm it first" in said["refusal"]
    assert "needs the box's token" in said["no_token"]
    assert (said["answer"]["fired"], said["answer"]["trial"]) == (True, "1")
    assert markers(said["stopped"]["recording"]) == [(AWKWARD, {"trial": 1, "db": 40.5})]
    assert len(rises_s(served, "peak")) == 1
