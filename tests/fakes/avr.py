"""An Arduino for tests: the real firmware under simavr, behind a pty.

    with SimulatedArduino(tmp_path) as sim:
        board = ArduinoBoard(sim.port, [2], [8], clock=sim)
        board.open()
        board.pulse(2, 0.01)
        sim.sleep(0.02)
        [(began_s, width_s)] = sim.pulses(2)

The simulator is itself the Clock. The chip runs only while something sleeps on it, so a test does
not depend on the machine's load. `free_run` serves a program that is on the real clock.
"""

from __future__ import annotations

import array
import atexit
import contextlib
import fcntl
import functools
import heapq
import itertools
import os
import select
import shutil
import subprocess
import tempfile
import termios
import threading
import tty
from collections.abc import Iterator
from pathlib import Path

from hw.boards.arduino_flash import build
from hw.boards.arduino_protocol import pin_number
from hw.boards.board import Edge, Pin
from hw.clock import Clock
from tests.fakes.clock import SimulatedClock

_HZ = 16_000_000
_TCGETS2 = 0x802C542A  # the only way to read a speed that is not one of the classic ones
_FOR_EVER = 1 << 60
_BATCH = 1000  # orders that fit in a pipe, so that writing them never waits for the answers


def missing_tools() -> str:
    """Return why the simulator cannot be built here, or ""."""
    found = all(map(shutil.which, ("gcc", "avr-gcc"))) and Path("/usr/include/simavr").is_dir()
    return "" if found else "needs gcc, gcc-avr, avr-libc, libsimavr-dev and libelf-dev"


@functools.cache
def _built() -> tuple[Path, Path]:
    folder = Path(tempfile.mkdtemp(prefix="pupilbox-avr-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    source, chip = Path(__file__).with_name("avr_chip.c"), folder / "avr_chip"
    subprocess.run(["gcc", "-O2", source, "-lsimavr", "-o", chip], check=True)
    return chip, build(folder)


class SimulatedArduino:
    """A board, its USB bridge and its cable. `edges` is what its outputs truly did.

    `drift` is how much too fast its clock runs. Opening the port resets it, if `auto_reset`, and it
    is then deaf for `boot_s`. `delay_s` holds up commands in the line, and may be changed.
    """

    def __init__(
        self,
        folder: Path,
        clock: Clock | None = None,
        *,
        drift: float = 0.0,
        boot_s: float = 1.5,
        auto_reset: bool = True,
        image: Path | None = None,
    ) -> None:
        self.port = str(folder / "ttyACM0")
        self.edges: list[Edge] = []
        self.delay_s = 0.0
        self._clock = clock or SimulatedClock()
        self._hz, self._boot_s, self._auto_reset = _HZ * (1 + drift), boot_s, auto_reset
        chip, firmware = _built()
        self._chip = subprocess.Popen(
            [chip, image or firmware],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        self._lock = threading.RLock()
        self._start_s = self._clock.now_s()
        self._orders: list[tuple[int, int, str]] = []
        self._serial_numbers = itertools.count()
        self._ran_to = self._line_free = self._baud = self._spoil = 0
        self._ends: tuple[int, int] | None = None  # of the pty: the board's, the host's
        self._powered = False
        self.plug()

    def __enter__(self) -> SimulatedArduino:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self.unplug(powered=True)
        self._chip.communicate()

    def now_s(self) -> float:
        return self._clock.now_s()

    def sleep(self, duration_s: float) -> None:
        self.catch_up()
        self._clock.sleep(duration_s)
        self.catch_up()

    def catch_up(self) -> None:
        """Run the chip up to the present, and pass bytes each way."""
        with self._lock:
            if self._ends is None:
                self._run()
                return
            board_end, host_end = self._ends
            if self._was_opened(host_end) and self._auto_reset:
                self.reset()
            received = b""
            with contextlib.suppress(BlockingIOError):
                while True:  # only a read that finds nothing waits for bytes inside the kernel
                    received += os.read(board_end, 65536)
            if received and self._speeds_agree(host_end):
                self.inject(received)
            sent = self._run()
            sent, self._spoil = sent[self._spoil :], max(0, self._spoil - len(sent))
            if sent and self._speeds_agree(host_end):
                with contextlib.suppress(BlockingIOError):
                    os.write(board_end, sent)

    @contextlib.contextmanager
    def free_run(self) -> Iterator[None]:
        """Keep up with the clock on a thread. For a simulator that was given the real clock.

        On a busy machine the thread takes commands late, and the board rightly drops them.
        """
        stop = threading.Event()

        def keep_up() -> None:
            while not stop.is_set():
                ends, wait_s = self._ends, 0.001 if self._orders else 0.005
                with contextlib.suppress(OSError):  # unplugged meanwhile
                    select.select(ends[:1] if ends else [], [], [], wait_s)
                self.catch_up()

        thread = threading.Thread(target=keep_up, name="simulated Arduino", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def pulses(self, pin: Pin) -> list[tuple[float, float]]:
        """Return the start and the width, in seconds, of each pulse that has ended."""
        times_s = [edge.time_s for edge in self.edges if edge.pin == pin_number(pin)]
        return [(up, down - up) for up, down in zip(times_s[::2], times_s[1::2], strict=False)]

    def is_high(self, pin: Pin) -> bool:
        return sum(edge.pin == pin_number(pin) for edge in self.edges) % 2 == 1

    def drive(self, pin: Pin, high: bool, at_s: float | None = None) -> None:
        """Set an input, now or later."""
        self._order(self._cycle(at_s), f"i {pin_number(pin)} {int(high)}")

    def connect(self, output: Pin, to_input: Pin) -> None:
        """Wire an output back to an input."""
        self._order(self._cycle(), f"w {pin_number(output)} {pin_number(to_input)}")

    def inject(self, data: bytes) -> None:
        """Put bytes on the line to the board, behind any that are on their way."""
        with self._lock:
            for byte in data:
                cycle = max(self._line_free, self._cycle(self.now_s() + self.delay_s))
                self._order(cycle, f"b {byte} 0")
                self._line_free = cycle + round(10 * _HZ / (self._baud or _HZ))

    def lose_reports(self, byte_count: int) -> None:
        """Lose the next bytes that the board sends."""
        self._spoil = byte_count

    def reset(self) -> None:
        """Press the reset button."""
        self._order(self._cycle(), f"r {round(self._boot_s * self._hz)} 0")

    def hang(self) -> None:
        """Make the firmware loop for ever with its interrupts off."""
        self._order(self._cycle(), "h 0 0")

    def unplug(self, powered: bool = False) -> None:
        """Pull the USB cable. With `powered`, the board has a supply of its own and runs on."""
        with self._lock:
            if self._ends is not None:
                Path(self.port).unlink(missing_ok=True)
                for end in self._ends:
                    os.close(end)
            self._ends, self._powered = None, powered
            if not powered:
                self._order(self._cycle(), f"r {_FOR_EVER} 0")

    def plug(self) -> None:
        with self._lock:
            if self._ends is not None:
                return
            board_end, host_end = self._ends = os.openpty()
            os.set_blocking(board_end, False)
            tty.setraw(host_end)
            self._was_opened(host_end)
            Path(self.port).symlink_to(os.ttyname(host_end))
            if not self._powered:
                self.reset()

    def _cycle(self, time_s: float | None = None) -> int:
        return round(((self.now_s() if time_s is None else time_s) - self._start_s) * self._hz)

    def _order(self, cycle: int, text: str) -> None:
        with self._lock:
            heapq.heappush(self._orders, (cycle, next(self._serial_numbers), text))

    def _run(self) -> bytes:
        """Run to the present, and return what the chip sent."""
        assert self._chip.stdin
        assert self._chip.stdout
        now, sent = self._cycle(), bytearray()
        while self._ran_to < now:
            due: list[tuple[int, int, str]] = []
            while self._orders and self._orders[0][0] <= now and len(due) < _BATCH:
                due.append(heapq.heappop(self._orders))
            self._ran_to = min(now - 1, due[-1][0]) if len(due) == _BATCH else now
            orders = "".join(f"{cycle} {text}\n" for cycle, _, text in due)
            self._chip.stdin.write(f"{orders}{self._ran_to} s 0 0\n")
            self._chip.stdin.flush()
            for line in self._chip.stdout:
                what, cycle, a, b = line.split()
                if what == "s":
                    self._baud = int(a)
                    break
                if what == "b":
                    sent.append(int(a))
                else:
                    self.edges.append(Edge(int(a), b == "1", self._start_s + int(cycle) / self._hz))
            else:
                raise RuntimeError("The simulated chip has crashed.")
        return bytes(sent)

    def _speeds_agree(self, host_end: int) -> bool:
        settings = array.array("I", [0] * 11)
        fcntl.ioctl(host_end, _TCGETS2, settings)
        return abs(settings[10] - self._baud) < 0.03 * self._baud

    @staticmethod
    def _was_opened(host_end: int) -> bool:
        """A pty has no DTR. So leave a harmless flag set, which a program that opens it clears."""
        settings = termios.tcgetattr(host_end)
        if settings[3] & termios.ECHOK:
            return False
        settings[3] |= termios.ECHOK
        termios.tcsetattr(host_end, termios.TCSANOW, settings)
        return True
