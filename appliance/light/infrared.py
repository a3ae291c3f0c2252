"""An infra-red illuminator against IEC 62471's limits for long exposures. An estimate only."""

from __future__ import annotations

import math

from appliance.core.errors import InputError

_CORNEA_W_M2 = 100.0  # clause 4.3.7, beyond 1000 s
_RETINA_W_M2_RAD_SR = 6000.0  # clause 4.3.6, beyond 10 s, for a source that looks dim
_SMALLEST_RAD, _LARGEST_RAD = 0.011, 0.1


def infrared_exposure(
    intensity_mw_sr: float, distance_mm: float, wavelength_nm: float, size_mm: float, leds: int = 1
) -> dict[str, float | bool]:
    """Return the exposure on axis. All the LEDs count as one source, which is the worst case."""
    if not 780 <= wavelength_nm <= 1050:
        raise InputError(f"These limits are for 780 to 1050 nm, not {wavelength_nm:g} nm.")
    if not all(1e-6 <= value <= 1e6 for value in (intensity_mw_sr, distance_mm, size_mm, leds)):
        raise InputError("Give the intensity in mW/sr and the lengths in mm, each above 0.")
    intensity_w_sr = leds * intensity_mw_sr / 1000
    irradiance_w_m2 = intensity_w_sr / (distance_mm / 1000) ** 2
    angle_rad = max(size_mm / distance_mm, _SMALLEST_RAD)
    weight = 10 ** ((700 - wavelength_nm) / 500)
    radiance = weight * irradiance_w_m2 / (math.pi * angle_rad**2 / 4)
    retina_limit = _RETINA_W_M2_RAD_SR / min(angle_rad, _LARGEST_RAD)
    return {
        "corneal_irradiance_w_m2": irradiance_w_m2,
        "corneal_percent_of_limit": 100 * irradiance_w_m2 / _CORNEA_W_M2,
        "corneal_limit_distance_mm": 1000 * math.sqrt(intensity_w_sr / _CORNEA_W_M2),
        "retinal_radiance_w_m2_sr": radiance,
        "retinal_percent_of_limit": 100 * radiance / retina_limit,
        "within_limits": irradiance_w_m2 <= _CORNEA_W_M2 and radiance <= retina_limit,
    }
