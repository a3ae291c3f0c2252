"""Named outputs on a board that may come and go."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping

from appliance.daemon.faults import Faults
from hw.board import Board, Edge, Pin
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_RETRY_S = 1.0
_LOW_S = 0.001  # the least time low that still gives the next pulse an edge


class Outputs:
    """Only the loop fires and polls. A lost board is opened again on another thread."""

    def __init__(self, board: Board, pins: Mapping[str, Pin], clock: Clock, faults: Faults) -> None:
        self._board, self._pins, self._clock, self._faults = board, pins, clock, faults
        self._free_s: dict[Pin, float] = {}
        self._retry_s = -math.inf
        self._opener: threading.Thread | None = None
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

    def fire(self, output: str, width_ms: float) -> str:
        """Start a pulse and return "", or return why there was none."""
        pin, now_s = self._pins[output], self._clock.now_s()
        if not self.connected:
            return "no board"
        if now_s < self._free_s.get(pin, -math.inf):
            return "busy"
        try:
            self._board.pulse(pin, width_ms / 1000)
        except DeviceError as error:
            self._lose(error)
            return "no board"
        self._free_s[pin] = now_s + width_ms / 1000 + _LOW_S
        return ""

    def busy_for_s(self) -> float:
        """Return how long until every pulse has ended."""
        return max([0.0, *(free_s - self._clock.now_s() for free_s in self._free_s.values())])

    def poll(self) -> list[Edge]:
        """Return the board's new edges. Call it on every turn of the loop."""
        if self.connected:
            try:
                return self._board.poll()
            except DeviceError as error:
                self._lose(error)
        if self._clock.now_s() >= self._retry_s and not (self._opener and self._opener.is_alive()):
            self._opener = threading.Thread(target=self._reopen, name="board opener", daemon=True)
            if not self.connected:
                self._opener.start()
        return []

    def close(self) -> None:
        """Leave every output low."""
        if self._opener and self._opener.is_alive():
            self._opener.join()
        self.connected = False
        self._board.close()

    def _lose(self, error: Exception) -> None:
        self.connected = False
        self._faults.set("board", str(error))

    def _reopen(self) -> None:
        self._board.close()
        try:
            self._board.open()
        except (DeviceError, SetupError) as error:
            self._lose(error)
        else:
            self._free_s.clear()
            self._faults.clear("board")
            self.connected = True
        self._retry_s = self._clock.now_s() + _RETRY_S
