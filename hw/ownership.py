"""Gives each device one owner, among all the processes and users of this computer.

The lock is an abstract Unix socket. It needs no folder that the service and the lab share, and
the kernel frees it when its owner dies. Only Linux has these; elsewhere nothing is locked.
"""

from __future__ import annotations

import contextlib
import errno
import hashlib
import socket
import struct
import sys
from collections.abc import Iterator

from hw.errors import DeviceError


class OwnedError(DeviceError):
    """Another pupilbox has the device."""


def _address(device: str) -> str:
    return "\0pupilbox-" + hashlib.sha256(device.encode(errors="replace")).hexdigest()


def network_names(what: str, host: str, port: int | None) -> list[str]:
    """Return the locks of a device on the network: by its name, and by its address if known."""
    hosts = [host.lower()]
    with contextlib.suppress(OSError, UnicodeError):
        hosts.append(socket.gethostbyname(host))
    return [f"{what} at {one}{f':{port}' * bool(port)}" for one in dict.fromkeys(hosts)]


def owner_of(device: str) -> int | None:
    """Return the process that owns a device, 0 if it cannot be named, or None if it is free."""
    if sys.platform != "linux":
        return None
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if code := probe.connect_ex(_address(device)):
            return 0 if code == errno.EAGAIN else None  # nobody accepts, so the queue can fill
        credentials = probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        return int(struct.unpack("iII", credentials)[0])


@contextlib.contextmanager
def owning(device: str, advice: str = "") -> Iterator[None]:
    """Own a device for the length of the block, or raise OwnedError.

    `device` is both the lock's name and the user's, such as "the camera /dev/video0".
    """
    with socket.socket(socket.AF_UNIX) as lock:
        if sys.platform == "linux":
            try:
                lock.bind(_address(device))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                process = f" (process {pid})" if (pid := owner_of(device)) else ""
                raise OwnedError(
                    f"Another pupilbox{process} drives {device}. Stop it first, with Ctrl-C or "
                    f"`sudo systemctl stop pupilbox`. {advice}".strip()
                ) from None
            lock.listen()
        yield
