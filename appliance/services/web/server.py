"""Serves the page from its own threads."""

from __future__ import annotations

import errno
import logging
import socket
import threading
import time
from collections import Counter
from typing import Any

from flask import Flask
from waitress.channel import HTTPChannel
from waitress.server import BaseWSGIServer, create_server

from appliance.config.page import DEFAULT_PORT
from appliance.core.errors import AddressError
from appliance.services.web import limits

_SILENT_S = 30
_FAREWELL_S = 2.5  # a hidden tab asks once a second, or a little later
_SPARE_PLACES = 10


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    wanted = (host, DEFAULT_PORT if port is None else port)
    try:
        return socket.create_server(wanted, family=family, dualstack_ipv6=host == "::")
    except (OSError, ValueError) as error:
        cause = getattr(error, "errno", None)
        if cause not in (errno.EADDRINUSE, errno.EACCES):
            raise AddressError(
                f"The page cannot listen on {host}. Set page.host in the rig file to one of this "
                "machine's addresses, or to 0.0.0.0."
            ) from error
        if port is None:
            return _listen(host, 0)
        state = "is in use" if cause == errno.EADDRINUSE else "cannot be opened"
        raise AddressError(
            f"Port {port} {state}. Is pupilbox already running? Give another with --port."
        ) from error


class _Channel(HTTPChannel):
    """A connection. If it takes one of the last places, an idle one makes room for the next."""

    def __init__(self, server: Any, *others: Any, **named: Any) -> None:
        held = list(server.active_channels.values())
        if len(held) >= limits.CONNECTIONS - _SPARE_PLACES:
            each = Counter(one.addr[0] for one in held)
            if idle := [one for one in held if not (one.requests or one.writable())]:
                min(idle, key=lambda one: (-each[one.addr[0]], one.last_activity)).will_close = True
        super().__init__(server, *others, **named)

    def check_client_disconnected(self) -> bool:  # type: ignore[override]
        """Say whether the client has hung up, for a command that keeps it waiting.

        Waitress can read ahead to learn this, but then drops the command of a client that hangs up
        at once. That might be a disarm.
        """
        link = self.socket
        try:
            return link is None or not link.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except BlockingIOError:
            return False
        except OSError:
            return True


class PageServer:
    """The page's HTTP server.

    It takes its port at once, so that a busy one is known before anything is armed.
    """

    def __init__(self, app: Flask, port: int | None) -> None:
        self._app, host = app, app.config["HOST"]
        listener = _listen(host, port)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # frees the thread of a download that nobody reads
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 2000 * _SILENT_S)
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}/"
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short queue is normal
        self._channels: dict[int, Any] = {}
        server = create_server(
            app,
            self._channels,
            sockets=[listener],
            threads=limits.THREADS,
            connection_limit=limits.CONNECTIONS,
            channel_timeout=_SILENT_S,
            cleanup_interval=5,
            max_request_header_size=limits.REQUEST_BYTES,
            max_request_body_size=limits.REQUEST_BYTES,
            outbuf_high_watermark=1 << 19,  # a download waits for its reader, and piles up nowhere
            log_socket_errors=False,
        )
        assert isinstance(server, BaseWSGIServer)
        server.channel_class = _Channel
        self._server: Any = server
        self._thread = threading.Thread(target=self._server.run, name="page", daemon=True)
        self._thread.start()

    def wait_for_viewers(self) -> None:
        """Give each open page a moment to read that the box has ended."""
        until_s = time.monotonic() + _FAREWELL_S
        while self._app.extensions["viewers"].present() and time.monotonic() < until_s:
            time.sleep(0.05)

    def close(self) -> None:
        """Stop serving, cut any download, and end a report that is being made."""
        if self._thread.is_alive():
            self._server.trigger.pull_trigger(self._close_connections)
            self._thread.join(5)
            self._server.task_dispatcher.shutdown(timeout=1)
            self._server.close()
        self._app.extensions["reports"].close()

    def _close_connections(self) -> None:
        """Close every connection. This runs on the sockets' thread, which then ends."""
        for channel in list(self._server.active_channels.values()):
            channel.handle_close()  # also wakes a download that waits for its reader
        self._channels.clear()
