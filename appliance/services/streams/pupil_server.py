"""The three ZeroMQ sockets that make the box look like Pupil Capture."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from appliance.config.streams import ZmqSettings
from appliance.core.errors import AddressError
from appliance.core.workers import Worker
from appliance.daemon.daemon import Daemon
from appliance.services.streams.publisher import Publisher
from appliance.services.streams.relay import WAIT_S, Relay
from appliance.services.streams.remote import Remote

_HANG_UP_BYTES = 1 << 18  # a client that sends more is cut off before it is read
_WAITING_REQUESTS = 100
_LINGER_MS = 100


def _bind(socket: zmq.Socket[bytes], address: str, *ports: int) -> int:
    """Listen on the first port that is free, and return it. Port 0 is any."""
    socket.maxmsgsize, socket.rcvhwm = _HANG_UP_BYTES, _WAITING_REQUESTS
    for port in ports:
        try:
            socket.bind(f"tcp://{address}:{port or '*'}")
            return int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        except zmq.ZMQError as error:
            failure = error
    advice = "Stop the program that has the port, or change streams.zmq.port."
    if failure.errno != zmq.EADDRINUSE:
        advice = "Set streams.zmq.bind to an address of this box, and a port above 1023."
    reason = zmq.strerror(failure.errno or 0)
    raise AddressError(f"ZeroMQ cannot listen on {address}:{ports[0]} ({reason}). {advice}")


class _Connections:
    """Tells which clients of one socket have hung up, which ZeroMQ itself hides."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self.news = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._closed: dict[int, threading.Event] = {}

    def update(self) -> None:
        while self.news.poll(0):
            change = recv_monitor_message(self.news)
            if closed := self._closed.pop(change["value"], None):
                closed.set()
            if change["event"] == zmq.EVENT_ACCEPTED:
                self._closed[change["value"]] = threading.Event()

    def receive(self) -> tuple[list[bytes], Callable[[], bool]]:
        """Return the next message, and what says whether its connection has closed."""
        frames = self._socket.recv_multipart(copy=False)
        self.update()
        closed = self._closed.get(frames[-1].get(zmq.SRCFD))
        return [frame.bytes for frame in frames], closed.is_set if closed else lambda: True


@contextlib.contextmanager
def serve_zmq(
    daemon: Daemon, settings: ZmqSettings, eye: str
) -> Iterator[Callable[[], dict[str, Any]]]:
    """Serve until the block ends. Yields what gives the status."""
    with contextlib.ExitStack() as running:
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        running.callback(context.destroy, _LINGER_MS)
        requests, outward, inward = (context.socket(kind) for kind in (zmq.REP, zmq.XPUB, zmq.SUB))
        relay = running.enter_context(contextlib.closing(Relay()))
        publisher = Publisher(daemon, outward, relay, int(eye == "left"), settings)
        inward.subscribe(b"")
        askers, senders = _Connections(requests), _Connections(inward)
        wanted = settings.port
        port = _bind(requests, settings.bind, wanted)
        # Steady ports pass a firewall, and let subscribers carry on after the box restarts.
        ports = {
            "SUB_PORT": _bind(outward, settings.bind, wanted and wanted + 1, 0),
            "PUB_PORT": _bind(inward, settings.bind, wanted and wanted + 2, 0),
        }
        remote = Remote(daemon, publisher, settings.allow, ports)
        poller = zmq.Poller()
        for socket in (requests, inward, askers.news, senders.news):
            poller.register(socket, zmq.POLLIN)

        def answer() -> None:
            ready = dict(poller.poll(round(1000 * WAIT_S)))
            if inward in ready:
                remote.answer(*senders.receive())
            if requests in ready:
                message, reply = askers.receive(), "Refused: the box failed. See its log."
                try:
                    reply = remote.answer(*message)
                finally:  # without a reply the client, and this socket, would wait for ever
                    requests.send(reply.encode(errors="replace"))
            askers.update()
            senders.update()
            daemon.trials.check_client()

        running.enter_context(Worker("ZeroMQ publisher", publisher.turn))
        running.enter_context(Worker("Pupil Remote", answer))
        daemon.listen(relay)
        running.callback(daemon.ignore, relay)
        yield lambda: {
            "address": settings.bind,
            "port": port,
            "subscriptions": len(publisher.topics),
            "sent": publisher.sent,
            "lost": publisher.lost,
            "overflows": publisher.overflows,
            "markers": remote.markers,
            "refused": remote.refused,
        }
