#!/usr/bin/env python3
"""Time frame to decision on a folder of clips, beside a baseline and Pupil Labs' detector.

A clip whose name starts with "human" gets the human profile, and any other the mouse's.
docs/reference/data.md says where the clips of the published figures are found.
Needs `pip install pupil-detectors`, which is for this comparison alone.
"""

from __future__ import annotations

import argparse
import importlib
import time
from itertools import islice
from pathlib import Path

import numpy as np

from appliance.config.profile import load_profile
from appliance.tasks.bench import benchmark
from hw.media.video import read_video


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, metavar="FOLDER")
    parser.add_argument("--baseline", type=Path, required=True, help="MEYE's network, as .tflite")
    parser.add_argument("--frames", type=int, default=1000, help="at most, of each clip")
    args = parser.parse_args()
    peer = importlib.import_module("pupil_detectors").Detector2D
    print(f"{'As shares of the baseline':28}{'pupilbox':>10}{'pupil-detectors':>17}")
    for clip in sorted(args.clips.iterdir()):
        if clip.is_dir() or clip.suffix in (".md", ".csv"):
            continue
        frames = list(islice(read_video(clip), args.frames))
        profile = load_profile("human" if clip.name.startswith("human") else "mouse")
        ours = benchmark(frames, profile, None, args.baseline)
        detector, times_s = peer(), []
        for frame in frames:
            began_s = time.perf_counter()
            detector.detect(frame.image)
            times_s.append(time.perf_counter() - began_s)
        theirs = 1000 * float(np.median(times_s)) / ours["baseline_ms"]
        print(f"{clip.name:28}{ours['stages']['total']['ratio']:10.3f}{theirs:17.3f}")


if __name__ == "__main__":
    main()
