"""Serves the page from its own threads."""

from __future__ import annotations

import errno
import logging
import socket
import threading
from typing import Any

from flask import Flask
from waitress import wasyncore
from waitress.server import create_server

from appliance.config.page import DEFAULT_PORT
from appliance.errors import InputError

_HOST = "127.0.0.1"


class PageServer:
    """Takes its port at once, so that a busy one is known before anything is armed."""

    def __init__(self, app: Flask, port: int | None) -> None:
        try:
            listener = socket.create_server((_HOST, DEFAULT_PORT if port is None else port))
        except OSError as error:
            if port is not None:
                cause = "is in use" if error.errno == errno.EADDRINUSE else "cannot be opened"
                raise InputError(
                    f"Port {port} {cause}. Is pupilbox already running? Give another with --port."
                ) from error
            listener = socket.create_server((_HOST, 0))
        self.url = f"http://{_HOST}:{listener.getsockname()[1]}/"
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short queue is normal
        self._channels: dict[int, Any] = {}
        self._server: Any = create_server(
            app, self._channels, sockets=[listener], threads=2, max_request_body_size=1 << 16
        )
        self._thread = threading.Thread(target=self._server.run, name="page", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._server.task_dispatcher.shutdown(timeout=1)
        # Sockets are closed on the thread that is waiting on them.
        self._server.trigger.pull_trigger(lambda: wasyncore.close_all(self._channels))
        self._thread.join(2)
