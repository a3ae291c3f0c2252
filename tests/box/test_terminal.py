"""What the terminal shows, and what Ctrl-Z does."""

import os
import signal

import pytest

from appliance.box import signals
from appliance.box.console import Console
from tests.daemon.rigs import wave_daemon
from tests.support import get_json, read_recording, running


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
