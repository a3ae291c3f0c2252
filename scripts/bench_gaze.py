#!/usr/bin/env python3
"""Measure the figures in docs/guides/gaze.md: the gaze, the glint and both eyes.

bench_gaze.py [FOLDER]

FOLDER is the reference material, with data/videos and score/camera.py. Without it, only the
virtual eye is measured.
"""

from __future__ import annotations

import gc
import importlib
import math
import sys
import time
from collections.abc import Iterable
from itertools import islice, product
from pathlib import Path

import numpy as np

from appliance.config.gaze import Pair
from appliance.config.profile import load_profile
from appliance.vision.gaze_fit import EyePositions, Target, fit_targets
from appliance.vision.glint import GlintFollower
from appliance.vision.kernel import Floats
from appliance.vision.loading import build_meter
from appliance.vision.measurement import Measurement
from hw.media.video import read_video
from hw.sim.eye import EyeLook, EyePose, EyeRenderer

FPS = 30
NOWHERE = (math.nan, math.nan)
NINE = [(x, y) for x in (0.0, -15.0, 15.0) for y in (0.0, -15.0, 15.0)]
BETWEEN = (-14.0, -5.0, 6.0, 14.0)
FIVE = [place for place in NINE if place.count(0) != 1]


class VirtualEye:
    """A drawn eye whose head drifts by as much as 3 degrees would move the pupil."""

    def __init__(self) -> None:
        self.meter, self.time_s = build_meter(load_profile("human").vision), 0.0
        self._renderer = EyeRenderer(EyeLook())

    def look(self, place: Pair, sizes_px: Iterable[float]) -> list[Measurement]:
        found = []
        for size_px in sizes_px:
            head_px = 6 * math.sin(0.5 * self.time_s), 4 * math.sin(0.8 * self.time_s)
            image = self._renderer.render(EyePose(size_px, place, 0, head_px)).image
            found.append(self.meter.measure(image, self.time_s))
            self.time_s += 1 / FPS
        return found

    def gaze_deg(self, place: Pair, sizes_px: Iterable[float]) -> Floats:
        self.look(place, [56] * 10)
        return np.array([one.gaze_deg or NOWHERE for one in self.look(place, sizes_px)])


def gaze(places: list[Pair]) -> None:
    eye = VirtualEye()
    found = [one for place in places for one in eye.look(place, [56] * FPS)]
    rows = [
        (e.center_x_px, e.center_y_px, *(one.glint_px or NOWHERE))
        if (e := one.ellipse)
        else NOWHERE * 2
        for one in found
    ]
    positions = EyePositions(
        np.arange(len(rows)) / FPS, np.array(rows), eye.meter.view, eye.meter.glint.pattern
    )
    fit = fit_targets(positions, [Target(k, *place) for k, place in enumerate(places)])
    eye.meter.calibrate(fit.calibration)
    others = [(x, y) for x in BETWEEN for y in BETWEEN]
    seen_deg = [eye.gaze_deg(place, [56] * 20) - place for place in others]
    errors_deg = [math.hypot(*one.mean(0)) for one in seen_deg]
    noises_deg = [math.hypot(*one.std(0)) for one in seen_deg]
    ramps = (np.geomspace(*ramp) for ramp in ((56, 32, 60), (32, 84, 100), (84, 56, 20)))
    sizes_px = np.concatenate([[56] * 10, *ramps])
    sized_deg = [eye.gaze_deg(place, sizes_px).reshape(-1, 5, 2).mean(1) for place in NINE]
    # In means of 5 frames, by place and size. The largest pupils reach under the lids.
    moves_deg = np.array([np.hypot(*(one - one[:2].mean(0)).T) for one in sized_deg])
    clear = sizes_px.reshape(-1, 5).max(1) <= 70
    print(f"{len(places)} targets, in degrees: mean, worst")
    print(
        "  error at targets left out  {error_deg:.3f}  {worst_error_deg:.3f}".format(**fit.figures)
    )
    for name, values in (
        ("error at 16 other places", errors_deg),
        ("noise (SD)", noises_deg),
        ("shift, pupil 32 to 70 px", moves_deg[:, clear].max(1)),
        ("shift, pupil 32 to 84 px", moves_deg.max(1)),
    ):
        print(f"  {name:<25}  {np.mean(values):.3f}  {np.max(values):.3f}")


def glint(shared: Path) -> None:
    sys.path.insert(0, str(shared / "score"))
    camera = importlib.import_module("camera")
    for eye in camera.EYES:
        scene, meter = camera.Scene(eye, 0), build_meter(load_profile(eye.profile).vision)
        images = list(islice(camera.frames(scene, camera.drift, np.ones(600)), 600))
        began_s = time.thread_time()
        found = [meter.measure(image, k / FPS) for k, image in enumerate(images)]
        whole_s, follower, began_s = (
            time.thread_time() - began_s,
            GlintFollower(),
            time.thread_time(),
        )
        for k, (image, one) in enumerate(zip(images, found, strict=True)):
            if one.ellipse:
                follower.find(image, one.ellipse, k / FPS)
        own_s = time.thread_time() - began_s
        off_px = np.array([one.glint_px or NOWHERE for one in found])
        off_px += 0.06 * scene.diameter_px * scene.walks.T[: len(found)]
        errors_px = np.hypot(*(off_px - off_px.mean(0)).T)
        print(
            f"{eye.clip.stem}: glint off by {np.sqrt(np.mean(errors_px**2)):.3f} px rms, "
            f"{np.quantile(errors_px, 0.99):.3f} at the 99th percentile, {errors_px.max():.3f} at "
            f"worst; {1e6 * own_s / len(found):.1f} us, {100 * own_s / whole_s:.1f} % of the work"
        )


def both_eyes(video: Path) -> None:
    frames, vision = list(read_video(video)), load_profile("human").vision
    meters = {
        eye: build_meter(vision.model_copy(update={"eye": eye}))
        for eye in ("left", "right", "both")
    }
    found: dict[str, list[Measurement]] = {eye: [] for eye in meters}
    spent_s = dict.fromkeys(meters, 0.0)
    for first, (eye, meter) in product(range(0, len(frames), 20), meters.items()):  # in turns
        began_s = time.thread_time()
        found[eye] += [
            meter.measure(one.image, one.capture_s) for one in frames[first : first + 20]
        ]
        spent_s[eye] += time.thread_time() - began_s
    for number, side in enumerate(("left", "right")):
        together = [one.eyes[number] if one.eyes else one for one in found["both"]]
        xs_px = [one.ellipse.center_x_px for one in together if one.ellipse]
        alone = sum(one.valid for one in found[side])
        print(
            f"{video.stem}, {side}: {100 * len(xs_px) / len(frames):.1f} % valid "
            f"({100 * alone / len(frames):.1f} % alone), x {min(xs_px):.0f} to {max(xs_px):.0f}"
        )
    ratio = 2 * spent_s["both"] / (spent_s["left"] + spent_s["right"])
    print(f"  both take {ratio:.2f} times as long as one")


def main() -> None:
    gc.disable()  # one collection takes longer than a short clip
    gaze(NINE)
    gaze(FIVE)
    for shared in map(Path, sys.argv[1:2]):
        glint(shared)
        for name in ("human_vng.mp4", "human_contour.mov"):
            both_eyes(shared / "data" / "videos" / "more" / name)


if __name__ == "__main__":
    main()
