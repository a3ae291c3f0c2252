"""From a spectrum to lux, CIE S 026 quantities and the blue-light hazard.

A spectrum is in W/m2/nm at the eye, on `WAVELENGTHS_NM`. The step is 1 nm, so a sum is an integral.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_CIE = np.loadtxt(Path(__file__).with_name("cie.csv"), delimiter=",", comments=("#", "wave")).T
WAVELENGTHS_NM: Floats = _CIE[0]
COLOUR_MATCHING: Floats = _CIE[7:10]
RECEPTORS = ("s_cone", "m_cone", "l_cone", "rhodopic", "melanopic")
_DAYLIGHT_W_PER_LM = np.array([0.8173, 1.4558, 1.6289, 1.4497, 1.3262]) / 1000  # D65, CIE S 026
_LM_PER_W = 683.002
_SMALLEST_FIELD_RAD = 0.011  # eye movements smear a smaller source over this much retina

# B of IEC 62471, from 380 to 500 nm in steps of 5. It then falls tenfold in each 50 nm, to 0.001.
_BLUE = (
    *(0.01, 0.013, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 0.9, 0.95, 0.98, 1, 1),
    *(0.97, 0.94, 0.9, 0.8, 0.7, 0.62, 0.55, 0.45, 0.4, 0.22, 0.16, 0.1),
)
BLUE_HAZARD: Floats = np.exp(
    np.interp(WAVELENGTHS_NM, [*range(380, 501, 5), 600], np.log([*_BLUE, 0.001]))
)
BLUE_HAZARD[WAVELENGTHS_NM > 700] = 0

WEIGHTS: dict[str, Floats] = {
    "illuminance_lx": _LM_PER_W * _CIE[6],
    "irradiance_w_m2": np.ones_like(WAVELENGTHS_NM),
    **{f"{name}_irradiance_w_m2": _CIE[1 + row] for row, name in enumerate(RECEPTORS)},
    **{
        f"{name}_edi_lx": _CIE[1 + row] / _DAYLIGHT_W_PER_LM[row]
        for row, name in enumerate(RECEPTORS)
    },
    "blue_light_irradiance_w_m2": BLUE_HAZARD,
}
"""Each quantity is a spectrum times its weights, summed."""
ALPHA_OPIC = tuple(f"{name}_irradiance_w_m2" for name in RECEPTORS)


def projected_field_sr(field_deg: float) -> float:
    """Return irradiance over radiance, for an even round field of this full angle."""
    return math.pi * math.sin(max(math.radians(field_deg), _SMALLEST_FIELD_RAD) / 2) ** 2


def resample(wavelengths_nm: Floats, values: Floats) -> Floats:
    """Return a spectrum on the standard grid: gaps bridged, and 0 where it was not measured."""
    known = np.isfinite(values)
    given_nm = wavelengths_nm[known]
    inside = np.interp(WAVELENGTHS_NM, given_nm, values[known], left=0, right=0)
    return np.asarray(np.maximum(inside, 0))


def chromaticity(spectrum: Floats) -> tuple[float, float] | None:
    """Return CIE 1931 x and y; None for darkness."""
    x, y, z = COLOUR_MATCHING @ spectrum
    return (float(x / (x + y + z)), float(y / (x + y + z))) if x + y + z > 0 else None


def describe(spectrum: Floats, field_deg: float | None = None) -> dict[str, Any]:
    """Return a spectrum's quantities. The radiances need the field's size."""
    figures: dict[str, Any] = {name: float(spectrum @ weights) for name, weights in WEIGHTS.items()}
    figures["peak_nm"] = float(WAVELENGTHS_NM[spectrum.argmax()]) if spectrum.any() else None
    figures["cie_x"], figures["cie_y"] = chromaticity(spectrum) or (None, None)
    if field_deg is not None:
        field_sr = projected_field_sr(field_deg)
        figures["luminance_cd_m2"] = figures["illuminance_lx"] / field_sr
        figures["blue_light_radiance_w_m2_sr"] = figures["blue_light_irradiance_w_m2"] / field_sr
    return figures
