"""Work a pupilbox from the stimulus PC. Copy this file next to your experiment.

It needs only Python 3.8 or later.

    box = Box("192.168.7.2:8750", token="...")
    box.record_start(id="p01")
    box.arm()
    if box.request("peak", timeout_s=10, trial=1)["fired"]:
        show_stimulus()
        box.mark("grating", trial=1, contrast=0.3)
    box.record_stop()
"""

from __future__ import annotations

import http.client
import json
import select
import time
from typing import Any
from urllib.parse import urlsplit

_PORT = 8750
_PATIENCE_S = 10.0


class BoxError(RuntimeError):
    """The box refused a command, or did not answer. The message says why."""


class Pending:
    """A command whose reply has yet to be read. Closing its connection withdraws a request."""

    def __init__(self, link: http.client.HTTPConnection, patience_s: float) -> None:
        self._link, self._until_s = link, time.monotonic() + patience_s
        self._reply: dict[str, Any] | None = None

    def poll(self) -> dict[str, Any] | None:
        """Return the reply if it has come, and otherwise None. Call it once for each frame."""
        socket = self._link.sock
        silent = socket is not None and not select.select([socket], [], [], 0)[0]
        return None if silent and time.monotonic() < self._until_s else self.wait()

    def wait(self) -> dict[str, Any]:
        """Wait for the reply, and return it."""
        if self._reply is None:
            try:
                if self._link.sock:
                    self._link.sock.settimeout(max(0.1, self._until_s - time.monotonic()))
                with self._link.getresponse() as response:
                    status, reply = response.status, dict(json.load(response))
            except (OSError, TypeError, ValueError, http.client.HTTPException) as error:
                raise BoxError(f"The box gave no answer ({error}). Is it running?") from None
            finally:
                self.close()
            if status != http.client.OK:
                raise BoxError(reply.get("error", f"The box answered with the status {status}."))
            self._reply = reply
        return self._reply

    def close(self) -> None:
        """Hang up. The box then withdraws the request, if it still waits."""
        self._link.close()


class Box:
    """A box at HOST or HOST:PORT. From another computer, give the text of its token file."""

    def __init__(self, address: str = "localhost", token: str | None = None) -> None:
        url = urlsplit(address if "//" in address else f"//{address}")
        self._host, self._port = url.hostname or "localhost", url.port or _PORT
        self._headers = {"Content-Type": "application/json"}
        if token:
            self._headers["Authorization"] = f"Bearer {token.strip()}"

    def request(self, kind: str, timeout_s: float, trial: object = None) -> dict[str, Any]:
        """Ask for one trigger, and wait for it.

        In the reply, `fired` says whether it fired, and `outcome` is fired, sham, block, timeout,
        cancelled or disarmed. `age_ms` is the time since the eye was photographed.
        """
        return self.start_request(kind, timeout_s, trial).wait()

    def start_request(self, kind: str, timeout_s: float, trial: object = None) -> Pending:
        """Ask for one trigger, and return at once, so that you can go on drawing."""
        asked = {"kind": kind, "timeout_s": timeout_s, "trial": trial}
        return self._send("POST", "commands/request", asked, timeout_s + _PATIENCE_S)

    def cancel(self) -> bool:
        """Withdraw the request that waits, and say whether there was one."""
        return bool(self.call("cancel")["cancelled"])

    def mark(self, label: str, at_s: float | None = None, **fields: object) -> dict[str, Any]:
        """Log a marker now, or at an earlier reading of `time.perf_counter()`.

        In an analysis the label is the condition, and each field is a column.
        """
        return self._send(
            "POST", "commands/mark", {"text": label, "fields": fields}, at_s=at_s
        ).wait()

    def arm(self) -> None:
        """Let the box take requests and fire. Its blocks count from now."""
        self.call("arm")

    def disarm(self) -> None:
        """Stop all triggers, and withdraw any request."""
        self.call("disarm")

    def record_start(self, name: str | None = None, **subject: object) -> str:
        """Start a recording, and return its folder on the box. Give id, species, sex and age."""
        return str(
            self.call("record_start", name=name or subject.get("id"), **subject)["recording"]
        )

    def record_stop(self) -> dict[str, Any]:
        """Disarm and finish the recording. `complete` in the reply says whether it is whole."""
        return self.call("record_stop")

    def status(self) -> dict[str, Any]:
        """Return the box's state: `armed`, `recording`, `block`, `faults` and more."""
        return self._send("GET", "status", None).wait()

    def call(self, command: str, **arguments: object) -> dict[str, Any]:
        """Carry out any command of the box's page."""
        return self._send("POST", f"commands/{command}", arguments).wait()

    def _send(
        self,
        method: str,
        route: str,
        body: dict[str, Any] | None,
        patience_s: float = _PATIENCE_S,
        at_s: float | None = None,
    ) -> Pending:
        link = http.client.HTTPConnection(self._host, self._port, timeout=_PATIENCE_S)
        try:
            link.connect()
            if body is not None and at_s is not None:  # now, so that connecting takes none of it
                body["ago_s"] = time.perf_counter() - at_s
            data = None if body is None else json.dumps(body, default=_plain).encode()
            link.request(method, f"/api/{route}", data, self._headers)
        except OSError as error:
            link.close()
            raise BoxError(
                f"No box answers at {self._host}:{self._port} ({error}). Check that it runs, "
                "and page.host in its rig file."
            ) from None
        return Pending(link, patience_s)


def _plain(value: Any) -> Any:
    """Return NumPy's numbers and arrays as Python's, and anything else as text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
