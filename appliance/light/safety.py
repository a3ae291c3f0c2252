"""Judges each video against the rig's limits. It is an estimate, not a certification."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from appliance.config.light import LightSettings
from appliance.core.errors import InputError, RunError
from appliance.light.calibration import Calibration
from appliance.light.dose import LIMIT_J_M2_SR, Dose
from appliance.light.photometry import projected_field_sr
from hw.light.dsf import FRAME_MS, Video

_STANDARD_PUPIL_MM = 3  # the limit was derived for this


class Guard:
    """Checks each light against the rig's limits.

    Raises InputError for a light that must not be shown.
    """

    def __init__(
        self, settings: LightSettings, calibration: Calibration | None, dose: Dose
    ) -> None:
        self.calibration, self.dose, self._limits = calibration, dose, settings.limits
        self._pupil_factor = (settings.pupil_mm / _STANDARD_PUPIL_MM) ** 2
        # If the rig file and the calibration disagree, the smaller field is the brighter one.
        stated = (settings.field_deg, calibration and calibration.about.get("field_deg"))
        self._field_sr = projected_field_sr(min((deg for deg in stated if deg), default=0))

    def check(self, video: Video) -> float | None:
        """Keep the caps, and return the blue-light dose in J/m2/sr; None with no calibration."""
        limits = self._limits
        frames = np.array(video.spectra)[[step.spectrum for step in video.transitions]]
        if video.repeats == 0 or frames[-1].any():
            raise InputError(
                "this video would leave the light on. It must end on a dark frame, and not repeat "
                "for ever."
            )
        # A dropped dark frame leaves the light on: for longer than is counted, or for good.
        times_ms = np.array([step.time for step in video.transitions])
        lit_ms = times_ms[frames.any(axis=1)]
        if (np.diff(np.unique(times_ms)) < FRAME_MS).any() or times_ms[-1] in lit_ms:
            raise InputError(
                f"the hub drops frames that are under {FRAME_MS} ms apart, which could leave this "
                "video lit. Space them out, and end with a dark frame 100 ms after the last light."
            )
        if video.length_s > limits.max_duration_s + 0.1 + 1e-6:  # its closing dark frames are free
            raise InputError(
                f"it lasts {video.length_s:g} s, and light.limits.max_duration_s is "
                f"{limits.max_duration_s:g}. Shorten it."
            )
        if limits.max_setting is not None and frames.max() > limits.max_setting:
            raise InputError(
                f"it drives a channel at {frames.max()}, and light.limits.max_setting is "
                f"{limits.max_setting}. Dim it."
            )
        if self.calibration is None:
            if limits.max_setting is None:
                raise InputError(
                    "with no calibration, the light's hazard is unknown. State the highest safe "
                    "drive as light.limits.max_setting in the rig file."
                )
            return None
        names = ("illuminance_lx", "blue_light_irradiance_w_m2")
        lux, blue_w_m2 = self.calibration.quantities(names, frames).T
        if limits.max_illuminance_lx and lux.max() > limits.max_illuminance_lx:
            raise InputError(
                f"it reaches {lux.max():.5g} lx, and light.limits.max_illuminance_lx is "
                f"{limits.max_illuminance_lx:g}. Dim it."
            )
        held_s = np.diff(times_ms) / 1000
        blue_j_m2 = video.repeats * float(blue_w_m2[:-1] @ held_s)
        return self._pupil_factor * blue_j_m2 / self._field_sr

    def check_dose(self, more_j_m2_sr: float) -> None:
        """Refuse a dose that does not fit beside what was already given."""
        used, more = self.dose.percent, 100 * more_j_m2_sr / LIMIT_J_M2_SR
        if used + more > self._limits.max_dose_percent:
            raise InputError(
                f"This would use {more:.3g} % of the blue-light limit on top of {used:.3g} % in "
                f"the last 10,000 s, and light.limits.max_dose_percent is "
                f"{self._limits.max_dose_percent:g}. Use less light, or wait."
            )

    def check_temperatures(self, temperatures_c: Mapping[str, float]) -> None:
        """Raise RunError if the STLAB is too hot, or reports no temperature."""
        if not temperatures_c:
            raise RunError("The STLAB reports no temperature, so it is kept dark. Restart it.")
        for sensor, degrees in temperatures_c.items():
            if degrees >= self._limits.max_temperature_c:
                raise RunError(
                    f"The STLAB is at {degrees:g} C ({sensor}), and light.limits.max_temperature_c "
                    f"is {self._limits.max_temperature_c:g}. Let it cool, and check its fan."
                )
