"""Named outputs on a board that may come and go."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from appliance.core.events import Event
from appliance.daemon.faults import Faults
from appliance.daemon.listeners import FIRED_LATE
from appliance.daemon.receipts import Receipts
from appliance.daemon.reopener import Reopener
from hw.boards.board import LOW_S, Board, Dimmer, Edge, Pin
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_SLOW_WRITE_S = 0.001
_ANSWER_S = 0.03
_RENEW_LEVEL_S = 1.0  # the board cuts a level that is left alone
_CALM_S = 5.0


class Outputs:
    """Only the loop fires and polls. A lost board is opened again on another thread."""

    def __init__(
        self,
        board: Board,
        pins: Mapping[str, Pin],
        clock: Clock,
        faults: Faults,
        post: Callable[[Event], None],
    ) -> None:
        self._board, self._pins, self._clock, self._faults = board, pins, clock, faults
        self._output_pins = set(pins.values())
        self._free_s: dict[Pin, float] = {}
        self._receipts = Receipts(post)
        self.reopener = Reopener("board opener", self._reopen, clock)
        self._reopened = False
        self._dimmer = board if isinstance(board, Dimmer) else None
        self._level: float | None = None
        self._level_s = self._overrun_s = -math.inf
        self._overruns = 0
        self.connected = False

    def open(self, wait: bool) -> None:
        """Open the board. If it is missing, raise; or with `wait`, report it and keep trying."""
        try:
            self._board.open()
            self.connected = True
        except DeviceError as error:
            if not wait:
                raise
            self._lose(error)

    def fire(self, event: Event, width_ms: float, deadline_s: float = math.inf) -> Event:
        """Start a pulse on the event's output. Return the event with what happened, and when."""
        pin, width_s = self._pins[event.output], width_ms / 1000
        now_s = self._clock.now_s()
        if not self.connected:
            return self.refuse(event, "no board")
        if now_s < self._free_s.get(pin, -math.inf):
            return self.refuse(event, "busy")
        if now_s > deadline_s:
            return self.refuse(event, "late")
        try:
            rose_s = self._board.pulse(pin, width_s)
        except DeviceError as error:
            self._lose(error)
            return self.refuse(event, "no board")
        # Nothing can stop the system from holding this thread up between the check and the
        # write. So the stamp is taken after the write, and is judged again.
        wrote_s = self._clock.now_s() if rose_s is None else rose_s
        self._free_s[pin] = wrote_s + width_s + LOW_S
        detail = event.detail
        if rose_s is not None and rose_s - now_s > _SLOW_WRITE_S:
            slow = f"slow write: the edge may be up to {1000 * (rose_s - now_s):.1f} ms earlier"
            detail = f"{detail}; {slow}" if detail else slow
        fired = replace(
            event,
            time_s=max(wrote_s, event.time_s),
            accepted=True,
            reason=FIRED_LATE if wrote_s > deadline_s else "",
            detail=detail,
        )
        return self._receipts.expect(pin, fired, now_s, deadline_s) if rose_s is None else fired

    def refuse(self, event: Event, reason: str) -> Event:
        """Return the event as not fired, now."""
        now_s = max(self._clock.now_s(), event.time_s)
        return replace(event, time_s=now_s, accepted=False, reason=reason)

    def set_level(self, level: float) -> None:
        """Set the PWM output of a board that has one, from 0 to 1."""
        level = round(255 * level) / 255  # finer steps would only fill the serial line
        now_s = self._clock.now_s()
        due = level != self._level or now_s - self._level_s > _RENEW_LEVEL_S
        if self.connected and due and self._dimmer:
            try:
                self._dimmer.set_level(level)
                self._level, self._level_s = level, now_s
            except DeviceError as error:
                self._lose(error)

    def busy_for_s(self) -> float:
        """Return how long until every pulse has ended, and the board has had time to say so."""
        left_s = (free_s - self._clock.now_s() for free_s in self._free_s.values())
        return max([_ANSWER_S * self._receipts.pending, *left_s])

    def poll(self) -> list[Edge] | None:
        """Return the inputs' new edges, or None while the board is away. Call it on every turn."""
        if not self.connected:
            if self.reopener.busy:
                return None
            if not self._reopened:
                self.reopener.try_again()
                return None
            # Taken up here, so that nothing fires before the inputs' levels are known again.
            self._reopened, self.connected, self._level = False, True, None
            self._free_s.clear()
            self._faults.clear("board")
        asked_s = self._clock.now_s()
        try:
            edges = self._board.poll()
        except DeviceError as error:
            self._lose(error)
            return None
        own = [edge for edge in edges if edge.pin in self._output_pins]
        self._receipts.take(own, asked_s)
        self._watch_overruns(asked_s)
        return [edge for edge in edges if edge.pin not in self._output_pins]

    def collect_receipts(self) -> None:
        """Once the loop has stopped, give the board time to report its last pulses."""
        if self.connected and self._receipts.pending:
            self._clock.sleep(_ANSWER_S)
            self.poll()

    def close(self) -> None:
        """Leave every output low."""
        self.reopener.wait()
        self.connected = self._reopened = False
        self._board.close()
        self._receipts.give_up()

    def _watch_overruns(self, now_s: float) -> None:
        """Each spell of lost edges gets its own start and end in the recording."""
        overruns = getattr(self._board, "input_overruns", 0)
        if overruns != self._overruns:
            self._overruns, self._overrun_s = overruns, now_s
            message = "Edges came too fast for the board's inputs, and some are lost."
            self._faults.warn("inputs", f"{message} Look for a loose or noisy input.")
        elif now_s - self._overrun_s > _CALM_S:
            self._faults.withdraw("inputs")

    def _lose(self, error: Exception) -> None:
        self.connected = False
        self._faults.set("board", str(error))
        self._receipts.give_up()

    def _reopen(self) -> None:
        self._board.close()
        try:
            self._board.open()
            self._reopened = True
        except (DeviceError, SetupError) as error:
            self._faults.set("board", str(error))
