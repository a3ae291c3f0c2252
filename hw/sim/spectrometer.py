"""A virtual STS-VIS, beneath seabreeze's own `Spectrometer` class."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hw.clock import Clock
from hw.errors import require

WAVELENGTHS_NM = np.polyval([1.66e-5, 0.456, 337.6], np.arange(1024)).astype(np.float64)
UJ_PER_COUNT = 3e-4 * (1 + ((WAVELENGTHS_NM - 560) / 200) ** 2)
AREA_CM2 = 0.4
_FULL, _LIMITS_US = 16383, (10, 85_000_000)


class VirtualSts:
    """The device as a seabreeze backend gives it. `light` returns W/m2/nm at given wavelengths."""

    model, serial_number = "STS", "virtual"

    def __init__(self, light: Callable[[NDArray[Any]], NDArray[Any]], clock: Clock) -> None:
        self._light, self._clock = light, clock
        self._library = require("seabreeze.spectrometers", "spectrometer")
        self._random = np.random.default_rng(0)
        self._dark_per_s = self._random.uniform(0, 20, 1024)
        self._integration_us = 100_000
        self._waiting = np.zeros(1024)
        self.is_open = False
        self.f = SimpleNamespace(
            nonlinearity_coefficients=None,
            temperature=SimpleNamespace(temperature_get_all=lambda: [32.0, 0.0, 59.0]),
            spectrometer=SimpleNamespace(
                get_electric_dark_pixel_indices=list,
                get_wavelengths=WAVELENGTHS_NM.copy,
                get_maximum_intensity=lambda: float(_FULL),
                get_integration_time_micros_limits=lambda: _LIMITS_US,
                set_integration_time_micros=self._set_integration,
                get_intensities=self._read,
            ),
        )

    def opened(self) -> Any:
        """Return seabreeze's object for this device."""
        failure = self._library.SeaBreezeError
        backend = SimpleNamespace(SeaBreezeDevice=VirtualSts, SeaBreezeError=failure)
        return type("Spectrometer", (self._library.Spectrometer,), {"_backend": backend})(self)

    def open(self) -> None:
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    def _set_integration(self, duration_us: int) -> None:
        if not _LIMITS_US[0] <= duration_us < _LIMITS_US[1]:
            raise self._library.SeaBreezeError("Specified integration time is out of range.")
        self._integration_us = duration_us

    def _read(self) -> NDArray[Any]:
        duration_s = self._integration_us / 1e6
        self._clock.sleep(duration_s)
        uj = 100 * self._light(WAVELENGTHS_NM) * np.gradient(WAVELENGTHS_NM) * AREA_CM2 * duration_s
        dark = self._random.normal(1500 + self._dark_per_s * duration_s, 4)
        # Each read returns the exposure before, as a free-running detector can.
        stale, self._waiting = self._waiting, np.minimum(uj / UJ_PER_COUNT + dark, _FULL).round()
        return stale
