"""Stand-ins for the two GPIO libraries' compiled parts, with their errors."""

from __future__ import annotations

import errno
import os
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hw.boards.board import Edge
from hw.boards.gpiod_lines import GpiodLines
from hw.clock import MonotonicClock
from hw.sim.board import VirtualLines

# The values of libgpiod's enums.
_EDGE_BOTH, _BIAS_PULL_UP, _RISING, _FALLING = 4, 4, 1, 2


@dataclass
class SimulatedChip:
    """A GPIO chip. `taken` holds the lines that some program has requested.

    Inputs are driven through `lines`. One that nothing drives follows its pull resistor.
    As in Linux, an edge's direction is the level `read_after_s` later, which may be its old one.
    Unless `latches`, an edge that comes before that reading gives no interrupt of its own.
    """

    label: str
    lines: VirtualLines
    names: tuple[str, ...] = tuple(f"GPIO{offset}" for offset in range(54))
    taken: set[int] = field(default_factory=set)
    broken: bool = False
    read_after_s: float = 100e-6
    latches: bool = True


class _LineConfig:
    def __init__(self) -> None:
        self.settings: dict[int, Any] = {}

    def add_line_settings(self, offsets: list[int], settings: Any) -> None:
        self.settings.update(dict.fromkeys(offsets, settings))


class _Request:
    def __init__(
        self, chip: SimulatedChip, config: _LineConfig, output: int, buffer: int | None
    ) -> None:
        if chip.taken & set(config.settings):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        self._chip, self.chip_name, self.offsets = chip, chip.label, list(config.settings)
        self._outputs = {n for n, line in config.settings.items() if line.direction == output}
        chip.taken |= set(self.offsets)
        for offset in self._outputs:
            chip.lines.set(offset, bool(config.settings[offset].output_value))
        self._settings = config.settings
        # Like the kernel's, this queue drops its oldest event when it is full.
        self._events: deque[Any] = deque(maxlen=min(1024, buffer or 16 * len(self.offsets)))
        self._counts: Counter[int] = Counter()
        self._ready = os.eventfd(0, os.EFD_NONBLOCK)
        chip.lines.poll()

    @property
    def fd(self) -> int:
        """Readable while events wait, and once the chip is gone."""
        from gpiod import EdgeEvent

        edges, read_s = self._chip.lines.poll(), dict[int, float]()
        for index, edge in enumerate(edges):
            offset = int(edge.pin)
            if not self._chip.latches and edge.time_s <= read_s.get(offset, -1):
                continue
            read_s[offset] = until_s = edge.time_s + self._chip.read_after_s
            meanwhile = (one for one in edges[index : index + 16] if one.time_s <= until_s)
            high = [one.high for one in meanwhile if one.pin == edge.pin][-1]
            if offset in self._settings and self._settings[offset].edge_detection == _EDGE_BOTH:
                self._counts[offset] += 1
                kind, stamp_ns = _RISING if high else _FALLING, round(edge.time_s * 1e9)
                numbers = self._counts.total(), self._counts[offset]
                self._events.append(EdgeEvent(kind, stamp_ns, offset, *numbers))
        if self._events or self._chip.broken:
            os.eventfd_write(self._ready, 1)
        return self._ready

    def read_edge_events(self, most: int | None) -> list[Any]:
        if self._chip.broken:
            raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
        os.eventfd_read(self._ready)
        return [self._events.popleft() for _ in range(min(len(self._events), most or 64))]

    def get_values(self, offsets: list[int], values: list[Any]) -> None:
        from gpiod.line import Value

        for index, offset in enumerate(offsets):
            pulled_up = self._settings[offset].bias == _BIAS_PULL_UP
            values[index] = Value(int(self._chip.lines.levels.get(offset, pulled_up)))

    def set_values(self, values: dict[int, Any]) -> None:
        if self._chip.broken or not self._outputs >= set(values):
            code = errno.ENODEV if self._chip.broken else errno.EPERM
            raise OSError(code, os.strerror(code))
        for offset, value in values.items():
            self._chip.lines.set(offset, bool(value.value))

    def release(self) -> None:
        self._chip.taken -= set(self.offsets)  # the levels stay as they are
        os.close(self._ready)


class _OpenChip:
    def __init__(self, chip: SimulatedChip, output: int) -> None:
        self._chip, self._output = chip, output

    def get_info(self) -> Any:
        return SimpleNamespace(label=self._chip.label, num_lines=len(self._chip.names))

    def line_offset_from_id(self, name: str) -> int:
        if name not in self._chip.names:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        return self._chip.names.index(name)

    def get_line_name(self, offset: int) -> str:
        return self._chip.names[offset]

    def request_lines(self, config: _LineConfig, consumer: str, buffer: int | None) -> _Request:
        return _Request(self._chip, config, self._output, buffer)

    def close(self) -> None:
        pass


def gpiod_extension(dev: Path, chips: dict[int, SimulatedChip], output: int) -> dict[str, Any]:
    """Make device files in `dev`; return what to replace in `gpiod._ext`, below its Python layer.

    `output` is the extension's own DIRECTION_OUTPUT.
    """
    by_path = {str(dev / f"gpiochip{number}"): chip for number, chip in chips.items()}
    for path in by_path:
        Path(path).touch()
    return {
        "is_gpiochip_device": by_path.__contains__,
        "Chip": lambda path: _OpenChip(by_path[path], output),
        "LineConfig": _LineConfig,
        "LineSettings": SimpleNamespace,
    }


class LoggedGpiodLines(GpiodLines):
    """The real driver, for a keeper's process. Its simulated chip logs each edge in `folder`."""

    def __init__(self, outputs: list[int], folder: Path) -> None:
        super().__init__(None, outputs, folder)
        self._log = folder / "edges.txt"
        self._log.touch()

    def open(self) -> str | None:
        from gpiod import _ext

        chips = {0: SimulatedChip("pinctrl-rp1", lines := VirtualLines(MonotonicClock()))}
        for name, part in gpiod_extension(self._log.parent, chips, _ext.DIRECTION_OUTPUT).items():
            setattr(_ext, name, part)
        log = self._log.open("a", buffering=1)
        lines.watchers.append(lambda edge: log.write(f"{edge.pin} {edge.high:d} {edge.time_s}\n"))
        return super().open()

    def edges(self) -> list[Edge]:
        """Return what the lines truly did. Any process may ask."""
        rows = [line.split() for line in self._log.read_text().split("\n")[:-1]]
        return [Edge(int(pin), high == "1", float(time_s)) for pin, high, time_s in rows]


class SimulatedRpiGpio:
    """The `RPi.GPIO` module of a Pi 4. `deliver` does the work of its callback thread."""

    BOARD, BCM, OUT, IN, LOW, HIGH = 10, 11, 0, 1, 0, 1
    PUD_OFF, PUD_DOWN, PUD_UP, RISING, FALLING, BOTH = 20, 21, 22, 31, 32, 33

    def __init__(self, lines: VirtualLines) -> None:
        self._lines = lines
        self._mode: int | None = None
        self._outputs: set[int] = set()
        self._pulls: dict[int, int] = {}
        self._callbacks: dict[int, Callable[[int], None]] = {}

    def setwarnings(self, on: bool) -> None:
        pass

    def setmode(self, mode: int) -> None:
        self._mode = mode

    def setup(
        self, channel: int, direction: int, pull_up_down: int = 20, initial: int = -1
    ) -> None:
        if self._mode is None:
            raise RuntimeError("Please set pin numbering mode")
        if not isinstance(channel, int) or not 0 <= channel <= (
            53 if self._mode == self.BCM else 40
        ):
            raise ValueError("The channel sent is invalid on a Raspberry Pi")
        if direction == self.OUT:
            self._outputs.add(channel)
            if initial >= 0:
                self._lines.set(channel, bool(initial))
        else:
            self._pulls[channel] = pull_up_down

    def input(self, channel: int) -> int:
        if channel not in self._pulls:
            raise RuntimeError("You must setup() the GPIO channel first")
        return int(self._lines.levels.get(channel, self._pulls[channel] == self.PUD_UP))

    def add_event_detect(self, channel: int, edge: int, callback: Callable[[int], None]) -> None:
        if channel not in self._pulls or channel in self._callbacks or edge != self.BOTH:
            raise RuntimeError("Failed to add edge detection")
        self._callbacks[channel] = callback

    def remove_event_detect(self, channel: int) -> None:
        self._callbacks.pop(channel, None)

    def deliver(self) -> None:
        """Call back once for each edge so far. By then the level may have changed again."""
        for edge in self._lines.poll():
            if callback := self._callbacks.get(int(edge.pin)):
                callback(int(edge.pin))

    def output(self, channels: int | list[int], value: int) -> None:
        for channel in channels if isinstance(channels, list) else [channels]:
            if channel not in self._outputs:
                raise RuntimeError("The GPIO channel has not been set up as an OUTPUT")
            self._lines.set(channel, bool(value))
