"""A spectrometer's raw counts to spectral irradiance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from appliance.core.errors import InputError
from appliance.light.photometry import Floats, resample
from hw.light.spectrometer import Reading

DARK_TERMS = ("p00", "p10", "p01", "p20", "p11", "p30", "p21")
"""pMN multiplies the board's temperature (deg C) to the M, times the exposure (us) to the N."""
_WORST_RMSE_COUNTS = 110


@dataclass(frozen=True)
class DarkModel:
    """Each pixel's dark counts, as a polynomial in temperature and integration time."""

    coefficients: Floats
    rmse_counts: Floats

    def counts(self, temperature_c: float | None, integration_us: float) -> Floats:
        """Return the dark frame, with NaN for each pixel that the model fits badly."""
        if temperature_c is None:
            raise InputError(
                "The dark model needs a temperature, and this spectrometer reports none. Leave "
                "out light.spectrometer.dark_model, and dark frames are measured instead."
            )
        terms = [
            temperature_c ** int(t[1]) * float(integration_us) ** int(t[2]) for t in DARK_TERMS
        ]
        return np.where(self.rmse_counts > _WORST_RMSE_COUNTS, np.nan, self.coefficients @ terms)


@dataclass(frozen=True)
class Responsivity:
    """The maker's calibration of one instrument with its collector."""

    wavelengths_nm: Floats
    uj_per_count: Floats
    area_cm2: float
    dark_model: DarkModel | None = None

    def __post_init__(self) -> None:
        pixels = len(self.wavelengths_nm)
        sizes = {"uJ-per-count file": len(self.uj_per_count)}
        sizes["dark model"] = len(self.dark_model.rmse_counts) if self.dark_model else pixels
        for name, size in sizes.items():
            if size != pixels:
                raise InputError(
                    f"The {name} has {size} values, and the spectrometer {pixels} pixels. "
                    "Give the file that belongs to this instrument."
                )

    def irradiance(self, reading: Reading, dark_counts: Floats | None = None) -> Floats:
        """Return W/m2/nm on the standard grid. With no `dark_counts`, the model gives them."""
        if dark_counts is None:
            assert self.dark_model, "the caller measures a dark frame when there is no model"
            dark_counts = self.dark_model.counts(reading.temperature_c, reading.integration_us)
        energy_uj = (reading.counts - dark_counts) * self.uj_per_count
        per = np.gradient(self.wavelengths_nm) * self.area_cm2 * reading.integration_us / 1e6
        return resample(self.wavelengths_nm, 0.01 * energy_uj / per)  # from uW/cm2
