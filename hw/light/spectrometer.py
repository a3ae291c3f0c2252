"""An Ocean Optics spectrometer through seabreeze, with an automatic exposure that always ends."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hw.errors import DeviceError, SetupError, require
from hw.survey import usb_devices

_NEWER_VENDOR = "0999:"
_AIM, _ENOUGH, _TOO_MUCH = 0.85, 0.8, 0.9  # of full scale
_FIRST_US, _MOST_TRIES, _MOST_GROWTH = 1000, 12, 30


@dataclass(frozen=True)
class Reading:
    """Raw counts, with the integration time that was really used."""

    counts: NDArray[np.float64]
    integration_us: int
    temperature_c: float | None


@contextlib.contextmanager
def _seabreeze_errors() -> Iterator[None]:
    try:
        yield
    except (DeviceError, SetupError):
        raise
    except Exception as error:  # the two back ends and pyusb share no class of error
        raise DeviceError(
            f"The spectrometer failed ({error}). Check its USB cable, that no other program has it "
            "open, and that a udev rule lets this user reach USB vendors 2457 and 0999."
        ) from error


def _newer_devices() -> Iterator[Any]:
    """Yield the USB devices of the pure Python back end, the only one for the SR, ST and HR2/4/6.

    Its own `list_devices` would also search the network.
    """
    require("seabreeze", "spectrometer").use("pyseabreeze")
    backend = require("seabreeze.pyseabreeze", "spectrometer")
    for handle in backend.transport.USBTransport.list_devices():
        yield backend.SeaBreezeDevice(handle)


class Spectrometer:
    """Wraps an open `seabreeze.spectrometers.Spectrometer`. Raises DeviceError."""

    def __init__(self, device: Any) -> None:
        self._device = device
        with _seabreeze_errors():
            self.name = f"{device.model} {device.serial_number}"
            self.wavelengths_nm: NDArray[np.float64] = np.asarray(device.wavelengths(), float)
            self._full = float(device.max_intensity)
            self._shortest_us, longest_us = device.integration_time_micros_limits
        self._longest_us = longest_us - 1  # pyseabreeze refuses the limit itself
        self._set_us = 0

    @classmethod
    def open(cls, serial: str | None = None) -> Spectrometer:
        """Open the one with this serial number, or the first."""
        library = require("seabreeze.spectrometers", "spectrometer")
        with _seabreeze_errors():
            if not any(ids.startswith(_NEWER_VENDOR) for ids in usb_devices().values()):
                return cls(library.Spectrometer.from_serial_number(serial))
            for device in _newer_devices():
                meter = cls(opened := library.Spectrometer(device))
                if serial in (None, opened.serial_number):
                    return meter
                meter.close()
            raise library.SeaBreezeError(
                f"no known model was found{f' as {serial}' * bool(serial)}"
            )

    def close(self) -> None:
        with contextlib.suppress(DeviceError), _seabreeze_errors():
            self._device.close()

    def read(self, integration_us: int) -> Reading:
        """Take one spectrum, all of it exposed after this call began."""
        with _seabreeze_errors():
            if integration_us != self._set_us:
                self._device.integration_time_micros(integration_us)
                self._set_us = integration_us
            self._device.intensities()  # it runs freely, so the first may hold older light
            counts = np.asarray(self._device.intensities(), float)
            sensor = self._device.f.temperature
            return Reading(counts, integration_us, sensor and sensor.temperature_get_all()[0])

    def read_auto(self, within_s: float) -> Reading:
        """Find an exposure that nearly fills the scale, in at most `within_s` of exposures.

        In dim light the result is the longest exposure that fits. It is never a saturated one.
        """
        left_us, best = 1e6 * within_s, None
        next_us = max(_FIRST_US, self._shortest_us)
        for _ in range(_MOST_TRIES):
            reading = self.read(next_us)
            left_us -= 2 * next_us
            # A running median keeps a lone hot pixel from setting the exposure.
            smooth = np.median([np.roll(reading.counts, shift) for shift in (-1, 0, 1)], axis=0)
            peak, floor = float(smooth.max()), float(np.percentile(smooth, 5))
            if peak <= _TOO_MUCH * self._full:
                best = reading
                if peak >= _ENOUGH * self._full:
                    break
            growth = (_AIM * self._full - floor) / max(peak - floor, 1)
            growth = 0.25 if peak >= 0.98 * self._full else min(growth, _MOST_GROWTH)
            next_us = max(
                self._shortest_us, int(min(next_us * growth, self._longest_us, left_us / 2))
            )
            if next_us == reading.integration_us or (best and next_us <= best.integration_us):
                break
        if best is None:
            raise DeviceError("The spectrometer is saturated. Fit a neutral density filter.")
        return best
