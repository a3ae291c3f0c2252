"""GPIO through the RPi.GPIO interface: RPi.GPIO itself, rpi-lgpio or Jetson.GPIO."""

from __future__ import annotations

import contextlib
import importlib
import threading
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

from hw.boards.board import NO_PULL_RESISTORS, Edge, LateLevels, Pin
from hw.clock import Clock, MonotonicClock
from hw.errors import DeviceError, SetupError

_ECHO_S = 0.005  # callbacks wait their turn for Python's lock
_READING = threading.Lock()  # not one for each object, which could then not be sent to the keeper


class RpiLines:
    """Lines by BCM number, or with `numbering` "board" by their place on the header."""

    def __init__(
        self,
        outputs: Sequence[Pin],
        numbering: str = "bcm",
        *,
        inputs: Sequence[Pin] = (),
        pulled_up: Collection[Pin] = (),
        clock: Clock | None = None,
    ) -> None:
        self._outputs, self._numbering = tuple(outputs), numbering
        self._inputs, self._pulled_up = tuple(inputs), pulled_up
        self._clock = clock or MonotonicClock()
        self._edges: deque[Edge] = deque(maxlen=10_000)
        self._late_levels = LateLevels(_ECHO_S)
        self._gpio: Any = None
        self._claimed: list[Pin] = []

    # These libraries raise RuntimeError, lgpio.error or a bare Exception.
    def open(self) -> str | None:
        try:
            gpio = self._gpio = importlib.import_module("RPi.GPIO")
            gpio.setwarnings(False)
            gpio.setmode(gpio.BCM if self._numbering == "bcm" else gpio.BOARD)
            for pin in self._outputs:
                gpio.setup(pin, gpio.OUT, initial=gpio.LOW)
                self._claimed.append(pin)
            for pin in self._inputs:
                pull = gpio.PUD_UP if pin in self._pulled_up else gpio.PUD_DOWN
                gpio.setup(pin, gpio.IN, pull_up_down=pull)
                gpio.add_event_detect(pin, gpio.BOTH, callback=self._changed)
                self._changed(pin)
        except ImportError as error:
            raise SetupError(
                "The rpi-gpio driver needs one of these, and only one: pip install rpi-lgpio "
                "(any Pi), RPi.GPIO (up to Pi 4) or Jetson.GPIO. Or use board.driver: gpiod."
            ) from error
        except ValueError as error:
            self.close()
            raise SetupError(f"RPi.GPIO refuses a pin ({error}). Check the rig file.") from error
        except Exception as error:
            self.close()
            raise DeviceError(
                f"RPi.GPIO cannot open the pins ({error}). Check that this user is in the group "
                "'gpio'. On a Pi 5, or for inputs on Linux 6.6 and later, use rpi-lgpio or "
                "board.driver: gpiod."
            ) from error
        return NO_PULL_RESISTORS if self._inputs and hasattr(gpio, "JETSON_INFO") else None

    def write(self, pins: Sequence[Pin], high: bool) -> None:
        try:
            self._gpio.output(list(pins), self._gpio.HIGH if high else self._gpio.LOW)
        except Exception as error:
            names = ", ".join(map(str, pins))
            raise DeviceError(f"GPIO pin {names} cannot be set ({error}).") from error

    def poll(self) -> list[Edge]:
        return [self._edges.popleft() for _ in range(len(self._edges))]

    def close(self) -> None:
        # No cleanup(): it makes the pins inputs, and a floating trigger line can fire.
        for pin in self._claimed:
            with contextlib.suppress(DeviceError):
                self.write([pin], False)
        for pin in self._inputs if self._gpio else ():
            with contextlib.suppress(Exception):
                self._gpio.remove_event_detect(pin)
        self._claimed, self._late_levels = [], LateLevels(_ECHO_S)
        self._edges.clear()

    def _changed(self, pin: Pin) -> None:
        """Note an edge. The library calls this on its thread, with no time and no direction."""
        with _READING:
            now_s, high = self._clock.now_s(), bool(self._gpio.input(pin))
            self._edges.extend(self._late_levels.edges(Edge(pin, high, now_s)))
