"""Times a decoded frame to the trigger decision, beside a baseline network in the same run."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from appliance.config.profile import Profile
from appliance.config.vision import Region
from appliance.core.errors import InputError
from appliance.phase.decider import Decider
from appliance.vision.loading import BUILT_IN_MODEL, build_meter, load_network
from appliance.vision.network import Maps, Network, interpreter
from appliance.vision.observation import observe
from appliance.vision.view import Image
from hw.cameras.camera import Frame

_BASELINE_EVERY = 20  # frames; taking turns lets both feel the same load


class _TimedNetwork(Network):
    def __init__(self, inner: Network) -> None:
        self._inner = inner
        self.spent_s = 0.0

    def run(self, patch: Image) -> Maps:
        began_s = time.perf_counter()
        maps = self._inner.run(patch)
        self.spent_s += time.perf_counter() - began_s
        return maps


def load_baseline(path: Path) -> Callable[[], float]:
    """Return a function that runs a TFLite model on one thread and gives the seconds it took."""
    try:
        model = interpreter(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            f"The baseline {path} is no readable TFLite model. Check the path."
        ) from error
    (given,) = model.get_input_details()
    pixels = np.random.default_rng(0).random(given["shape"]).astype(given["dtype"])

    def once() -> float:
        model.set_tensor(given["index"], pixels)
        began_s = time.perf_counter()
        model.invoke()
        return time.perf_counter() - began_s

    return lambda: min(once(), once())  # the first also refills the caches


def summarise(times_s: Iterable[float], baseline_s: float | None) -> dict[str, float | None]:
    """Return the median and the 99th percentile, and the median as a share of the baseline."""
    median_s, p99_s = np.percentile(list(times_s), (50, 99)).tolist()
    ratio = round(median_s / baseline_s, 4) if baseline_s else None
    return {
        "median_ms": round(1000 * median_s, 4),
        "p99_ms": round(1000 * p99_s, 4),
        "ratio": ratio,
    }


def _decoded_in_batches(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Yield frames that were made a batch at a time, so that making them is not what is timed."""
    waiting = iter(frames)
    while batch := list(islice(waiting, _BASELINE_EVERY)):
        yield from batch


def benchmark(
    frames: Iterable[Frame], profile: Profile, region: Region | None, baseline: Path | None
) -> dict[str, Any]:
    """Return the time of each stage over `frames`."""
    time_baseline = load_baseline(baseline) if baseline else None
    network = _TimedNetwork(load_network(profile.vision.model or BUILT_IN_MODEL))
    meter, decider = build_meter(profile.vision, region, network=network), Decider(profile)
    rows, baselines_s, valid = [], [], 0
    for count, frame in enumerate(_decoded_in_batches(frames)):
        if frame.image is not None and not count:
            meter.check_size(frame.image.shape[1], frame.image.shape[0])
        if time_baseline and count % _BASELINE_EVERY == 0:
            baselines_s.append(time_baseline())
        network.spent_s, began_s = 0.0, time.perf_counter()
        sample = observe(meter, frame).sample
        seen_s = time.perf_counter()
        decider.step(sample)
        end_s = time.perf_counter()
        fit_s = seen_s - began_s - network.spent_s
        rows.append((network.spent_s, fit_s, end_s - seen_s, end_s - began_s))
        valid += sample.pupil is not None
    baseline_s = float(np.median(baselines_s)) if baselines_s else None
    names = ("network", "crop_and_fit", "phase_and_gate", "total")
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return {
        "frames": len(rows),
        "valid": valid,
        "baseline_ms": round(1000 * baseline_s, 4) if baseline_s else None,
        "stages": {name: summarise(times_s, baseline_s) for name, times_s in columns},
    }
