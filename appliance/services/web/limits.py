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
    """The open pages. One that stops asking gives up its place."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._heard_s: dict[str, float] = {}

    def present(self) -> dict[str, float]:
        """Return when each was last heard."""
        since_s = self._clock.now_s() - _GONE_S
        return {who: heard_s for who, heard_s in self._heard_s.copy().items() if heard_s > since_s}

    def admit(self, viewer: str, most: int) -> bool:
        """Note a request, and say whether there is a place for its sender."""
        with self._lock:
            self._heard_s = self.present()
            if admitted := viewer in self._heard_s or len(self._heard_s) < most:
                self._heard_s[viewer] = self._clock.now_s()
            return admitted

    def forget(self, viewer: str) -> None:
        with self._lock:
            self._heard_s.pop(viewer, None)
