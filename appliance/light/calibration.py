"""What the light engine puts on the eye at any setting, and the setting for any output."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares
from scipy.special import betainc, betaincinv

from appliance.core.errors import InputError
from appliance.light.photometry import WAVELENGTHS_NM, WEIGHTS, Floats
from hw.light.dsf import CHANNELS

Measurement = tuple[int, int, Floats]
"""A channel, its setting with the others dark, and the spectrum."""
_MOST_W_M2 = 5000


class Channel:
    """One LED, interpolated linearly between its measured settings."""

    def __init__(self, settings: Floats, spectra: Floats) -> None:
        self.settings, self.spectra = settings, spectra
        self.top = int(settings[-1])
        self.curves = {name: spectra @ weights for name, weights in WEIGHTS.items()}
        # Noise gives real curves small reversals. Leaving out each point that is no brighter than
        # one before it makes the curve invertible, and keeps the rest exactly as measured.
        output = self.curves["irradiance_w_m2"]
        rising = np.r_[True, output[1:] > np.maximum.accumulate(output)[:-1]]
        self._rising_settings = settings[rising]
        self._rising_shares = output[rising] / max(output.max(), 1e-300)

    def spectrum(self, setting: float) -> Floats:
        place = float(np.interp(setting, self.settings, np.arange(len(self.settings))))
        below = min(int(place), len(self.settings) - 2)
        low, high = self.spectra[below : below + 2]
        return np.asarray(low + (place - below) * (high - low))

    def share(self, setting: ArrayLike) -> Floats:
        """Return the output at a setting, from 0 to 1 of the channel's greatest."""
        return np.asarray(
            np.interp(np.asarray(setting), self._rising_settings, self._rising_shares)
        )

    def setting(self, share: ArrayLike) -> Floats:
        """Return the setting for a share of the greatest output, unrounded. It never falls."""
        return np.asarray(np.interp(np.asarray(share), self._rising_shares, self._rising_settings))

    def smooth_setting(self, share: ArrayLike) -> Floats:
        """Return `setting` by the beta fit, which smooths away noise, and real kinks too."""
        fit = self.beta_fit()
        return np.asarray(
            self.top * betaincinv(fit["a"], fit["b"], np.clip(np.asarray(share), 0, 1))
        )

    def beta_fit(self) -> dict[str, float]:
        """Fit a beta distribution function to illuminance against setting, as PyPlr does."""
        lux = self.curves["illuminance_lx"]
        drive, output = self.settings / self.top, lux / max(lux.max(), 1e-300)
        fit = least_squares(lambda ab: betainc(*ab, drive) - output, [1, 1], bounds=(0.01, 100))
        return {"a": fit.x[0], "b": fit.x[1], "worst_error": float(abs(fit.fun).max())}


class Calibration:
    """The ten channels, whose light adds. `about` says where the measurements came from."""

    def __init__(
        self, measurements: Iterable[Measurement], about: Mapping[str, Any] | None = None
    ) -> None:
        self.about = dict(about or {})
        found: list[dict[int, list[Floats]]] = [{} for _ in range(CHANNELS)]
        for channel, setting, spectrum in measurements:
            found[channel].setdefault(setting, []).append(spectrum)
        self.channels: list[Channel] = []
        for channel, repeats in enumerate(found):
            # What is measured at 0 is noise or room light, and would be counted ten times over.
            repeats[0] = [np.zeros_like(WAVELENGTHS_NM)]
            settings = sorted(repeats)
            spectra = np.array([np.mean(repeats[setting], axis=0) for setting in settings])
            if not spectra.any():
                raise InputError(
                    f"The calibration has no light from channel {channel}. "
                    f"It needs each of the channels 0 to {CHANNELS - 1}, measured alone."
                )
            if (most := spectra.sum(axis=1).max()) > _MOST_W_M2:
                raise InputError(
                    f"Channel {channel} would give {most:.3g} W/m2, many times the noon sun. "
                    "These spectra are in another unit: state it to `light import-spectra`."
                )
            self.channels.append(Channel(np.array(settings, float), spectra))

    def spectrum(self, settings: Sequence[int]) -> Floats:
        """Return W/m2/nm from 380 to 780 nm."""
        self._check(np.asarray(settings))
        parts = [one.spectrum(value) for one, value in zip(self.channels, settings, strict=True)]
        return np.asarray(np.sum(parts, axis=0))

    def parts(self, name: str, settings: ArrayLike) -> Floats:
        """Return each channel's part in a quantity, for settings in rows of ten."""
        self._check(rows := np.asarray(settings))
        return np.stack(
            [
                np.interp(rows[..., index], one.settings, one.curves[name])
                for index, one in enumerate(self.channels)
            ],
            axis=-1,
        )

    def quantities(self, names: Sequence[str], settings: ArrayLike) -> Floats:
        """Return these quantities, along the last axis, for settings in rows of ten."""
        return np.stack([self.parts(name, settings).sum(axis=-1) for name in names], axis=-1)

    def shares(self, settings: ArrayLike) -> Floats:
        self._check(rows := np.asarray(settings))
        return np.stack([one.share(rows[..., i]) for i, one in enumerate(self.channels)], axis=-1)

    def settings(self, shares: Floats) -> Floats:
        return np.stack([one.setting(shares[..., i]) for i, one in enumerate(self.channels)], -1)

    def _check(self, rows: NDArray[Any]) -> None:
        if rows.shape[-1:] != (CHANNELS,) or not (rows >= 0).all():
            raise InputError(f"Settings are {CHANNELS} numbers from 0 to 4095, one per channel.")
        for index, (one, most) in enumerate(
            zip(self.channels, rows.reshape(-1, CHANNELS).max(axis=0), strict=True)
        ):
            if most > one.top:
                raise InputError(
                    f"Channel {index} was calibrated only up to {one.top}, so its light at "
                    f"{most:g} is unknown. Lower the setting, or calibrate the whole range."
                )
