"""An Arduino Uno or Nano that runs the firmware in `hw/boards/firmware`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from hw.boards import arduino_protocol as wire
from hw.boards.arduino_port import Port
from hw.boards.board import Edge, End, Pin, as_group
from hw.clock import Clock
from hw.clock_map import ClockMap
from hw.errors import DeviceError, SetupError

MAX_LATE_S = 0.005
"""The board drops a command that takes longer than this to reach it."""
LONGEST_ON_S = 10.0
"""The longest pulse, and how long a PWM level lasts unless it is set again."""

_SHORTEST_S = 0.0001
_SHORTEST_PERIOD_S = 0.005  # the line has room to report eight such trains
_LONGEST_PERIOD_S = 600.0

_BOOT_S = 2.5  # a boot loader takes any byte for the start of an upload, so say nothing meanwhile
_GREETING_S = 5.0
_SYNC_S = 0.5
_LONGEST_SYNC_S = 4.0
_SLOWEST_TRIP_S = 0.010
_ON_THE_LINE_S = 0.0005
_TIMELY_S = 0.002
_MOST_USB_S = 0.0005
_PING_S = 0.1
_UNANSWERED_S = 1.0
_UNPOLLED_S = 60.0

_REFUSALS = {wire.LATE: "late", wire.BUSY: "busy", wire.INVALID: "invalid"}
_CUTS = {
    wire.SILENCE: "heard nothing from this computer for half a second. Lighten the computer's load",
    wire.TOO_LONG: f"had an output on for over {LONGEST_ON_S:g} s. Ask for a shorter time",
}


class ArduinoBoard:
    """A Board whose pulses are timed, and whose edges are stamped, by the Arduino itself.

    It has no thread: `poll` keeps the board awake, so a loop that hangs leaves the outputs low.
    `refused` counts the commands that the board dropped, by reason. `input_overruns` counts the
    times that edges came too fast to report them all.
    """

    def __init__(
        self,
        port: str,
        outputs: Sequence[Pin],
        inputs: Sequence[Pin],
        clock: Clock,
        pwm: Pin | None = None,
    ) -> None:
        self._path, self._clock = port, clock
        self._numbers = {pin: wire.pin_number(pin) for pin in outputs}
        self._outputs = {number: pin for pin, number in self._numbers.items()}
        self._inputs, self._has_pwm = list(inputs), pwm is not None
        self._configure = _configuration(list(self._numbers), inputs, pwm)
        self._port: Port | None = None
        self.refused: Counter[str] = Counter()
        self.input_overruns = 0
        self._ends: list[End] = []
        self._forget()

    def _forget(self) -> None:
        """Drop all that was known of the last connection."""
        self._failure: DeviceError | None = None
        self._unframer = wire.Unframer()
        self._unread: list[bytes] = []
        self._sequence = self._levels = self._ping_id = 0
        self._ticks: int | None = None
        self._edges: list[Edge] = []
        # The ceramic resonators of these boards are off by up to 0.5 %, and wander as they warm.
        self._clocks = ClockMap(
            window_s=10, min_span_s=_SYNC_S / 2, max_drift=0.015, late_reads=True
        )
        self._pings: dict[int, float] = {}
        self._first_pings: list[tuple[float, float]] = []
        self._pinged_s = self._edge_s = self._line_free_s = -math.inf
        self._waiting_since_s: float | None = None
        self._usb_s = 0.0
        self._settled = False

    def open(self) -> None:
        """Wait out the board's reset, check its version, claim the pins and map its clock."""
        self.close()
        self._forget()
        port = Port(self._path)
        try:
            self._handshake(port)
            self._synchronise(port)
        except BaseException:
            port.close()
            raise
        now_s = self._edge_s = self._clock.now_s()
        self._edges = [
            Edge(pin, bool(self._levels >> bit & 1), now_s) for bit, pin in enumerate(self._inputs)
        ]
        self._port = port

    def pulse(
        self,
        pins: Pin | tuple[Pin, ...],
        width_s: float,
        count: int = 1,
        period_s: float = 0.0,
        deadline_s: float = math.inf,
    ) -> None:
        """Raise the pins now. If the board does so, `poll` soon gives the time of each pulse.

        The board drops an order after MAX_LATE_S, whatever its deadline.
        """
        port, width = self._live(), self._width(width_s)
        first, *others = map(self._number, as_group(pins))
        period = self._period(width_s, count, period_s)
        sent = self._ticks_at(self._clock.now_s())
        if count == 1 and not others:  # a shorter frame, which arrives sooner
            self._send(port, wire.command(wire.PULSE, first, sent, width))
        else:
            masks = wire.port_masks(others)
            self._send(port, wire.command(wire.TRAIN, first, sent, width, *masks, period, count))

    def cut(self, pin: Pin) -> None:
        self._send(self._live(), wire.command(wire.END, self._number(pin)))

    def ended(self) -> list[End]:
        ends, self._ends = self._ends, []
        return ends

    def set_level(self, level: float) -> None:
        """Set the PWM duty, 0 to 1. Set it again within LONGEST_ON_S, or the board is at fault."""
        port = self._live()
        if not self._has_pwm:
            raise SetupError("The Arduino has no PWM output. Give it one: pin 3, 5, 6 or 11.")
        if not 0 <= level <= 1:
            raise SetupError(f"A PWM level cannot be {level:g}. Give 0 to 1.")
        sent = self._ticks_at(self._clock.now_s())
        self._send(port, wire.command(wire.LEVEL, sent, round(level * wire.FULL_LEVEL)))

    def poll(self) -> list[Edge]:
        """Return input edges, and the start of each pulse. Call it at least every 50 ms."""
        port = self._live()
        try:
            self._serve(port, _PING_S)
        except DeviceError as error:
            self._failure = error
            if not self._edges:  # pulses that did fire are told first, and the failure next time
                raise
        edges, self._edges = self._edges, []
        return edges

    def close(self) -> None:
        """Lower the outputs. They stay driven low while the board has power."""
        port, self._port = self._port, None
        if port is not None:
            port.close(wire.command(wire.STOP))

    def _live(self) -> Port:
        port = self._port
        if self._failure or port is None:
            raise self._failure or self._error("is not open.")
        return port

    def _send(self, port: Port, frame: bytes) -> None:
        """Write, and note when the frame will be through: one may queue behind another."""
        start_s = max(self._clock.now_s(), self._line_free_s)
        port.write(frame)
        self._line_free_s = start_s + len(frame) * wire.BYTE_S

    def _error(self, text: str) -> DeviceError:
        return DeviceError(f"The Arduino on {self._path} {text}")

    def _number(self, pin: Pin) -> int:
        if pin not in self._numbers:
            raise SetupError(f"Arduino pin {pin} is not one of the outputs. Add it to them.")
        return self._numbers[pin]

    def _width(self, width_s: float) -> int:
        if not _SHORTEST_S <= width_s <= LONGEST_ON_S:
            raise SetupError(
                f"A pulse cannot last {1000 * width_s:g} ms. "
                f"Give {1000 * _SHORTEST_S:g} ms to {LONGEST_ON_S:g} s."
            )
        return max(self._ticks_in(width_s), round(_SHORTEST_S * wire.TICKS_PER_S))

    def _period(self, width_s: float, count: int, period_s: float) -> int:
        if count == 1:
            return 0
        if not 1 <= count <= 0xFFFF:
            raise SetupError("A train must have 1 to 65535 pulses.")
        if not max(_SHORTEST_PERIOD_S, width_s + 2 * _SHORTEST_S) <= period_s <= _LONGEST_PERIOD_S:
            raise SetupError(
                f"A train cannot have a period of {period_s:g} s. Give {_SHORTEST_PERIOD_S:g} to "
                f"{_LONGEST_PERIOD_S:g} s, and {2000 * _SHORTEST_S:g} ms or more over the width."
            )
        return self._ticks_in(period_s)

    def _ticks_in(self, duration_s: float) -> int:
        return round(duration_s * (1 + self._clocks.drift) * wire.TICKS_PER_S)

    def _ticks_at(self, host_s: float) -> int:
        return round(self._clocks.to_device_s(host_s - self._usb_s) * wire.TICKS_PER_S) % wire.WRAP

    def _device_s(self, ticks: int) -> float:
        """Undo the wrap: a stamp is never far from the one before."""
        last, half = ticks if self._ticks is None else self._ticks, wire.WRAP // 2
        self._ticks = last + (ticks - last + half) % wire.WRAP - half
        return self._ticks / wire.TICKS_PER_S

    def _host_s(self, ticks: int) -> float:
        return self._clocks.to_host_s(self._device_s(ticks)) + self._usb_s

    def _handshake(self, port: Port) -> None:
        opened_s = self._clock.now_s()
        ask_s, configured = opened_s + _BOOT_S, False
        while True:
            now_s = self._clock.now_s()
            reports = self._unframer.feed(port.read())
            for index, report in enumerate(reports):
                if report[0] == wire.HELLO and report[2:-1] == wire.NAME:
                    self._check_version(report[-1])
                    port.write(self._configure)
                    ask_s, configured = max(ask_s, now_s + 1), True
                elif report[0] == wire.READY and len(report) == 2 and configured:
                    self._sequence, self._unread = report[1], reports[index + 1 :]
                    return
            if now_s > opened_s + _GREETING_S:
                raise self._error(
                    f"does not answer. Load the firmware with: pupilbox flash --port {self._path}"
                )
            if now_s >= ask_s:  # not every board resets when its port is opened
                port.write(wire.command(wire.STOP))
                ask_s = now_s + 1
            self._clock.sleep(0.02)

    def _check_version(self, version: int) -> None:
        if version != wire.VERSION:
            raise SetupError(
                f"The Arduino on {self._path} speaks protocol {version}, and this pupilbox speaks "
                f"{wire.VERSION}. Load the matching firmware: pupilbox flash --port {self._path}"
            )

    def _synchronise(self, port: Port) -> None:
        """Ping often and read promptly, which shows the drift and how long the line takes."""
        start_s = self._clock.now_s()
        while (taken_s := self._clock.now_s() - start_s) < _SYNC_S or not self._pings_agree():
            if taken_s > _LONGEST_SYNC_S:
                raise self._error(
                    "answers too unevenly to time pulses. Lighten the computer's load, and plug "
                    "the board straight into it."
                )
            self._serve(port, 0.02)
            self._clock.sleep(0.0005 if self._pings else 0.005)
        trip_s = self._clocks.round_trip_s
        if trip_s > _SLOWEST_TRIP_S:
            raise self._error(
                f"takes {1000 * trip_s:.0f} ms to answer, too long to time pulses. "
                "Plug it straight into the computer."
            )
        # Bridges hold back answers but not commands, so a long trip is not split evenly.
        answer_s = len(wire.frame(bytes(2 + wire.STAMP.size))) * wire.BYTE_S
        self._usb_s = min(_MOST_USB_S, max(0.0, trip_s - answer_s) / 2)
        self._settled = True

    def _pings_agree(self) -> bool:
        """Say whether many pings, early and late, lie on the clocks' line. Any two would."""
        on_line = [
            self._clocks.to_host_s(device_s) - sent_s < _ON_THE_LINE_S
            for sent_s, device_s in self._first_pings
        ]
        third = len(on_line) // 3
        return sum(on_line) >= 8 and min(sum(on_line[:third]), sum(on_line[-third:])) >= 3

    def _serve(self, port: Port, ping_every_s: float) -> None:
        now_s = self._clock.now_s()  # before reading: a pause here must not look like the board's
        if self._settled and now_s > self._pinged_s + _UNPOLLED_S:
            raise self._error("was left alone for so long that its clock is no longer known.")
        reports, self._unread = self._unread + self._unframer.feed(port.read()), []
        failures = [failure for report in reports if (failure := self._take(report))]
        if failures:
            raise self._error(failures[0])
        if self._waiting_since_s is not None and now_s > self._waiting_since_s + _UNANSWERED_S:
            raise self._error("has stopped answering in time. Check its USB cable and its power.")
        if now_s >= self._pinged_s + ping_every_s:
            self._ping(port)

    def _ping(self, port: Port) -> None:
        self._ping_id = (self._ping_id + 1) % 256
        now_s = self._clock.now_s()
        self._send(port, wire.command(wire.PING, self._ping_id))
        if self._waiting_since_s is None:
            self._waiting_since_s = now_s
        else:  # time in which the host itself asked nothing is not held against the board
            self._waiting_since_s += max(0.0, now_s - self._pinged_s - 2 * _PING_S)
        self._pinged_s = now_s
        self._pings[self._ping_id] = self._line_free_s

    def _take(self, report: bytes) -> str:
        """Act on one report. Return what went wrong, if anything did."""
        kind, body = report[0], report[2:]
        if kind == wire.HELLO:
            return "has reset. Check its USB cable and its power."
        expected = (self._sequence + 1) % 256
        self._sequence = report[1] if len(report) > 1 else expected
        whole = len(body) % wire.STAMP.size == 0
        for what, ticks in wire.STAMP.iter_unpack(body) if whole else ():
            if kind == wire.PONG and what in self._pings:
                self._take_pong(self._pings.pop(what), self._device_s(ticks))
            elif kind == wire.BEGAN and what in self._outputs and self._settled:
                self._edges.append(Edge(self._outputs[what], True, self._host_s(ticks)))
            elif kind == wire.EDGES:
                self._take_levels(what, ticks)
        if kind == wire.ENDED and len(body) == wire.ENDED_BODY.size and self._settled:
            self._take_end(*wire.ENDED_BODY.unpack(body))
        if kind == wire.REFUSED and len(body) == 2:
            self.refused[_REFUSALS.get(body[1], "invalid")] += 1
        if kind == wire.CUT and body and body[0] in _CUTS:
            return f"lowered its outputs: it {_CUTS[body[0]]}."
        if self._sequence != expected:
            return "sent reports that were lost, so a pulse may be unlogged. Check its USB cable."
        return ""

    def _take_pong(self, sent_s: float, device_s: float) -> None:
        if not self._settled:
            self._first_pings.append((sent_s, device_s))
        # A line that stays slow must not teach the map that late is on time.
        if not self._settled or self._clocks.to_host_s(device_s) - sent_s < _TIMELY_S:
            self._clocks.add(sent_s, device_s, self._clock.now_s())
            self._waiting_since_s = None

    def _take_end(self, number: int, rise: int, fall: int, pulses: int, cut: bool) -> None:
        if number in self._outputs:
            duration_s = (fall - rise) % wire.WRAP / wire.TICKS_PER_S / (1 + self._clocks.drift)
            rose_s = self._host_s(fall) - duration_s
            self._ends.append(End(self._outputs[number], rose_s, duration_s, pulses, cut))

    def _take_levels(self, levels: int, ticks: int) -> None:
        changed, self._levels = levels ^ self._levels, levels
        if not self._settled:
            return
        self.input_overruns += bool(levels & wire.EDGES_LOST)
        self._edge_s = max(self._edge_s, self._host_s(ticks))  # a new fit must not reorder edges
        for bit, pin in enumerate(self._inputs):
            if changed >> bit & 1:
                self._edges.append(Edge(pin, bool(levels >> bit & 1), self._edge_s))


def _configuration(outputs: Sequence[Pin], inputs: Sequence[Pin], pwm: Pin | None) -> bytes:
    """Return the command that claims these pins, or say why the board could not."""
    slots: list[int] = []
    for role, pins, most in (
        ("outputs", outputs, wire.MOST_OUTPUTS),
        ("inputs", inputs, wire.MOST_INPUTS),
        ("PWM output", [] if pwm is None else [pwm], 1),
    ):
        if len(pins) > most:
            raise SetupError(f"The Arduino has at most {most} {role}, not {len(pins)}. Use fewer.")
        slots += [*map(wire.pin_number, pins), *[0] * (most - len(pins))]
    for pin in (*outputs, *inputs):
        if slots.count(wire.pin_number(pin)) > 1:
            raise SetupError(f"Arduino pin {pin} is given two jobs. Move one to another pin.")
    if pwm is not None and slots[-1] not in wire.PWM_PINS:
        raise SetupError(f"Arduino pin {pwm} cannot be the PWM output. Use 3, 5, 6 or 11.")
    return wire.command(wire.CONFIGURE, *slots, round(MAX_LATE_S * wire.TICKS_PER_S))
