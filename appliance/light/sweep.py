"""Measures each channel at many settings. Each spectrum is saved at once, so a sweep can resume."""

from __future__ import annotations

import json
import os
import random
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError
from appliance.core.progress import Progress
from appliance.light.calibration import Measurement
from appliance.light.calibration_file import as_measurement
from appliance.light.counts import Responsivity
from appliance.light.engine import Engine
from appliance.light.photometry import Floats
from hw.clock import Clock
from hw.errors import SetupError
from hw.light.dsf import CHANNELS, DARK, Video
from hw.light.spectrometer import Spectrometer

JOURNAL = "sweep.jsonl"
_SETTLE_S = 1.0  # a video's first light comes some hundreds of ms after it is asked for
_EXPOSING_SHARE = 0.8  # the rest is for the readouts


class Journal:
    """The file from which a sweep resumes.

    A line that says what is measured, then a line for each spectrum.
    """

    def __init__(self, folder: Path, about: Mapping[str, Any]) -> None:
        self._path, self._about = folder / JOURNAL, about
        self.measured: list[Measurement] = []
        # A last line with no end was cut by a crash, and is measured again.
        self._lines = self._path.read_bytes().split(b"\n")[:-1] if self._path.exists() else []
        try:
            same = not self._lines or json.loads(self._lines[0]) == about
            self.measured = [as_measurement(*json.loads(line)) for line in self._lines[1:]]
        except (ValueError, TypeError, SetupError) as error:
            raise InputError(f"{self._path} is damaged ({error}). Give a new folder.") from error
        if not same:
            raise InputError(
                f"{folder} holds a sweep with another hub, spectrometer or geometry. "
                "Give a new folder."
            )

    def open(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._path.touch()
        os.truncate(self._path, sum(len(line) + 1 for line in self._lines))
        if not self._lines:
            self._append(self._about)

    def add(self, channel: int, setting: int, spectrum: Floats) -> None:
        self._append([channel, setting, [float(f"{value:.6g}") for value in spectrum]])
        self.measured.append((channel, setting, spectrum))

    def _append(self, content: object) -> None:
        with self._path.open("a") as file:
            file.write(json.dumps(content) + "\n")
            file.flush()
            os.fsync(file.fileno())


class Sweep:
    """Measures the spectra for a calibration.

    Each light is a video of `longest_s`, so that it ends even if this process is killed.
    """

    def __init__(
        self,
        engine: Engine,
        spectrometer: Spectrometer,
        responsivity: Responsivity,
        clock: Clock,
        longest_s: float,
    ) -> None:
        self._engine, self._spectrometer, self._responsivity = engine, spectrometer, responsivity
        self._clock, self._longest_s = clock, longest_s

    def run(self, journal: Journal, top: int, levels: int, progress: Progress) -> None:
        """Measure what the journal lacks, of `levels` even settings from 0 to `top`."""
        settings = sorted({round(setting) for setting in np.linspace(0, top, levels)} - {0})
        wanted = [(channel, setting) for channel in range(CHANNELS) for setting in settings]
        random.Random(0).shuffle(wanted)  # so that warming up is not taken for a channel's curve
        done = {(channel, setting) for channel, setting, _ in journal.measured}
        left = [pair for pair in wanted if pair not in done]
        self._engine.darken()
        self._engine.begin()
        journal.open()
        for channel, setting in progress(left, len(left)):
            journal.add(channel, setting, self._measure(channel, setting))

    def _measure(self, channel: int, setting: int) -> Floats:
        lit = [setting * (index == channel) for index in range(CHANNELS)]
        end_ms = round(1000 * self._longest_s)
        self._engine.load(Video.held([(0, lit), (end_ms, DARK), (end_ms + 100, DARK)]))
        try:
            self._engine.play()
            ends_s = self._clock.now_s() + self._longest_s
            self._clock.sleep(_SETTLE_S)
            reading = self._spectrometer.read_auto(_EXPOSING_SHARE * (self._longest_s - _SETTLE_S))
            if self._clock.now_s() > ends_s:
                raise InputError(
                    "The light ended before it was measured. Raise light.limits.max_duration_s."
                )
        finally:
            self._engine.darken()
        if self._responsivity.dark_model:
            return self._responsivity.irradiance(reading)
        dark = self._spectrometer.read(reading.integration_us)
        return self._responsivity.irradiance(reading, dark.counts)
