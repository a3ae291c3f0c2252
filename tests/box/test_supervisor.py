import os
import resource
import shlex
import subprocess
import sys
from types import SimpleNamespace

import pytest

from appliance.box import realtime as priority
from appliance.box.systemd import Supervisor, find_supervisor
from appliance.cli.__main__ import cli
from hw.clock import MonotonicClock
from hw.errors import SetupError
from tests.daemon.rigs import wave_daemon
from tests.support import ROOT

UNITS = [ROOT / "systemd/pupilbox.service", ROOT / "images/pupilbox-first-boot.service"]


def test_the_watchdog_is_fed_only_while_the_loop_turns(clock):
    said, daemon = [], wave_daemon(clock)
    supervisor = Supervisor(said.append, 10_000_000)
    for turns in (1, 0, 0, 3, 0):
        said.clear()
        for _ in range(turns):
            daemon.loop.handle(None)
        supervisor.tick(daemon)
        assert said.count("WATCHDOG=1") == bool(turns)
    daemon.loop.faults.set("camera", "/dev/a\nREADY=1 is lost.")
    supervisor.tick(daemon)
    assert said == ["STATUS=Disarmed. /dev/a READY=1 is lost."]


def test_the_watchdog_has_its_own_limit_again_after_a_reload(clock):
    said = []
    supervisor = Supervisor(said.append, 10_000_000)
    supervisor.ending(reloading=True)
    with supervisor.watching(wave_daemon(clock)):
        pass
    supervisor.ending(reloading=False)
    assert said[0].endswith("WATCHDOG_USEC=60000000")
    assert (said[1], said[-1]) == ("READY=1\nWATCHDOG_USEC=10000000", "STOPPING=1")


def test_systemd_is_answered_only_by_the_process_that_it_started(monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", "unused")
    monkeypatch.setenv("SYSTEMD_EXEC_PID", str(os.getpid() + 1))
    assert find_supervisor() is None
    monkeypatch.delenv("SYSTEMD_EXEC_PID")
    monkeypatch.setitem(sys.modules, "systemd.daemon", None)
    with pytest.raises(SetupError, match="systemd"):
        find_supervisor()
    monkeypatch.setitem(sys.modules, "systemd.daemon", SimpleNamespace(notify=print))
    assert find_supervisor()


@pytest.mark.parametrize(
    ("limit", "cores", "raised"), [(20, 4, True), (0, 4, False), (20, 1, False)]
)
def test_priority_is_raised_only_where_it_is_granted(monkeypatch, limit, cores, raised):
    levels, board = {}, wave_daemon(MonotonicClock()).devices.board
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limit, limit))
    monkeypatch.setattr(os, "sched_getaffinity", lambda thread: range(cores))
    monkeypatch.setattr(
        os, "sched_setscheduler", lambda thread, _, level: levels.update({thread: level[0]})
    )
    board.open()
    with priority.real_time() as got:
        assert got == raised
        assert (levels.get(board.process.pid, 0) > levels.get(0, 0) > 0) == raised
    board.close()
    assert not levels.get(0)


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    for unit in UNITS:  # it wants each program to exist
        words = [
            word.partition("/opt/")[0] + "/bin/true" if "/opt/" in word else word
            for word in unit.read_text().replace("\n", " \n").split(" ")
        ]
        (tmp_path / unit.name).write_text(" ".join(words).replace(" \n", "\n"))
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"pupilbox" not in done.stdout + done.stderr  # a wrong key is only a warning


def test_the_units_commands_and_flags_exist():
    lines = UNITS[0].read_text().replace("\\\n", "").splitlines()
    calls = [line.partition("bin/pupilbox ")[2] for line in lines if line.startswith("Exec")]
    assert len(calls) == 4
    for call in calls:
        command, words = cli, shlex.split(call)
        while hasattr(command, "get_command"):
            command = command.get_command(None, words.pop(0))
        flags = {flag for option in command.params for flag in option.opts}
        assert {word for word in words if word.startswith("-")} <= flags
