"""Refuses a click that arrives late or out of order, where it would start something."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator

from flask import Flask, Response, abort, request

from hw.clock import Clock

_HEADER = "Pupilbox-Time"
_STARTING = ("arm", "fire", "light_start")
_OLDEST_S = 5.0


class Freshness:
    """Each reply carries the box's time, and the page sends back the last one that it saw."""

    def __init__(self, app: Flask, clock: Clock) -> None:
        self._clock, self._switching = clock, threading.Lock()
        self._disarmed_s = -math.inf
        app.after_request(self._stamp)

    def _stamp(self, response: Response) -> Response:
        response.headers[_HEADER] = repr(float(self._clock.now_s()))
        return response

    @contextlib.contextmanager
    def checked(self, command: str) -> Iterator[None]:
        """Carry out the block if the command is in time. A script that sends no time always is."""
        with self._switching if command in ("arm", "disarm") else contextlib.nullcontext():
            now_s = self._clock.now_s()
            seen_s = request.headers.get(_HEADER, now_s, float)
            if command in _STARTING and not abs(now_s - seen_s) <= _OLDEST_S:
                abort(409, "That reached the box too late, so it was not done. Try again.")
            if command == "arm" and seen_s < self._disarmed_s:
                abort(409, "The box was disarmed just after that, so it stays so.")
            if command == "disarm":
                self._disarmed_s = now_s
            yield
