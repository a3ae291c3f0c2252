"""Hands samples and events from the loop to a stream's own thread."""

from __future__ import annotations

import contextlib
import logging
import socket
import threading
from collections.abc import Callable, Iterator

from appliance.core.events import Event
from appliance.core.workers import Mailbox
from appliance.vision.observation import Observation

WAIT_S = 0.1
_WAITING = 2000
_log = logging.getLogger(__name__)


class Relay:
    """A listener. Its `bell` becomes readable when something waits, so nobody has to poll."""

    def __init__(self) -> None:
        self.samples: Mailbox[Observation] = Mailbox(_WAITING)
        self.events: Mailbox[Event] = Mailbox(_WAITING)
        self.pictured: Observation | None = None
        """The newest sample with a picture. The queue holds none, since they are large."""
        self.wanted = True
        """False while nobody listens, which spares the loop even the bell."""
        self.bell, self._clapper = socket.socketpair()
        self.bell.setblocking(False)
        self._clapper.setblocking(False)

    @property
    def lost(self) -> int:
        return self.samples.lost + self.events.lost

    def on_sample(self, observation: Observation) -> None:
        if self.wanted:
            if observation.image is not None:
                self.pictured = seen = observation
                observation = Observation(seen.sample, seen.measurement, None, seen.extra)
            self.samples.put(observation)
            self.ring()

    def on_event(self, event: Event) -> None:
        if self.wanted:
            self.events.put(event)
            self.ring()

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # full, so it is ringing already
            self._clapper.send(b"!")

    def hush(self) -> None:
        """Call before emptying the queues."""
        with contextlib.suppress(OSError):
            self.bell.recv(4096)

    def close(self) -> None:
        self.wanted = False
        self.bell.close()
        self._clapper.close()


@contextlib.contextmanager
def serving(name: str, turn: Callable[[], None]) -> Iterator[None]:
    """Call `turn` again and again on a thread, and once more at the end. It waits up to WAIT_S."""
    stopping = threading.Event()

    def run() -> None:
        last = False
        while not last:
            last = stopping.is_set()
            try:
                turn()
            except Exception:  # one bad item must not silence a stream for good
                _log.exception("The %s failed", name)
                stopping.wait(WAIT_S)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
