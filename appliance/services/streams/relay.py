"""Hands samples and events from the loop to a stream's own thread."""

from __future__ import annotations

import contextlib
import socket

from appliance.core.events import Event
from appliance.core.workers import Mailbox
from appliance.vision.observation import Observation

WAIT_S = 0.1
_WAITING = 2000


class Relay:
    """A listener whose socket `ready` becomes readable when something waits, so nobody polls."""

    def __init__(self) -> None:
        self.samples: Mailbox[Observation] = Mailbox(_WAITING)
        self.events: Mailbox[Event] = Mailbox(_WAITING)
        self.pictured: Observation | None = None
        """The newest sample with a picture. The queue holds none, since they are large."""
        self.wanted = True
        """False while nobody listens, which spares the loop even the wake-up."""
        self.ready, self._waker = socket.socketpair()
        self.ready.setblocking(False)
        self._waker.setblocking(False)

    @property
    def lost(self) -> int:
        return self.samples.lost + self.events.lost

    def on_sample(self, observation: Observation) -> None:
        if self.wanted:
            if observation.image is not None:
                self.pictured = seen = observation
                observation = Observation(seen.sample, seen.measurement, None, seen.extra)
            self.samples.put(observation)
            self.wake()

    def on_event(self, event: Event) -> None:
        if self.wanted and event.kind != "ended":  # no stream tells of a planned end
            self.events.put(event)
            self.wake()

    def wake(self) -> None:
        with contextlib.suppress(OSError):  # full, so the reader is being woken already
            self._waker.send(b"!")

    def clear_wake(self) -> None:
        """Call before emptying the queues."""
        with contextlib.suppress(OSError):
            self.ready.recv(4096)

    def close(self) -> None:
        self.wanted = False
        self.ready.close()
        self._waker.close()
