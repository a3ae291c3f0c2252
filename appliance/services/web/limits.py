"""How much the page may ask of the box."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

from flask import abort

from hw.clock import Clock

REQUEST_BYTES = 1 << 16
CONNECTIONS = 100
VIEWERS = 8
DOWNLOADS = 2
SLOW_REQUESTS = 4
THREADS = DOWNLOADS + SLOW_REQUESTS + 2  # so a stalled disk leaves threads for status and disarm
_GONE_S = 5.0


class Slots:
    """Refuses work when `count` pieces of it are under way. Nothing queues."""

    def __init__(self, count: int, refusal: str) -> None:
        self._free, self._refusal = threading.BoundedSemaphore(count), refusal

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        if not self._free.acquire(blocking=False):
            abort(429, self._refusal)
        try:
            yield
        finally:
            self._free.release()


class Viewers:
    """Who is watching the live eye and trace. One who stops asking gives up the place."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._heard_s: dict[str, float] = {}

    def admit(self, viewer: str) -> None:
        with self._lock:
            now_s = self._clock.now_s()
            self._heard_s = {who: s for who, s in self._heard_s.items() if now_s - s < _GONE_S}
            if viewer not in self._heard_s and len(self._heard_s) >= VIEWERS:
                abort(429, f"{VIEWERS} pages already show the eye and the trace. Close one.")
            self._heard_s[viewer] = now_s
