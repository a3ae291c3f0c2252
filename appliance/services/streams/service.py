"""Runs the streams that the rig file asks for."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from appliance.daemon.daemon import Daemon
from hw.errors import require


@contextlib.contextmanager
def attach(daemon: Daemon) -> Iterator[None]:
    """Serve until the block ends. Each stream's counts are under `streams` in the status."""
    settings = daemon.rig.streams
    parts: dict[str, Callable[[], dict[str, Any]]] = {}
    with contextlib.ExitStack() as running:
        if settings and settings.zmq:
            require("zmq", "zmq")
            require("msgpack", "zmq")
            from appliance.services.streams.pupil_server import serve_zmq

            parts["zmq"] = running.enter_context(serve_zmq(daemon, settings.zmq, settings.eye))
        if settings and settings.lsl:
            from appliance.services.streams.lsl import serve_lsl

            parts["lsl"] = running.enter_context(serve_lsl(daemon, settings.lsl, settings.eye))
        daemon.status_parts["streams"] = lambda: {name: part() for name, part in parts.items()}
        yield
