"""The files that `measure` can write beside a recording."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from appliance.observation import Observation
from appliance.recording.writer import Table
from appliance.vision.meter import Meter
from appliance.vision.overlay import draw
from appliance.vision.threshold.saccades import Saccade
from hw.webm import WebmWriter

OVERLAY, DIAGNOSTICS = "overlay.webm", "diagnostics.csv"
_STEPS = ("binary_threshold", "c_value", "block_size", "clusters", "cluster_area_px2", "inpainted")


class Overlay:
    """A video of every frame with its fit. A damaged frame is black."""

    def __init__(self, folder: Path, meter: Meter, shape: tuple[int, ...]) -> None:
        self._video, self._meter = WebmWriter(folder / OVERLAY), meter
        self._black = np.zeros(shape, np.uint8)

    def add(self, seen: Observation) -> None:
        assert seen.measurement is not None
        image = self._black if seen.image is None else seen.image
        meter, note = self._meter, f"frame {seen.sample.frame}"
        picture = draw(image, seen.measurement, meter.region, meter.erase, note)
        self._video.add(picture, seen.sample.time_s)

    def close(self) -> None:
        self._video.close()


class Diagnostics:
    """A table of the saccade trace and, from the threshold segmenter, of its steps."""

    def __init__(self, folder: Path, meter: Meter, stills: bool) -> None:
        self._meter, self._stills = meter, stills
        self._threshold = meter.settings.segmenter == "threshold"
        steps = (*_STEPS, "warnings") if self._threshold else ()
        columns = ("time_s", "frame", "saccade_x_px", "saccade_y_px", *steps)
        self._table = Table(folder / DIAGNOSTICS, columns)
        self._center_px = (math.nan, math.nan)
        self._waiting: list[tuple[list[str], list[str]]] = []
        self._begun = False

    def add(self, seen: Observation) -> None:
        assert seen.measurement is not None
        fit = None if self._stills else seen.measurement.ellipse
        center_px = (fit.center_x_px, fit.center_y_px) if fit else (math.nan, math.nan)
        moves_px = [Saccade(pair)[1] for pair in zip(self._center_px, center_px, strict=True)]
        steps = _step_cells(self._meter.diagnostics) if self._threshold else []
        self._waiting.append(([f"{seen.sample.time_s:.6f}", str(seen.sample.frame)], steps))
        if self._begun:  # the first row waits, since it repeats the second's move
            self._write(["" if math.isnan(move) else f"{move:.3f}" for move in moves_px])
        self._center_px, self._begun = center_px, True

    def close(self) -> None:
        try:
            self._write(["", ""])
            self._table.sync()
        finally:
            self._table.close()

    def _write(self, moves: list[str]) -> None:
        for when, steps in self._waiting:
            self._table.add([*when, *moves, *steps])
        self._waiting.clear()


def _step_cells(steps: Mapping[str, Any]) -> list[str]:
    numbers = ["" if steps.get(name) is None else f"{steps[name]:.7g}" for name in _STEPS]
    return [*numbers, "; ".join(steps.get("warnings", ()))]
