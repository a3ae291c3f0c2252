"""Silent substitution: a change of light that one photoreceptor sees and others do not.

A linear program finds the shape of the change. It is then corrected for the drift of the LEDs'
spectra, rounded to 12 bits, and judged as it will really be shown.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from appliance.config.stimulus import Isolation
from appliance.core.errors import InputError
from appliance.light.calibration import Calibration
from appliance.light.design import TOLERANCE, per_share, settle
from appliance.light.photometry import Floats
from hw.light.dsf import CHANNELS

_HEADROOM = 0.97  # at the very edge of the gamut, no channel is free to make a correction
_RETREAT = 0.92
_NONE = np.zeros(CHANNELS)


@dataclass(frozen=True)
class Solution:
    """Settings, and the largest contrast that any frame gives a silenced receptor."""

    background: Floats
    crest: Floats
    frames: Floats
    worst_silenced: float


class Substitution:
    """Finds settings that change the light for one receptor and not for others.

    `wave` runs from 0 at the background to 1 at the crest; a flicker's also goes to -1. With no
    `background` settings, the brightest that allow the contrast are chosen.
    """

    def __init__(
        self, calibration: Calibration, wanted: Isolation, background: Floats | None, wave: Floats
    ) -> None:
        self._calibration, self._wanted, self._background = calibration, wanted, background
        self._names = [f"{one}_irradiance_w_m2" for one in (wanted.target, *wanted.silenced)]
        self._levels, self._order = np.unique(np.r_[1.0, wave].round(3), return_inverse=True)
        self._shares = None if background is None else calibration.shares(background)
        self._target, *silent = per_share(calibration, self._names)
        # The unknowns are the background's ten shares, then their ten changes.
        self._level, self._change = np.r_[self._target, _NONE], np.r_[_NONE, self._target]
        self._unseen = np.array([np.r_[_NONE, row / row.max()] for row in silent])
        signs = (0, 1, -1) if wave.min() < 0 else (0, 1)
        self._reach = np.vstack([np.kron([1, sign], np.eye(CHANNELS)) for sign in signs])
        # A contrast does not depend on scale, so a free background is sought with no ceiling.
        free = self._shares is None
        base = float(self._target.max() if self._shares is None else self._target @ self._shares)
        self._edge = self._solve(self._change, self._level, base, 1e6 if free else 1)
        self._edge_contrast = float(self._change @ self._edge) / max(base, 1e-300)

    def best(self) -> Solution:
        """Return the contrast that was asked for, or the greatest that survives rounding."""
        asked = self._wanted.contrast_percent
        greatest = _HEADROOM * self._edge_contrast
        if asked and asked / 100 <= greatest and (made := self._make(asked / 100)):
            return made
        contrast = min(greatest, asked / 100) if asked else greatest
        while contrast >= TOLERANCE:
            if made := self._make(contrast):
                if not asked:
                    return made
                raise InputError(
                    f"a {self._wanted.target} contrast of {asked:g} % cannot be made here, though "
                    f"{math.floor(1000 * contrast) / 10:g} % can. Ask for less, or change the "
                    "background; with none, the best is chosen."
                )
            contrast *= _RETREAT
        raise InputError(
            f"no {self._wanted.target} contrast here keeps the others under {TOLERANCE:.0%} after "
            "rounding to 12 bits. Use a brighter background, or silence fewer receptors."
        )

    def _solve(self, gain: Floats, equal: Floats, value: float, top: float) -> Floats:
        free = [(None, None)] * CHANNELS
        result = linprog(
            -gain,
            np.vstack([self._reach, -self._reach]),
            np.repeat([top, 0], len(self._reach)),
            np.vstack([self._unseen, equal]),
            np.r_[np.zeros(len(self._unseen)), value],
            bounds=[*(free if self._shares is None else ((s, s) for s in self._shares)), *free],
        )
        return np.asarray(result.x) if result.success else np.zeros(2 * CHANNELS)

    def _make(self, contrast: float) -> Solution | None:
        calibration = self._calibration
        if self._shares is None or self._background is None:
            found = 0.9 * self._solve(self._level, self._change - contrast * self._level, 0, 1)
            # A trace of every channel leaves each free to take part in the correction.
            low, rise = found[:CHANNELS] + 0.002, found[CHANNELS:]
            background = calibration.settings(low).round()
        else:
            low, background = self._shares, self._background
            rise = self._edge[CHANNELS:] * contrast / self._edge_contrast
        base = calibration.quantities(self._names, background)
        aims = np.tile(base, (len(self._levels), 1))
        aims[:, 0] *= 1 + contrast * self._levels
        shares = (low + self._levels[:, None] * rise).clip(0, 1)
        settings = settle(calibration, shares, self._names, aims)
        seen = calibration.quantities(self._names, settings)
        misses = abs(seen - aims).max(axis=0) / np.maximum(base, 1e-300)
        if misses[1:].max() >= TOLERANCE or misses[0] >= TOLERANCE * max(1, contrast):
            return None
        crest, frames = settings[self._order[0]], settings[self._order[1:]]
        return Solution(background, crest, frames, float(misses[1:].max()))
