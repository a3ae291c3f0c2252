"""The Arduino's serial port. Once it is open, nothing waits."""

from __future__ import annotations

import contextlib
import errno
import os
import select
import termios
import threading

import serial

from hw.boards.arduino_protocol import BAUD
from hw.errors import DeviceError

_FIXES = {
    errno.ENOENT: "is not there. Plug the board in, and look in /dev/serial/by-id for its port.",
    errno.EACCES: "may not be opened by this user. Add the user to the group dialout.",
    errno.EAGAIN: "is in use by another program, perhaps another pupilbox. Stop that program.",
    errno.EBUSY: "is in use by another program, such as a serial monitor. Stop that program.",
}


class Port:
    """The serial link to an Arduino.

    Opening it resets the board. Every failure is a DeviceError.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        try:
            self._serial = serial.Serial(path, BAUD, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            other = f"cannot be opened as a serial port ({error}). Check the port's name."
            fix = _FIXES.get(getattr(error, "errno", None) or 0, other)
            raise DeviceError(f"The Arduino's port {path} {fix}") from error
        # An FTDI bridge otherwise holds answers for 16 ms. Other bridges have no such setting.
        with contextlib.suppress(ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)
        # pyserial's own read and write may wait, so its descriptor is used directly.
        self._fd: int = self._serial.fileno()
        self._writing = threading.RLock()  # another thread may write just as the port closes
        self._readable = select.poll()
        self._readable.register(self._fd, select.POLLIN)

    def read(self) -> bytes:
        """Return what has arrived."""
        data = b""
        while len(data) < 65536 and self._readable.poll(0):
            try:
                chunk = os.read(self._fd, 4096)
            except OSError:
                chunk = b""
            if not chunk:
                raise self._unplugged()
            data += chunk
        return data

    def write(self, data: bytes) -> None:
        try:
            with self._writing:
                written = os.write(self._fd, data)
        except BlockingIOError:
            written = 0
        except OSError as error:
            raise self._unplugged() from error
        if written < len(data):
            raise DeviceError(f"The Arduino on {self._path} takes no more commands. Replug it.")

    def close(self, last_command: bytes = b"") -> None:
        """Drop whatever is still unsent, and send `last_command` in its place."""
        with contextlib.suppress(OSError, termios.error, DeviceError):
            self._serial.reset_output_buffer()
            self.write(last_command)
        with self._writing:
            self._fd = -1
        with contextlib.suppress(OSError):
            self._serial.close()

    def _unplugged(self) -> DeviceError:
        return DeviceError(f"The Arduino on {self._path} was unplugged. Check its USB cable.")
