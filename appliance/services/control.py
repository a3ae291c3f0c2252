"""Commands to a running daemon over a Unix socket: one line of JSON each way."""

from __future__ import annotations

import contextlib
import json
import os
import select
import socket
import socketserver
import tempfile
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from appliance.core.errors import InputError, RunError

Handler = Callable[..., Mapping[str, Any]]
"""Takes a command's name and arguments, and `gone`, which says whether its sender has hung up."""

_SERVICE_FOLDER = Path("/run/pupilbox")
_LONGEST_LINE = 1 << 20
_PATIENCE_S = 30


def _folders() -> list[Path]:
    """Return where daemons put their sockets. The last is where this user's go."""
    if chosen := os.environ.get("PUPILBOX_RUN_DIR"):
        return [Path(chosen)]
    return [_SERVICE_FOLDER, Path(tempfile.gettempdir(), f"pupilbox-{os.getuid()}")]


class ControlServer:
    """Serves `handle` from its own threads. Only those who may enter the folder can use it."""

    def __init__(self, handle: Handler, path: Path | None = None) -> None:
        class Exchange(socketserver.StreamRequestHandler):
            timeout = _PATIENCE_S

            def handle(self) -> None:
                with contextlib.suppress(OSError):
                    if line := self.rfile.readline(_LONGEST_LINE):
                        reply = _answer(handle, line, lambda: _hung_up(self.connection))
                        self.wfile.write(json.dumps(reply).encode() + b"\n")

        self.path = path.absolute() if path else _folders()[-1] / f"{os.getpid()}.sock"
        folder = self.path.parent
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if path:
                _refuse_if_taken(self.path)
            elif folder.stat().st_uid != os.getuid():
                raise PermissionError("it belongs to another user")
            self.path.unlink(missing_ok=True)
            self._server = socketserver.ThreadingUnixStreamServer(str(self.path), Exchange)
            self.path.chmod(0o660)
        except OSError as error:
            fix = "Give --socket in" if path else "Set PUPILBOX_RUN_DIR to"
            raise InputError(
                f"No control socket can be made in {folder} ({error.strerror or error}). "
                f"{fix} a folder of your own with a short path."
            ) from error
        self._server.daemon_threads = True
        threading.Thread(
            target=self._server.serve_forever, args=(0.1,), name="control", daemon=True
        ).start()

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        self._server.shutdown()
        self._server.server_close()


def _refuse_if_taken(path: Path) -> None:
    """Refuse a path that is in use. Only a socket that a dead box left may be replaced."""
    if os.path.lexists(path) and not path.is_socket():
        raise InputError(f"{path} is there already, and is no socket. Give --socket a new name.")
    if _listens(path):
        raise InputError(f"Another program listens on {path}. Stop it, or give another --socket.")


def _hung_up(link: socket.socket) -> bool:
    """Say whether the client has closed. One that has only stopped writing still listens."""
    watch = select.poll()
    watch.register(link, select.POLLHUP)
    return bool(watch.poll(0))


def _answer(handle: Handler, line: bytes, gone: Callable[[], bool]) -> dict[str, Any]:
    try:
        request = json.loads(line)
        name, arguments = str(request["command"]), dict(request.get("arguments", {}))
    except (ValueError, TypeError, KeyError, RecursionError):
        return {"refused": 'Send one line of JSON: {"command": NAME, "arguments": {...}}.'}
    try:
        return {"result": handle(name, arguments, gone=gone)}
    except InputError as error:
        return {"refused": str(error)}
    except (RunError, OSError) as error:
        return {"failed": str(error)}


def _listens(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as link:
        return link.connect_ex(str(path)) == 0


def find_daemon(process: int | None = None) -> Path:
    """Return the socket of the one daemon that is running, or of the one in this process."""
    name = f"{process or '*'}.sock"
    live = [path for folder in _folders() for path in folder.glob(name) if _listens(path)]
    if len(live) > 1:
        raise InputError(f"Several daemons run. Choose with --socket: {', '.join(map(str, live))}")
    if not live:
        raise RunError(
            "No running pupilbox was found. Start it with `pupilbox run` or `sudo systemctl start "
            "pupilbox`. To reach the service, this user must be in the group 'pupilbox'."
        )
    return live[0]


def send(
    path: Path | None, command: str, *, patience_s: float = _PATIENCE_S, **arguments: Any
) -> dict[str, Any]:
    """Have a daemon carry out a command, and return its result. None finds the daemon."""
    path = path or find_daemon()
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(patience_s)
            link.connect(str(path))
            link.sendall(json.dumps({"command": command, "arguments": arguments}).encode() + b"\n")
            with link.makefile("rb") as lines:
                reply = json.loads(lines.readline())
    except (OSError, ValueError) as error:
        cause = error if isinstance(error, OSError) else "it hung up"
        raise RunError(f"The daemon at {path} did not answer ({cause}). Is it running?") from error
    if "result" not in reply:
        raise InputError(reply["refused"]) if "refused" in reply else RunError(reply["failed"])
    return dict(reply["result"])
