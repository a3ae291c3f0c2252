"""An Ocean ST spectrometer as pyusb presents it, speaking the maker's binary protocol."""

from __future__ import annotations

import array
import struct

import numpy as np

# Start, version, flags, error, message type, regarding, checksum type, immediate data, rest.
_HEADER = struct.Struct("<HHHHLL6xBB16sL")
_SERIAL, _SPECTRUM, _INTEGRATION, _WAVELENGTHS = 0x100, 0x1C00, 0xC01, 0x1100
_RESPONSE, _ACK, _ACK_WANTED = 1, 2, 4
PIXELS = 1516


class SimulatedOceanSt:
    """It counts one for each 10 microseconds in every pixel."""

    idVendor, idProduct, bus, address = 0x0999, 0x1000, 1, 2  # noqa: N815
    backend, default_timeout = None, 1000

    def __init__(self, serial: str) -> None:
        self._serial, self._counts, self._waiting = serial, 0, b""

    def is_kernel_driver_active(self, interface: int) -> bool:
        return False

    def set_configuration(self) -> None:
        pass

    def get_active_configuration(self) -> list[object]:
        return []

    def reset(self) -> None:
        self._waiting = b""

    def write(self, endpoint: int, data: bytes, timeout: int | None) -> int:
        start, version, flags, _, kind, regarding, _, _, immediate, _ = _HEADER.unpack_from(data)
        if kind == _INTEGRATION:
            (self._counts,) = struct.unpack_from("<L", immediate)
        answer = {
            _SERIAL: self._serial.encode(),
            _WAVELENGTHS: struct.pack("<3f", 1, 345, 0.31),
            _SPECTRUM: bytes(32) + np.full(PIXELS, self._counts, "<u2").tobytes(),
        }.get(kind, b"")
        if answer or flags & _ACK_WANTED:
            flags = _RESPONSE | _ACK * bool(flags & _ACK_WANTED)
            rest = answer + data[-20:]  # the same empty checksum and footer
            self._waiting += _HEADER.pack(
                start, version, flags, 0, kind, regarding, 0, 0, b"", len(rest)
            )
            self._waiting += rest
        return len(data)

    def read(self, endpoint: int, size: int, timeout: int | None) -> array.array[int]:
        data, self._waiting = self._waiting[:size], self._waiting[size:]
        return array.array("B", data)
