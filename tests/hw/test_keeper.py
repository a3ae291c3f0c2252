"""The pins' keeper as a real process, on the real gpiod driver over a simulated chip.

How promptly it acts depends on the machine, so that is left to scripts/bench_daemon.py.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from appliance.box.boards import build_board
from appliance.config.rig import Rig
from hw.boards.keeper_board import KeeperBoard
from hw.clock import MonotonicClock
from hw.errors import DeviceError, SetupError
from hw.sim.board import VirtualLines
from tests.fakes.gpio import LoggedGpiodLines, SimulatedRpiGpio
from tests.support import ROOT, wait_until

DAEMON = """
import pathlib, sys, time
from hw.boards.keeper_board import KeeperBoard
from tests.fakes.gpio import LoggedGpiodLines

board = KeeperBoard(LoggedGpiodLines([17], pathlib.Path(sys.argv[1])))
board.open()
print(board.process.pid, flush=True)
while True:
    board.pulse(17, 1000)  # it is dropped while the pin is high
    board.poll()
    time.sleep(0.02)
"""


@pytest.fixture
def lines(tmp_path):
    return LoggedGpiodLines([17, 27], tmp_path)


@pytest.fixture
def board(lines):
    with contextlib.closing(KeeperBoard(lines)) as board:
        board.open()
        yield board


def is_high(lines):
    edges = lines.edges()
    return bool(edges) and edges[-1].high


def raise_pin(board, lines):
    """Leave line 17 high. On a loaded machine the keeper may rightly drop a late order."""
    wait_until(lambda: board.pulse(17, 1000) or (board.poll() and False) or is_high(lines))


def has_ended(process_id):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{process_id}/stat").read_text().split()[2] == "Z"
    return True


def test_a_pulse_ends_although_the_loop_never_comes_back(board, lines):
    board.pulse(17, 0.01)
    wait_until(lambda: len(lines.edges()) == 2)
    assert [edge.high for edge in lines.edges()] == [True, False]


def test_it_reports_what_a_train_on_a_group_truly_did(board, lines):
    board.pulse((17, 27), 0.005, 4, 0.05)
    [end] = wait_until(lambda: (board.poll(), board.ended())[1])
    edges = lines.edges()
    assert (end.pin, len(edges)) == (17, 4 * end.pulses)
    assert end.rose_s - end.write_s <= edges[0].time_s <= end.rose_s
    assert edges[-1].time_s <= end.rose_s + end.duration_s <= time.monotonic()


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL])
def test_the_pin_falls_when_the_daemon_is_stopped_or_killed(lines, tmp_path, number):
    command = [sys.executable, "-c", DAEMON, tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, start_new_session=True) as own:
        try:
            keeper_id = int(own.stdout.readline())
            wait_until(lambda: is_high(lines))
            os.killpg(own.pid, number)  # as a terminal signals the whole job
            wait_until(lambda: not is_high(lines))
        finally:
            own.kill()
    wait_until(lambda: has_ended(keeper_id))
    assert not is_high(lines)


def test_a_signal_to_the_whole_service_leaves_the_keeper_to_lower_the_pins(board, lines):
    raise_pin(board, lines)
    board.process.terminate()
    board.close()
    assert not is_high(lines)
    assert board.ended()[-1].cut


@pytest.mark.parametrize(
    ("number", "words"), [(signal.SIGKILL, "keeper"), (signal.SIGSTOP, "stopped answering")]
)
def test_a_lost_keeper_is_a_fault_and_a_new_one_can_be_started(board, lines, number, words):
    board.process.send_signal(number)
    with pytest.raises(DeviceError, match=words):
        wait_until(lambda: board.poll() and False)
    board.open()
    raise_pin(board, lines)
    board.cut(17)
    wait_until(lambda: not is_high(lines))


def test_an_order_that_reaches_the_keeper_late_is_dropped(board, lines):
    assert board.pulse(17, 0.01, deadline_s=time.monotonic() - 1) is None
    board.pulse(27, 0.01)
    assert {edge.pin for edge in wait_until(lines.edges)} == {27}


def test_what_is_wrong_with_the_pins_reaches_the_daemon(tmp_path):
    board = KeeperBoard(LoggedGpiodLines([99], tmp_path))
    with pytest.raises(SetupError, match="no line 99"):
        board.open()
    assert board.process is None


FAKE_RPI_GPIO = """
import pathlib, sys
from hw.clock import MonotonicClock
from hw.sim.board import VirtualLines
from tests.fakes.gpio import SimulatedRpiGpio

lines = VirtualLines(MonotonicClock())
lines.watchers.append(lambda edge: pathlib.Path(__file__).with_name(str(edge.pin)).touch())
sys.modules["RPi.GPIO"] = SimulatedRpiGpio(lines)
"""


def test_a_rig_with_rpi_gpio_fires_in_the_keeper_and_listens_in_the_daemon(tmp_path, monkeypatch):
    (tmp_path / "RPi").mkdir()
    (tmp_path / "RPi" / "GPIO.py").write_text(FAKE_RPI_GPIO)
    monkeypatch.syspath_prepend(tmp_path)
    own = VirtualLines(MonotonicClock())
    monkeypatch.setitem(sys.modules, "RPi.GPIO", SimulatedRpiGpio(own))
    wiring = {"outputs": {"eeg": [17, 27]}, "inputs": {"lick": {"pin": 5, "active_low": True}}}
    rig = Rig.model_validate({"board": {"driver": "rpi-gpio"}, **wiring})
    with contextlib.closing(build_board(rig, MonotonicClock())[0]) as board:
        board.open()
        assert [(edge.pin, edge.high) for edge in board.poll()] == [(5, True)]
        board.pulse((17, 27), 0.01)
        wait_until((tmp_path / "RPi" / "27").exists)
    assert not own.edges
