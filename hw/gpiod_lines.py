"""GPIO through the kernel's character device and gpiod 2: any Raspberry Pi or recent Jetson."""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hw.board import Pin
from hw.errors import DeviceError, SetupError, require

# The 40-pin header of a Pi 5, a Pi 4 and older ones. Chip numbers move between kernels.
PI_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")


class GpiodLines:
    """Lines of the chip with `label`; with None, of a Raspberry Pi's header."""

    def __init__(self, label: str | None, outputs: Sequence[Pin], dev: Path = Path("/dev")) -> None:
        self._label, self._outputs, self._dev = label, tuple(outputs), dev
        self._request: Any = None
        self._levels: tuple[Any, Any] = (None, None)

    def open(self) -> None:
        gpiod = require("gpiod", "gpio")
        if not hasattr(gpiod, "request_lines"):
            raise SetupError(
                "The installed gpiod is version 1, and version 2 is needed. "
                "Install it with: pip install --upgrade 'gpiod>=2.1'"
            )
        self._levels = (gpiod.line.Value.INACTIVE, gpiod.line.Value.ACTIVE)
        low = gpiod.LineSettings(gpiod.line.Direction.OUTPUT, output_value=self._levels[0])
        try:
            with gpiod.Chip(self._find_chip(gpiod)) as chip:
                self._check_pins(chip)
                self._request = chip.request_lines({self._outputs: low}, consumer="pupilbox")
        except OSError as error:
            advice = {
                errno.EACCES: "Add this user to the group 'gpio', and log in again.",
                errno.EBUSY: "Another program holds one of the pins; `gpioinfo` shows which.",
            }.get(error.errno or 0, "Check the rig file's board section.")
            raise DeviceError(f"GPIO cannot be opened ({error.strerror}). {advice}") from error

    def set(self, pin: Pin, high: bool) -> None:
        try:
            self._request.set_value(pin, self._levels[high])
        except OSError as error:
            raise DeviceError(f"GPIO line {pin} cannot be set ({error.strerror}).") from error

    def close(self) -> None:
        if self._request is not None:
            # A released line may keep its level.
            with contextlib.suppress(OSError):
                self._request.set_values(dict.fromkeys(self._outputs, self._levels[0]))
            self._request.release()
            self._request = None

    def _find_chip(self, gpiod: Any) -> str:
        chips = {}
        for path in map(str, sorted(self._dev.glob("gpiochip*"))):
            if gpiod.is_gpiochip_device(path):
                with gpiod.Chip(path) as chip:
                    chips[chip.get_info().label] = path
        wanted = (self._label,) if self._label else PI_LABELS
        for label in wanted:
            if label in chips:
                return chips[label]
        found = f"Set board.chip to one of: {', '.join(chips)}." if chips else "There is none here."
        raise DeviceError(f"No GPIO chip is labelled {' or '.join(wanted)}. {found}")

    def _check_pins(self, chip: Any) -> None:
        offsets = []
        for pin in self._outputs:
            try:
                offsets.append(chip.line_offset_from_id(pin))
            except (FileNotFoundError, ValueError) as error:
                raise SetupError(
                    f"The GPIO chip {chip.get_info().label} has no line {pin}. "
                    "`gpioinfo` lists its numbers and names."
                ) from error
        if len(set(offsets)) < len(offsets):
            raise SetupError("One GPIO line is given both by name and by number. Use one form.")
