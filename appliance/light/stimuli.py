"""Turns the conditions of a protocol into STLAB videos, and says what each really achieves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from appliance.config.stimulus import LEVELS, Light, Stimulus
from appliance.core.errors import InputError
from appliance.core.textfile import read_text
from appliance.light import design
from appliance.light.calibration import Calibration
from appliance.light.photometry import ALPHA_OPIC, RECEPTORS, WEIGHTS, Floats, describe
from appliance.light.spectra_files import read_spectrum
from appliance.light.substitution import Substitution
from hw.errors import SetupError
from hw.light.dsf import CHANNELS, DARK, FRAME_MS, Video, parse_dsf
from hw.light.stlab import video_bytes

_MOST_FRAMES = 40_000  # more cannot fit in the hub's 2 MB


@dataclass(frozen=True)
class Designed:
    """A stimulus that is ready to play. `video` is None for the plain LED.

    The stimulus proper begins `onset_s` into the video, and lasts `duration_s`.
    """

    video: Video | None
    duration_s: float
    onset_s: float = 0.0
    achieved: Mapping[str, Any] = field(default_factory=dict)

    @property
    def length_s(self) -> float:
        return self.video.length_s if self.video else self.duration_s

    def first_step(self) -> tuple[float, float]:
        """Return when the first light comes, and for how long no channel then gets brighter."""
        if self.video is None:
            return 0.0, math.inf
        shown = {step.time: self.video.spectra[step.spectrum] for step in self.video.transitions}
        lit = [(time_ms / 1000, settings) for time_ms, settings in shown.items() if any(settings)]
        if not lit:
            return 0.0, 0.0
        first_s, first = lit[0]
        brighter = (time_s for time_s, later in lit if any(map(int.__gt__, later, first)))
        return first_s, next(brighter, math.inf) - first_s


def read_dsf(path: str | Path) -> Video:
    """Read an STLAB video file, gzipped or not."""
    try:
        return parse_dsf(read_text(Path(path), 40))
    except SetupError as error:
        raise InputError(f"{path}: {error}") from error


def design_conditions(
    conditions: Mapping[str, Stimulus], calibration: Calibration | None
) -> dict[str, Designed]:
    """Design each condition. Raises InputError for what the device cannot make."""
    done: dict[str, Designed] = {}
    for name, stimulus in conditions.items():
        try:
            done[name] = _Designer(calibration, done).stimulus(stimulus)
            if video := done[name].video:
                video_bytes(video)
        except (InputError, SetupError) as error:
            raise InputError(f"Condition '{name}': {error}") from error
    return done


class _Designer:
    def __init__(self, calibration: Calibration | None, earlier: Mapping[str, Designed]) -> None:
        self._calibration, self._earlier = calibration, earlier

    @property
    def calibration(self) -> Calibration:
        if self._calibration is None:
            raise InputError(
                "this needs a calibration, and the rig has none. Run `pupilbox light calibrate`, "
                "or give a pulse by its ten settings."
            )
        return self._calibration

    def stimulus(self, wanted: Stimulus) -> Designed:
        if wanted.dsf:
            video = read_dsf(wanted.dsf)
            lit = [
                i for i, step in enumerate(video.transitions) if any(video.spectra[step.spectrum])
            ]
            if not lit:
                raise InputError(f"{wanted.dsf} is dark throughout. Give another file.")
            first, last = video.transitions[lit[0]], video.transitions[lit[-1] :][:2][-1]
            laps_s = video.length_s - video.transitions[-1].time / 1000
            return Designed(video, laps_s + (last.time - first.time) / 1000, first.time / 1000)
        assert wanted.duration_s
        if wanted.led:
            return Designed(None, wanted.duration_s)
        before, count, after = (
            round(1000 * span_s / FRAME_MS)
            for span_s in (wanted.before_s, wanted.duration_s, wanted.after_s)
        )
        if wanted.shape != "pulse" and count > _MOST_FRAMES:
            raise InputError(f"this {wanted.shape} is too long for the hub's 2 MB. Shorten it.")
        rest, crest, frames, more = self._frames(wanted, _waveform(wanted, count))
        starts = [0, *range(before, before + len(frames)), before + count]
        timed = dict(zip(starts, np.vstack([rest, frames, rest]).astype(int).tolist(), strict=True))
        end = before + count + after
        # A second dark frame, in case a busy hub skips the first.
        timed |= {end: DARK, end + 10: DARK}
        video = Video.held((FRAME_MS * frame, settings) for frame, settings in timed.items())
        achieved = {"light": self._describe(crest)}
        if rest.any():
            achieved["background"] = self._describe(rest)
            if self._calibration:
                low, high = self.calibration.quantities(ALPHA_OPIC, np.array([rest, crest]))
                percents = 100 * (high - low) / np.maximum(low, 1e-12)
                achieved["contrast_percent"] = dict(zip(RECEPTORS, percents.tolist(), strict=True))
        return Designed(video, count * FRAME_MS / 1000, before * FRAME_MS / 1000, achieved | more)

    def _frames(
        self, wanted: Stimulus, wave: Floats
    ) -> tuple[Floats, Floats, Floats, dict[str, Any]]:
        """Return the settings at rest, at the crest and in each frame, with any further figures."""
        rest = self._light(wanted.background) if wanted.background else np.zeros(CHANNELS)
        if wanted.isolate:
            given = rest if wanted.background else None
            made = Substitution(self.calibration, wanted.isolate, given, wave).best()
            worst = {"worst_silenced_contrast_percent": 100 * made.worst_silenced}
            return made.background, made.crest, made.frames, worst
        assert wanted.light
        crest = self._light(wanted.light)
        if wanted.shape == "pulse":
            return rest, crest, crest[None], {}
        low, high = self.calibration.shares(np.array([rest, crest]))
        if wanted.shape == "flicker" and not wanted.background:
            low = high / 2
            rest = self.calibration.settings(low).round()
        shares = low + wave[:, None] * (high - low)
        if shares.min() < -0.002 or shares.max() > 1.002:
            raise InputError(
                "the flicker swings as far to the other side of the background, and there a "
                "channel would leave its range. Bring the light nearer to the background."
            )
        return rest, crest, self.calibration.settings(shares).round(), {}

    def _light(self, light: Light) -> Floats:
        levels = [(name, level) for name in LEVELS if (level := getattr(light, name))]
        if other := light.same_irradiance_as:
            if other not in self._earlier or "light" not in self._earlier[other].achieved:
                raise InputError(f"no condition further up is named '{other}' and has a light.")
            settings = self._earlier[other].achieved["light"]["settings"]
            levels = [("irradiance_w_m2", self.calibration.spectrum(settings).sum())]
        if light.spectrum:
            spectrum = read_spectrum(light.spectrum, light.spectrum_unit, None)
            for name, level in levels:
                spectrum = spectrum * level / max(spectrum @ WEIGHTS[name], 1e-100)
            return design.match_spectrum(self.calibration, spectrum)
        if not levels:
            return np.array(light.settings, dtype=float)
        if light.settings:
            shares = self.calibration.shares(light.settings)
        else:
            shares = np.isin(range(CHANNELS), light.channels or []).astype(float)
        return design.at_level(self.calibration, shares, *levels[0])

    def _describe(self, settings: Floats) -> dict[str, Any]:
        whole = settings.astype(int).tolist()
        figures = describe(self._calibration.spectrum(whole)) if self._calibration else {}
        return {"settings": whole, **figures}


def _waveform(wanted: Stimulus, count: int) -> Floats:
    """Return each frame's place between rest (0) and the crest (1)."""
    if wanted.frequency_hz:
        return np.sin(math.tau * wanted.frequency_hz * np.arange(count) * FRAME_MS / 1000)
    return np.arange(1, count + 1) / count if wanted.shape == "ramp" else np.ones(1)
