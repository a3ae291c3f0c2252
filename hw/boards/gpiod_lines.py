"""GPIO through the kernel's character device and gpiod 2: any Raspberry Pi or recent Jetson."""

from __future__ import annotations

import contextlib
import errno
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from hw.boards.board import NO_PULL_RESISTORS, Edge, LateLevels, Pin
from hw.clock import Clock, MonotonicClock
from hw.errors import DeviceError, SetupError, require

# The 40-pin header of a Pi 5, a Pi 4 and older ones. Chip numbers move between kernels.
PI_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
_KERNEL_EDGES = 1024  # the most that the kernel will keep for one request
_ECHO_S = 0.0005  # the kernel's interrupt thread has read the level well within this


class GpiodLines:
    """Lines of the chip with `label`; with None, of a Raspberry Pi's header."""

    def __init__(
        self,
        label: str | None,
        outputs: Sequence[Pin],
        dev: Path = Path("/dev"),
        *,
        inputs: Sequence[Pin] = (),
        pulled_up: Collection[Pin] = (),
        clock: Clock | None = None,
    ) -> None:
        self._label, self._outputs, self._dev = label, tuple(outputs), dev
        self._inputs, self._pulled_up = tuple(inputs), pulled_up
        self._clock = clock or MonotonicClock()
        self._pin_at: dict[int, Pin] = {}
        self._first: list[Edge] = []
        self._seen: Counter[int] = Counter()
        self._late_levels = LateLevels(_ECHO_S)
        self._request: Any = None
        self._levels: tuple[Any, Any] = (None, None)

    def open(self) -> str | None:
        gpiod = require("gpiod", "gpio")
        if not hasattr(gpiod, "request_lines"):
            raise SetupError(
                "The installed gpiod is version 1, and version 2 is needed. "
                "Install it with: pip install --upgrade 'gpiod>=2.1'"
            )
        self._levels = (gpiod.line.Value.INACTIVE, gpiod.line.Value.ACTIVE)
        low = gpiod.LineSettings(gpiod.line.Direction.OUTPUT, output_value=self._levels[0])
        config = dict.fromkeys(self._outputs, low)
        for pin in self._inputs:
            bias = gpiod.line.Bias.PULL_UP if pin in self._pulled_up else gpiod.line.Bias.PULL_DOWN
            config[pin] = gpiod.LineSettings(gpiod.line.Direction.INPUT, gpiod.line.Edge.BOTH, bias)
        try:
            with gpiod.Chip(self._find_chip(gpiod)) as chip:
                self._check_pins(chip)
                jetson = chip.get_info().label.startswith("tegra")
                self._request = chip.request_lines(config, "pupilbox", _KERNEL_EDGES)
            self._seen, now_s = Counter(), self._clock.now_s()
            self._late_levels, self._first = LateLevels(_ECHO_S), []
            for pin in self._inputs:
                high = self._request.get_value(pin) == self._levels[1]
                self._first += self._late_levels.edges(Edge(pin, high, now_s))
        except OSError as error:
            self.close()
            advice = {
                errno.EACCES: "Add this user to the group 'gpio', and log in again.",
                errno.EBUSY: "Another program, perhaps another pupilbox, holds one of the pins. "
                "`gpioinfo` shows which; stop it, or use other pins.",
            }.get(error.errno or 0, "Check the rig file's board section.")
            raise DeviceError(f"GPIO cannot be opened ({error.strerror}). {advice}") from error
        return NO_PULL_RESISTORS if jetson and self._inputs else None

    def write(self, pins: Sequence[Pin], high: bool) -> None:
        try:
            self._request.set_values(dict.fromkeys(pins, self._levels[high]))
        except OSError as error:
            names = ", ".join(map(str, pins))
            raise DeviceError(f"GPIO line {names} cannot be set ({error.strerror}).") from error

    def poll(self) -> list[Edge]:
        edges, self._first = self._first, []
        try:
            waiting = self._inputs and self._request.wait_edge_events(0)
            events = self._request.read_edge_events(_KERNEL_EDGES) if waiting else []
        except OSError as error:
            raise DeviceError(f"The GPIO inputs cannot be read ({error.strerror}).") from error
        for event in events:
            self._seen[event.line_offset] += 1
            skipped = event.line_seqno != self._seen[event.line_offset] % 2**32
            if skipped or len(events) == _KERNEL_EDGES:
                # An inhibit's edge may be among the lost, so no level can be trusted.
                raise DeviceError(
                    "Edges came faster than the GPIO inputs could be read, and some are lost. "
                    "Look for a loose or noisy input."
                )
            high = event.event_type == event.Type.RISING_EDGE
            read = Edge(self._pin_at[event.line_offset], high, event.timestamp_ns / 1e9)
            edges += self._late_levels.edges(read)
        return edges

    def close(self) -> None:
        if self._request is not None:
            # A released line may keep its level.
            with contextlib.suppress(OSError):
                if self._outputs:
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
        pins, self._pin_at = self._outputs + self._inputs, {}
        for pin in pins:
            try:
                self._pin_at[chip.line_offset_from_id(pin)] = pin
            except (FileNotFoundError, ValueError) as error:
                raise SetupError(
                    f"The GPIO chip {chip.get_info().label} has no line {pin}. "
                    "`gpioinfo` lists its numbers and names."
                ) from error
        if len(self._pin_at) < len(pins):
            raise SetupError("One GPIO line is given both by name and by number. Use one form.")
