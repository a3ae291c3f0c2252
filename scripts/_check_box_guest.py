"""The half of scripts/check-box that runs in the guest, as root, once at each boot."""

from __future__ import annotations

import ctypes
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

SETTINGS, RECORDINGS = Path("/etc/pupilbox"), Path("/var/lib/pupilbox/recordings")
RIG, TOKEN, CURRENT = SETTINGS / "rig.yaml", SETTINGS / "token", Path("/opt/pupilbox/current")
INSTALL = "sudo {}/scripts/install --wheels /srv/wheels"
SOURCE = "/srv/pupilbox"
_SEIZE, _INTERRUPT, _DETACH, _ANY_THREAD = 0x4206, 0x4207, 17, 0x40000000


def student(command: str, status: int = 0, show: bool = False) -> str:
    """Run a command in a new login of an ordinary user, and return what it printed."""
    login = ["runuser", "--login", "student", "--command", f"({command}) 2>&1"]
    done = subprocess.run(login, stdout=subprocess.PIPE, text=True)
    if show or done.returncode != status:
        print(re.sub(r"(?m)^", "    ", f"$ {command}\n{done.stdout.rstrip()}"))
    assert done.returncode == status, f"it exited with {done.returncode}"
    return done.stdout


def status() -> dict[str, Any]:
    """Ask the socket itself: under emulation, starting a command takes seconds."""
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(f"/run/pupilbox/{unit('MainPID')}.sock")
        link.sendall(b'{"command": "status"}\n')
        return dict(json.loads(link.makefile().readline())["result"])


def unit(name: str) -> str:
    ask = ["systemctl", "show", "--value", "--property", name, "pupilbox"]
    return subprocess.check_output(ask, text=True).strip()


def journal() -> str:
    return subprocess.check_output(["journalctl", "-b", "-u", "pupilbox", "-o", "cat"], text=True)


def wait_for(condition: Callable[[], object], limit_s: float = 300) -> None:
    until_s = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < until_s, "gave up waiting"
        time.sleep(1)


def frames_come() -> None:
    wait_for(lambda: unit("ActiveState") == "active")
    before = status()["samples"]
    wait_for(lambda: status()["samples"] > before + 100)
    wait_for(lambda: not status()["faults"] and status()["problem"] != "bad timestamp")
    files = Path("/proc", unit("MainPID"), "fd").iterdir()
    assert "/dev/video0" in {os.path.realpath(file) for file in files}


def hang_the_loop() -> None:
    """Freeze the loop's thread alone, as a stuck driver would, until the process is killed."""
    pid, ptrace = int(unit("MainPID")), ctypes.CDLL(None).ptrace
    while True:
        assert ptrace(_SEIZE, pid, None, None) == ptrace(_INTERRUPT, pid, None, None) == 0
        os.waitpid(pid, _ANY_THREAD)
        began_s = time.monotonic()
        try:
            urllib.request.urlopen("http://127.0.0.1:8750/api/status", timeout=3).close()
            break
        except OSError:  # it held the interpreter's lock, which stops the other threads too
            assert ptrace(_DETACH, pid, None, None) == 0
            time.sleep(1)
    wait_for(lambda: os.waitpid(pid, _ANY_THREAD | os.WNOHANG)[0])
    print(f"ok: a hung loop, with the page alive, was killed in {time.monotonic() - began_s:.1f} s")


def starting() -> None:
    wait_for(lambda: unit("ActiveState") == "active", 1800)  # the first boot compiles
    assert "Compiling" not in journal() + student("pupilbox bench --frames 1")
    print("ok: neither the service nor a user had to compile")
    assert TOKEN.stat().st_mtime > time.time() - time.monotonic()
    print("ok: the image is ready, with a token and settings made at this boot")
    student("sudo modprobe vivid && sudo udevadm settle && pupilbox init --only camera", show=True)
    # The emulator is slow. But at a very low rate the box does not believe vivid's stamps.
    RIG.write_text(re.sub(r"  fps: .*", "  fps: 25", RIG.read_text()))
    student("pupilbox profile switch mouse")  # which reads the rig file too
    frames_come()
    assert not status()["armed"]
    print("ok: disarmed, and reading frames from /dev/video0")
    student(f"cat {TOKEN}", 1)
    assert TOKEN.read_text().strip() not in journal()
    print("ok: the token is private")


def real_time() -> None:
    wait_for(lambda: unit("ActiveState") == "active")
    threads = map(int, os.listdir(f"/proc/{unit('MainPID')}/task"))  # noqa: PTH208
    group = Path(f"/sys/fs/cgroup{unit('ControlGroup')}/cgroup.procs").read_text().split()
    levels = [os.sched_getparam(one).sched_priority for one in {*threads, *map(int, group)}]
    assert (sorted(filter(None, levels)), status()["real_time"]) == ([10, 11], True)
    print(f"ok: of {len(levels)} threads, the loop and the pins' keeper have real-time priority")


def reloading() -> None:
    pid, good = unit("MainPID"), RIG.read_text()
    for bad in (good + "\tstart_armed: maybe\n", re.sub(r"width_px: \d+", "width_px: 333", good)):
        RIG.write_text(bad)
        assert "old settings" in student("pupilbox reload", 2, show=True)
        frames_come()
    RIG.write_text(good + "# an edit of the lab's\n")
    student("sudo systemctl reload pupilbox && pupilbox profile switch human")
    assert (unit("MainPID"), status()["profile"]) == (pid, "human")
    print("ok: wrong settings are refused, and the old ones keep running")
    assert re.search("fail +eye", student("pupilbox doctor", 1, show=True))  # colour bars


def upgrading() -> None:
    student("pupilbox record start --name kept")
    assert "left as it is" in student(INSTALL.format(SOURCE), 2)
    student("pupilbox record stop")
    RIG.write_text(RIG.read_text().replace("start_armed: false", "start_armed: true"))

    def own_files() -> list[bytes]:
        return [path.read_bytes() for path in (RIG, TOKEN, *RECORDINGS.glob("*kept/samples.csv"))]

    # On the one emulated core, the running box would leave the installer hardly any time.
    student("sudo systemctl set-property --runtime pupilbox CPUWeight=12")
    before, first = own_files(), CURRENT.resolve()
    assert "http://127.0.0.1:8750/" in student(INSTALL.format(SOURCE), show=True)
    frames_come()
    assert CURRENT.resolve() != first
    assert "Compiling" not in journal()
    assert (len(before), own_files(), status()["profile"]) == (3, before, "mouse")
    assert not status()["armed"]
    print("ok: installed again, with settings, token and data kept; refused while recording")


def broken_upgrade() -> None:
    before = CURRENT.resolve()
    broken = Path(shutil.copytree(SOURCE, "/srv/broken"))
    (broken / "appliance/cli/run.py").write_text("raise ImportError('a broken release')\n")
    assert "old version is running" in student(INSTALL.format(broken), 1)
    frames_come()
    assert list(before.parent.iterdir()) == [CURRENT.resolve()] == [before]
    assert not status()["armed"]
    print("ok: an upgrade that cannot start leaves the old version running")


def hanging() -> None:
    student("pupilbox arm")
    pid = unit("MainPID")
    hang_the_loop()
    wait_for(lambda: unit("MainPID") not in (pid, "0"))
    frames_come()
    assert "Watchdog timeout" in journal()
    assert not status()["armed"]
    print("ok: the watchdog restarted it, disarmed")


def power_cut() -> None:
    student("pupilbox record start --subject cut && pupilbox arm && pupilbox mark before the cut")
    frames_come()
    time.sleep(3)
    print("cut the power")
    time.sleep(600)


def in_the_boxs_python(step: Callable[[], None]) -> Callable[[], None]:
    """Run a step that needs the box's libraries in a process of its own."""

    def run() -> None:
        if sys.argv[1:]:
            return step()
        subprocess.run([CURRENT / "bin/python", "-u", __file__, step.__name__], check=True)
        return None

    return run


@in_the_boxs_python
def light_goes_off() -> None:
    from hw.clock import MonotonicClock
    from hw.light.hub import HubLink
    from hw.light.stlab import Stlab
    from hw.sim.light_hub import VirtualHub

    wait_for(lambda: unit("ActiveState") == "active")
    hub = VirtualHub(MonotonicClock(), delay_s=0.01)
    light = Stlab(HubLink(hub.host, hub.port), 1)
    RIG.write_text(f"{RIG.read_text()}light: {{host: {hub.host}, port: {hub.port}}}\n")
    student("pupilbox reload")
    wait_for(lambda: status()["light"]["state"] == "dark")
    light.set_spectrum([100] * 10)
    RIG.write_text("{ no longer a rig file")
    assert any(light.spectrum())
    said = len(journal())
    student("sudo systemctl kill --signal KILL pupilbox")
    wait_for(lambda: unit("ActiveState") == "failed")  # so no new daemon can have done it
    assert not any(light.spectrum())
    assert "Outputs are low" in journal()[said:]
    print("ok: killed with its rig file broken, it leaves outputs low and a simulated light dark")
    assert "rig.yaml, line 1" in student("pupilbox doctor", 1, show=True)


@in_the_boxs_python
def after_power_cut() -> None:
    from appliance.recording.reader import read_recording

    wait_for(lambda: unit("ActiveState") == "active")
    time.sleep(25)  # over two of the watchdog's periods
    assert (status()["state"], unit("NRestarts")) == ("waiting for devices", "0")
    student("sudo modprobe vivid")
    frames_come()
    assert (status()["armed"], status()["profile"], unit("NRestarts")) == (False, "mouse", "0")
    print("ok: back after the power cut, disarmed; it waited for its camera with no restart")
    (folder,) = RECORDINGS.glob("*cut")
    assert f"{folder.name}, was cut off" in " ".join(status()["warnings"])
    recording = read_recording(folder)
    samples = recording.samples
    assert not recording.header["complete"]
    assert len(samples) > 10
    assert "before the cut" in set(recording.events.detail)
    student(f"cat {folder}/samples.csv")
    print(f"ok: the recording opens: {len(samples)} samples in {samples.time_s.max():.1f} s")


def uninstalling() -> None:
    student(f"sudo {SOURCE}/scripts/uninstall", show=True)
    assert (unit("LoadState"), CURRENT.parent.exists()) == ("not-found", False)
    assert RIG.exists()
    assert list(RECORDINGS.glob("*/samples.csv"))
    print("ok: uninstalled, with settings and data kept")


def from_nothing() -> None:
    student(f"sudo rm -r {SETTINGS} {RECORDINGS.parent} && sudo userdel pupilbox")
    student("sudo groupdel -f pupilbox; sudo dpkg --purge python3-venv python3-systemd")
    assert not shutil.which("cc")
    assert "Log out and in" in student(INSTALL.format(SOURCE), show=True)
    assert "waiting for devices, disarmed" in student("pupilbox status")
    print("ok: installed from nothing, with no compiler and no camera")


if __name__ == "__main__":
    if sys.argv[1:]:
        globals()[sys.argv[1]]()
        sys.exit()
    try:
        for name in Path("/proc/cmdline").read_text().split("check=")[1].split()[0].split(","):
            globals()[name]()
    except Exception:
        subprocess.run(["journalctl", "--boot", "--unit", "pupilbox*", "--lines", "60"])
        raise
    print("passed")
