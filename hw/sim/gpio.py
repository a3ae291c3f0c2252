"""Stand-ins for the two GPIO libraries' compiled parts, with their errors."""

from __future__ import annotations

import errno
import os
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hw.sim.board import VirtualLines


@dataclass
class SimulatedChip:
    """A GPIO chip. `taken` holds the lines that some program has requested."""

    label: str
    lines: VirtualLines
    names: tuple[str, ...] = tuple(f"GPIO{offset}" for offset in range(54))
    taken: set[int] = field(default_factory=set)
    broken: bool = False


class _LineConfig:
    def __init__(self) -> None:
        self.settings: dict[int, Any] = {}

    def add_line_settings(self, offsets: list[int], settings: Any) -> None:
        self.settings.update(dict.fromkeys(offsets, settings))


class _Request:
    def __init__(self, chip: SimulatedChip, config: _LineConfig, output: int) -> None:
        if chip.taken & set(config.settings):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        self._chip, self.chip_name, self.offsets = chip, chip.label, list(config.settings)
        self._outputs = {n for n, line in config.settings.items() if line.direction == output}
        chip.taken |= set(self.offsets)
        for offset in self._outputs:
            chip.lines.set(offset, bool(config.settings[offset].output_value))

    def set_values(self, values: dict[int, Any]) -> None:
        if self._chip.broken or not self._outputs >= set(values):
            code = errno.ENODEV if self._chip.broken else errno.EPERM
            raise OSError(code, os.strerror(code))
        for offset, value in values.items():
            self._chip.lines.set(offset, bool(value.value))

    def release(self) -> None:
        self._chip.taken -= set(self.offsets)  # the levels stay as they are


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
        return _Request(self._chip, config, self._output)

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


class SimulatedRpiGpio:
    """The `RPi.GPIO` module of a Pi 4."""

    BOARD, BCM, OUT, IN, LOW, HIGH = 10, 11, 0, 1, 0, 1

    def __init__(self, lines: VirtualLines) -> None:
        self._lines = lines
        self._mode: int | None = None
        self._outputs: set[int] = set()

    def setwarnings(self, on: bool) -> None:
        pass

    def setmode(self, mode: int) -> None:
        self._mode = mode

    def setup(self, channel: int, direction: int, initial: int = -1) -> None:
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

    def output(self, channel: int, value: int) -> None:
        if channel not in self._outputs:
            raise RuntimeError("The GPIO channel has not been set up as an OUTPUT")
        self._lines.set(channel, bool(value))
