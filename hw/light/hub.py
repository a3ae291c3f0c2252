"""The link to a Ledmotive Light Hub: login, time-outs, and what counts as a failure."""

from __future__ import annotations

import contextlib
import threading
from typing import Any

from hw.errors import DeviceError, require

PORT = 8181
SILENT_S = 2.5
"""How long the hub may say nothing, while the light should go dark, before the user is told."""
_CONNECT_S = 3.0
_LOGGED_OUT = (301, 302, 303, 307, 401, 403)


class HubSilentError(DeviceError):
    """No reply came. The hub may yet carry out the request."""


class _RefusedError(DeviceError):
    """The hub said no, so the request had no effect and can be sent again."""


class HubLink:
    """The HTTP connection to one hub.

    Sends one request at a time, as the hub queues them anyway. Never call it from the loop.
    """

    def __init__(
        self,
        host: str,
        port: int = PORT,
        username: str = "admin",
        password: str = "",
        timeout_s: float = 8.0,
    ) -> None:
        self._requests = require("requests", "light")
        self.name = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._credentials = {"username": username, "password": password}
        self._timeout_s = timeout_s
        self._session = self._requests.Session()
        self._session.trust_env = False  # a proxy must see neither the password nor the commands
        self._lock = threading.RLock()
        self._logged_in = False
        self.answers = 0

    def send(self, method: str, path: str, **body: Any) -> dict[str, Any]:
        """Return the reply, logging in first or again as needed. Raises DeviceError."""
        with self._lock:
            if self._logged_in:
                # How a hub words an expired login is unknown, so any refusal earns one new login.
                with contextlib.suppress(_RefusedError):
                    return self._exchange(method, path, **body)
            self._login()
            return self._exchange(method, path, **body)

    def close(self) -> None:
        """Log out, if the hub still answers."""
        with self._lock:
            if self._logged_in:
                with contextlib.suppress(DeviceError):
                    self._exchange("POST", "logout")
            self._logged_in = False
            self._session.close()

    def _login(self) -> None:
        self._logged_in = False
        self._session.cookies.clear()
        try:
            self._exchange("POST", "login", json=self._credentials)
        except _RefusedError:
            # Its own words are left out, since they might quote the password.
            raise DeviceError(
                f"The Light Hub at {self.name} refused the login. Check light.username, and the "
                "password in light.password_file or light.password_env."
            ) from None
        self._logged_in = True

    def _exchange(self, method: str, path: str, **body: Any) -> dict[str, Any]:
        what = path.rpartition("/")[2]
        try:
            reply = self._session.request(
                method,
                f"http://{self.name}/api/{path}",
                timeout=(_CONNECT_S, self._timeout_s * (4 if "files" in body else 1)),
                allow_redirects=False,
                **body,
            )
        except self._requests.RequestException as error:
            self._logged_in = False
            slow = isinstance(error, self._requests.ReadTimeout)
            raise HubSilentError(
                f"The Light Hub at {self.name} "
                f"{'did not answer in time' if slow else 'cannot be reached'}. "
                "Check its power and cable, and light.host and light.port."
            ) from error
        try:
            answer = reply.json()
        except (ValueError, RecursionError):
            answer = None
        failed = f"The Light Hub at {self.name} failed at {what} (HTTP {reply.status_code})"
        if isinstance(answer, dict) and "error" in answer:
            raise _RefusedError(f"{failed}: {answer['error']!s:.200}.")
        if reply.status_code in _LOGGED_OUT:
            raise _RefusedError(f"{failed}: it wants a login.")
        if not 200 <= reply.status_code < 300 or not isinstance(answer, dict):
            raise DeviceError(f"{failed}. Check light.port, or restart the hub.")
        self.answers += path != "login"
        return answer
