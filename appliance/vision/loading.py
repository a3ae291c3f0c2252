"""Builds the meter that a profile asks for. This is where the model file is read."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cv2

from appliance.config.vision import Region, VisionSettings
from appliance.core.errors import InputError
from appliance.vision.eraser import Circle
from appliance.vision.follow import Follower
from appliance.vision.look import Looker
from appliance.vision.meter import Meter
from appliance.vision.network import Network

BUILT_IN_MODEL = Path(__file__).with_name("segmenter.tflite")
_LARGEST_MODEL_MB = 20


def _read_model(path: Path) -> bytes:
    try:
        if path.stat().st_size > _LARGEST_MODEL_MB * 1e6:
            raise InputError(
                f"The model {path} is over {_LARGEST_MODEL_MB} MB, so it is no segmenter."
            )
        return path.read_bytes()
    except OSError as error:
        advice = "Check vision.model in the profile."
        raise InputError(f"The model {path} cannot be read ({error.strerror}). {advice}") from error


def model_sha256(settings: VisionSettings) -> str | None:
    """Return the hash that names the model in a recording, if one is used."""
    if settings.segmenter != "neural":
        return None
    return hashlib.sha256(_read_model(settings.model or BUILT_IN_MODEL)).hexdigest()


@contextlib.contextmanager
def _no_banner() -> Iterator[None]:
    """Hide the line that the runtime's C++ prints at start-up, which no setting turns off."""
    stderr = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


def load_network(path: Path) -> Network:
    """Return the segmenter in a model file."""
    model = _read_model(path)
    try:
        with _no_banner():
            return Network(model)
    except InputError:
        raise
    except ValueError as error:
        advice = "Name a pupilbox segmenter as vision.model, or remove that key."
        raise InputError(f"The model {path} cannot be used: {error}. {advice}") from error


def build_meter(
    settings: VisionSettings,
    region: Region | None = None,
    mm_per_px: float | None = None,
    network: Network | None = None,
    *,
    erase: Sequence[Circle] = (),
) -> Meter:
    """Return a meter for one camera or video. `network` stands in for the profile's."""
    cv2.setNumThreads(1)  # on pictures this small, threads only add jitter
    if settings.segmenter == "threshold":
        from appliance.vision.threshold.finder import ThresholdFinder  # SciPy is slow to load

        return Meter(ThresholdFinder(settings.threshold), settings, region, mm_per_px, erase)
    network = network or load_network(settings.model or BUILT_IN_MODEL)
    finder = Follower(Looker.of(network, settings), settings.eye)
    return Meter(finder, settings, region, mm_per_px, erase)


def about_video(meter: Meter) -> dict[str, Any]:
    """Return the unit, the region and the model."""
    return {
        "pupil_unit": meter.unit,
        "pupil_measure": "diameter",
        "mm_per_px": meter.mm_per_px,
        "roi": meter.region,
        "model_sha256": model_sha256(meter.settings),
    }
