"""Finds channel settings for a light that is described in physical units.

The work is done in shares, each channel's output from 0 to 1, in which light is nearly linear.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq, lsq_linear

from appliance.core.errors import InputError
from appliance.light.calibration import Calibration
from appliance.light.photometry import ALPHA_OPIC, WEIGHTS, Floats
from hw.light.dsf import CHANNELS

TOLERANCE = 0.01
"""What a level or a match may miss by, and a silenced receptor may see, after rounding."""
_EYE = np.eye(CHANNELS)


def per_share(calibration: Calibration, names: Sequence[str]) -> Floats:
    """Return each quantity per share of each channel, taken in the middle of its range."""
    half = calibration.settings(np.full(CHANNELS, 0.5))
    return np.array([2 * calibration.parts(name, half) for name in names])


def _at_shares(calibration: Calibration, names: Sequence[str], shares: Floats) -> Floats:
    return calibration.quantities(names, calibration.settings(shares))


def settle(calibration: Calibration, shares: Floats, names: Sequence[str], aims: Floats) -> Floats:
    """Return rows of settings near `shares` that give `aims`, though spectra drift with drive."""
    scale = np.maximum(np.abs(aims).max(axis=0), 1e-12)
    matrix = per_share(calibration, names) / scale[:, None]

    def miss(settings: Floats) -> Floats:
        return np.asarray((aims - calibration.quantities(names, settings)) / scale)

    for _ in range(12):
        # Each channel moves in proportion to its room, so one near an end stays in range.
        room = shares * (1 - shares) + 1e-6 * shares.max()
        moves = room[:, :, None] * matrix.T
        inverse = np.linalg.pinv(matrix @ moves, hermitian=True)
        steps = moves @ inverse @ miss(calibration.settings(shares))[:, :, None]
        shares = np.clip(shares + 0.7 * steps[:, :, 0], 0, 1)
    settings: Floats = calibration.settings(shares).round()
    tops = [channel.top for channel in calibration.channels]
    for change in (*_EYE, *-_EYE) * 4:  # in dim light, the nearest step is not always the best
        tried = np.clip(settings + change, 0, tops)
        better = (miss(tried) ** 2).sum(axis=1) < 0.9 * (miss(settings) ** 2).sum(axis=1)
        settings[better] = tried[better]
    return settings


def at_level(calibration: Calibration, shares: Floats, name: str, level: float) -> Floats:
    """Return the settings of this mixture at a level."""
    if not shares.any():
        raise InputError(f"a light with every channel at 0 cannot reach any {name}.")
    shares = shares / shares.max()
    most = float(_at_shares(calibration, [name], shares)[0])
    if level > most:
        raise InputError(f"{name} is {level:g}, and this colour reaches only {most:.5g}. Lower it.")
    scale = brentq(lambda s: _at_shares(calibration, [name], s * shares)[0] - level, 0, 1)
    settings: Floats = calibration.settings(scale * shares).round()
    made = float(calibration.quantities([name], settings)[0])
    if abs(made / level - 1) > TOLERANCE:
        raise InputError(
            f"{name} {level:g} is too dim for 12 bits; the nearest is {made:.3g}. Ask for that, "
            "use fewer channels, or fit a neutral density filter and calibrate again."
        )
    return settings


def match_spectrum(calibration: Calibration, spectrum: Floats) -> Floats:
    """Return the settings nearest a spectrum's shape that give its alpha-opic irradiances."""
    aims = np.array([spectrum @ WEIGHTS[name] for name in ALPHA_OPIC])
    if not aims.all():
        raise InputError("the spectrum is dark for a photoreceptor, which no channel can match.")
    shapes = np.transpose(
        [2 * one.spectrum(float(one.setting(0.5))) for one in calibration.channels]
    )
    size = np.linalg.norm(spectrum)
    rows = np.vstack([1000 * per_share(calibration, ALPHA_OPIC) / aims[:, None], shapes / size])
    shares = lsq_linear(rows, np.r_[np.full(5, 1000), spectrum / size], (0, 1), method="bvls").x
    settings: Floats = settle(calibration, shares[None].clip(0, 1), ALPHA_OPIC, aims[None])[0]
    misses = calibration.quantities(ALPHA_OPIC, settings) / aims - 1
    if abs(misses).max() > TOLERANCE:
        worst = int(abs(misses).argmax())
        raise InputError(
            f"the device cannot match this spectrum: {ALPHA_OPIC[worst]} would be "
            f"{100 * misses[worst]:+.1f} % off. It is too bright, too dim or outside the gamut; "
            "check spectrum_unit, or give a level."
        )
    return settings
