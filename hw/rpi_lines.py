"""GPIO through the RPi.GPIO interface: RPi.GPIO itself, rpi-lgpio or Jetson.GPIO."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Sequence
from typing import Any

from hw.board import Pin
from hw.errors import DeviceError, SetupError


class RpiLines:
    """Lines by BCM number, or with `numbering` "board" by their place on the header."""

    def __init__(self, outputs: Sequence[Pin], numbering: str = "bcm") -> None:
        self._outputs, self._numbering = tuple(outputs), numbering
        self._gpio: Any = None
        self._claimed: list[Pin] = []

    # These libraries raise RuntimeError, lgpio.error or a bare Exception.
    def open(self) -> None:
        try:
            gpio = self._gpio = importlib.import_module("RPi.GPIO")
            gpio.setwarnings(False)
            gpio.setmode(gpio.BCM if self._numbering == "bcm" else gpio.BOARD)
            for pin in self._outputs:
                gpio.setup(pin, gpio.OUT, initial=gpio.LOW)
                self._claimed.append(pin)
        except ImportError as error:
            raise SetupError(
                "The rpi-gpio driver needs one of these, and only one: pip install rpi-lgpio "
                "(any Pi), RPi.GPIO (up to Pi 4) or Jetson.GPIO. Or use board.driver: gpiod."
            ) from error
        except ValueError as error:
            self.close()
            raise SetupError(f"RPi.GPIO refuses a pin ({error}). Check the outputs.") from error
        except Exception as error:
            self.close()
            raise DeviceError(
                f"RPi.GPIO cannot open the pins ({error}). Check that this user is in the group "
                "'gpio'. On a Pi 5, use rpi-lgpio or board.driver: gpiod."
            ) from error

    def set(self, pin: Pin, high: bool) -> None:
        try:
            self._gpio.output(pin, self._gpio.HIGH if high else self._gpio.LOW)
        except Exception as error:
            raise DeviceError(f"GPIO pin {pin} cannot be set ({error}).") from error

    def close(self) -> None:
        # No cleanup(): it makes the pins inputs, and a floating trigger line can fire.
        for pin in self._claimed:
            with contextlib.suppress(DeviceError):
                self.set(pin, False)
        self._claimed = []
