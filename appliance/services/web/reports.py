"""Makes reports in a child process, so that the daemon loads no analysis and loses no time."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

from appliance.core.errors import InputError

_COMMAND = (sys.executable, "-m", "pupilbox", "report")
_LONGEST_S = 3600
_CHECK_S = 0.2
_RESERVE_MB = 100  # with less, the kernel starts to drop the daemon's code from memory
_MEMINFO = Path("/proc/meminfo")


class Reports:
    """Makes the reports that the page asks for, one at a time.

    `making` is that recording's name, and `failures` says why a report failed, by name.
    """

    def __init__(self) -> None:
        self.making: str | None = None
        self.failures: dict[str, str] = {}
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def start(self, folder: Path) -> None:
        with self._lock:
            if self.making:
                raise InputError(f"The report of {self.making} is being made. Wait for it to end.")
            # The child must not speak to systemd in the daemon's name.
            env = {
                k: v for k, v in os.environ.items() if not k.startswith(("NOTIFY_", "WATCHDOG_"))
            }
            child = self._child = subprocess.Popen(
                [*_COMMAND, str(folder.absolute())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=env | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
            self.making = folder.name
            self.failures.pop(folder.name, None)
            _lower_priority(child.pid)
            job = threading.Thread(target=self._follow, args=(child, folder.name), daemon=True)
            job.start()

    def _follow(self, child: subprocess.Popen[bytes], name: str) -> None:
        checks_left, said = _LONGEST_S / _CHECK_S, b""
        while child.returncode is None:
            if (checks_left := checks_left - 1) < 0 or _memory_is_short():
                child.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                said = child.communicate(timeout=_CHECK_S)[1]
        if child.returncode:
            last = said.decode(errors="replace").strip().rpartition("\n")[2][:500]
            stopped = "It took too much time or memory. Run `pupilbox report` on a larger computer."
            self.failures[name] = last if child.returncode > 0 and last else stopped
        self.making = None

    def close(self) -> None:
        with self._lock:
            if self._child:
                self._child.kill()
                with contextlib.suppress(subprocess.TimeoutExpired):  # stuck on a stalled disk
                    self._child.wait(2)


def _memory_is_short() -> bool:
    """Say whether the report must end now, before the loop has to wait for memory."""
    with contextlib.suppress(OSError):
        if found := re.search(r"MemAvailable:\s*(\d+) kB", _MEMINFO.read_text()):
            return int(found[1]) < 1000 * _RESERVE_MB
    return False


def _lower_priority(pid: int) -> None:
    """Give a process the least claim to the processor, and make it the first to lose its memory."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, 19)
    with contextlib.suppress(OSError, AttributeError):  # Linux only; it lowers disk priority too
        os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
    with contextlib.suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")
