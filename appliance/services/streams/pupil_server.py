"""The three ZeroMQ sockets that make the box look like Pupil Capture."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import zmq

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
        publisher = Publisher(daemon, outward, relay, int(eye == "left"), settings.frames)
        inward.subscribe(b"")
        wanted = settings.port
        port = _bind(requests, settings.bind, wanted)
        # Steady ports pass a firewall, and let subscribers carry on after the box restarts.
        ports = {
            "SUB_PORT": _bind(outward, settings.bind, wanted and wanted + 1, 0),
            "PUB_PORT": _bind(inward, settings.bind, wanted and wanted + 2, 0),
        }
        remote = Remote(daemon, publisher, settings.allow, ports)
        poller = zmq.Poller()
        poller.register(requests, zmq.POLLIN)
        poller.register(inward, zmq.POLLIN)

        def answer() -> None:
            ready = dict(poller.poll(round(1000 * WAIT_S)))
            if inward in ready:
                remote.answer(inward.recv_multipart())
            if requests in ready:
                frames, reply = requests.recv_multipart(), "Refused: the box failed. See its log."
                try:
                    reply = remote.answer(frames)
                finally:  # without a reply the client, and this socket, would wait for ever
                    requests.send(reply.encode(errors="replace"))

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
