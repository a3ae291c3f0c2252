"""Runs the EyeLink driver in a child process.

pylink never releases Python's lock. In the daemon's own process, each try to reach a Host PC that
is switched off would freeze the loop and every other thread for seconds.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hw.clock import MonotonicClock
from hw.errors import DeviceError, SetupError
from hw.trackers.eyelink import EyeLinkLink, EyeLinkOptions, load_pylink
from hw.trackers.tracker import Reading

_START_S, _ANSWER_S = 30.0, 10.0
_HUNG_S = 60  # a child that has answered nothing for this long ends itself


class EyeLinkProcess:
    """A Link that passes each call to the EyeLink driver's process.

    Making one waits for the child to start, so never do it in the loop.
    """

    picture: tuple[float, NDArray[Any]] | None = None

    def __init__(self, name: str, options: EyeLinkOptions) -> None:
        self._name = name
        (self._calls, calls), (self._samples, samples) = Pipe(), Pipe(duplex=False)
        with calls, samples:
            numbers = calls.fileno(), samples.fileno()
            self._child = subprocess.Popen(
                [sys.executable, "-m", __name__, *map(str, numbers)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,  # pylink prints there
                pass_fds=numbers,
                cwd="/",
                env=os.environ
                | {"PYTHONPATH": ":".join(str(Path(p).absolute()) for p in sys.path)},
                start_new_session=True,  # Ctrl-C must leave it time to close the data file
            )
        try:
            self._ask((name, options), _START_S)
        except BaseException:
            self._end()
            raise

    def connect(self) -> None:
        self._call("connect")

    def take(self, timeout_s: float) -> list[Reading]:
        readings: list[Reading] = []
        while self._samples.poll(0 if readings else timeout_s):
            readings += self._receive(self._samples)
        return readings

    def time_s(self) -> float:
        return float(self._call("time_s"))

    def annotate(self, text: str, time_s: float) -> None:
        self._call("annotate", text, time_s)

    def record(self, name: str | None) -> None:
        self._call("record", name)

    def maintain(self) -> list[tuple[bool, str]]:
        return list(self._call("maintain"))

    def disconnect(self) -> None:
        self._samples.close()
        self._calls.close()  # at which the child lets go of the tracker, as it does if we die
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(_ANSWER_S)
        self._end()

    def _end(self) -> None:
        self._child.kill()
        self._child.wait()

    def _call(self, method: str, *arguments: object) -> Any:
        return self._ask((method, arguments), _ANSWER_S)

    def _ask(self, request: object, timeout_s: float) -> Any:
        with contextlib.suppress(OSError):  # a dead child shows when its answer is read
            self._calls.send(request)
        if not self._calls.poll(timeout_s):
            self._end()
            raise DeviceError(f"{self._name} does not answer. Check the Host PC and its cable.")
        return self._receive(self._calls)

    def _receive(self, pipe: Connection) -> Any:
        try:
            answer = pipe.recv()
        except (EOFError, OSError):
            answer = DeviceError(f"The link to {self._name} has crashed. Check the Host PC.")
        if isinstance(answer, Exception):
            raise answer
        return answer


def _forward_samples(link: EyeLinkLink, samples: Connection, stopping: threading.Event) -> None:
    with contextlib.suppress(OSError), samples:
        try:
            while not stopping.is_set():
                if readings := link.take(0.05):
                    samples.send(readings)
        except DeviceError as error:
            samples.send(error)


def _serve(calls: Connection, samples: Connection) -> None:
    """Answer each of the daemon's calls until it hangs up. This runs in the child."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd sends it to every process at once
    name, options = calls.recv()
    try:
        link = EyeLinkLink(name, options, MonotonicClock(), load_pylink())
    except SetupError as error:
        calls.send(error)
        return
    stopping = threading.Event()
    forwarder = threading.Thread(target=_forward_samples, args=(link, samples, stopping))
    try:
        answer: object = None
        while True:
            calls.send(answer)
            signal.alarm(0)
            method, arguments = calls.recv()
            signal.alarm(_HUNG_S)  # the kernel acts on this even while pylink holds the lock
            try:
                answer = getattr(link, method)(*arguments)
                if method == "connect":
                    forwarder.start()
            except DeviceError as error:
                answer = error
    finally:
        signal.alarm(_HUNG_S)
        stopping.set()
        if forwarder.is_alive():
            forwarder.join()
        link.disconnect()


if __name__ == "__main__":
    with contextlib.suppress(EOFError, OSError, DeviceError):
        _serve(*(Connection(int(number)) for number in sys.argv[1:]))
