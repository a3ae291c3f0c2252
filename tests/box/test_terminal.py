"""What the terminal shows, and how a run is suspended, reloaded and ended."""

import functools
import os
import signal
import threading
from types import SimpleNamespace

import pytest

from appliance.box import signals
from appliance.box.console import Console
from appliance.box.reload import Reloader
from appliance.box.settings import Choice
from appliance.cli import demo
from appliance.services import control
from tests.daemon.rigs import wave_daemon
from tests.support import get_json, pupilbox, read_recording, running, wait_until


def test_a_marker_has_the_same_time_in_the_terminal_and_the_file(clock, tmp_path, capsys):
    daemon = wave_daemon(clock)
    console = Console(daemon, to_stderr=False, to_journal=False)
    daemon.listen(console)
    daemon.open()
    with console.worker:
        daemon.run(2)
        daemon.commands.call("mark", {"text": "before"})
        daemon.start_recording(tmp_path)
        daemon.run(3.5)
        daemon.commands.call("mark", {"text": "saline"})
        daemon.close()
    (time_s,) = read_recording(tmp_path)[2].query("kind == 'marker'").time_s
    *_, before, notice, saline = capsys.readouterr().out.splitlines()
    assert time_s == pytest.approx(1.5, abs=0.03)
    assert saline.split() == [f"{time_s:.3f}", "s", "marker", "saline"]
    assert (float(before.split()[0]) >= 2, "recording's start" in notice) == (True, True)


@pytest.mark.parametrize("looks_until_dark", [3, 10**9])
def test_the_process_is_suspended_only_once_the_light_is_dark(clock, monkeypatch, looks_until_dark):
    daemon, looks, said = wave_daemon(clock, start_armed=True), [], []
    daemon.state.on_halt(said.append, lambda: looks.append(1) or len(looks) > looks_until_dark)
    monkeypatch.setattr(signal, "raise_signal", lambda number: said.append(len(looks)))
    daemon.open()
    signals.suspend(daemon, said.append)
    stops = [one for one in said if isinstance(one, int)]
    assert (said[0], daemon.state.armed) == ("suspended", False)
    daemon.close()
    if looks_until_dark == 3:
        assert stops[0] > 3
    else:
        assert stops == []
        assert "not suspended" in said[1]


def test_ctrl_z_disarms_and_saves_before_the_process_stops(tmp_path):
    flags = ("--profile", "human", "--rig", "virtual", "--out", tmp_path)
    with running("run", *flags) as (process, url):
        assert get_json(f"{url}api/status")["armed"]
        process.send_signal(signal.SIGTSTP)
        assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
        assert "disarmed,0,,,,,,suspended" in (tmp_path / "events.csv").read_text()
        process.send_signal(signal.SIGCONT)
        assert not get_json(f"{url}api/status")["armed"]


def test_a_reload_says_what_it_drops_and_overrides():
    flags = ("--profile", "human", "--rig", "virtual", "--roi", "40,20,240,200")
    with running("run", *flags):
        wait_until(lambda: control.send(None, "status")["samples"])
        control.send(None, "adjust", changes={"vision.gamma": 1.5})
        said = pupilbox("reload").output
    assert 'unsaved changes were dropped: {"vision.gamma": 1.5}' in said
    assert "started with --roi, so camera.roi in the files is not used" in said


def test_a_reload_says_that_it_stopped_a_report(clock):
    settings = Choice("human", "virtual").load()
    reloader, replies = Reloader(settings), []
    asking = threading.Thread(target=lambda: replies.append(reloader.call("reload", {})))

    def session(settings):
        daemon = wave_daemon(clock)
        daemon.status_parts["making_report"] = lambda: "day1"
        reloader.adopt(daemon)
        daemon.state.ready()
        reloader.started()
        if asking.ident is None:
            asking.start()
            wait_until(lambda: daemon.stopping)

    reloader.run(session)
    asking.join()
    assert replies[0]["notes"] == ["The report of day1 was stopped. Make it again on the page."]


def test_the_demo_has_a_light_and_tells_an_open_page_of_its_end(tmp_path):
    with running("demo", "--out", tmp_path) as (process, url):
        status = functools.partial(get_json, f"{url}api/status?viewer=1")
        assert (status()["light"]["driver"], status()["ended"]) == ("virtual", None)
        process.send_signal(signal.SIGINT)
        last = wait_until(lambda: (now := status())["ended"] and now)
        assert process.wait() == 0
    assert last["ended"] == {"recording": str(tmp_path), "problem": ""}
    assert (last["armed"], last["light"]["state"]) == (False, "dark")


@pytest.mark.parametrize(
    ("terminal", "given_s", "length_s"), [(True, None, None), (False, None, 45), (True, 9, 9)]
)
def test_the_demo_runs_until_ctrl_c_only_in_a_terminal(monkeypatch, terminal, given_s, length_s):
    lengths_s, stream = [], SimpleNamespace(isatty=lambda: terminal)
    monkeypatch.setattr(demo, "sys", SimpleNamespace(stdin=stream, stdout=stream))
    monkeypatch.setattr(
        demo.Server, "run", lambda s, _: lengths_s.append(s.seconds) or (None, None)
    )
    demo.command.callback(given_s, 0, None, False)
    assert lengths_s == [length_s]
