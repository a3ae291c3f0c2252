#!/usr/bin/env python3
"""Train the segmenter and write its int8 model and float weights. Needs the `train` extra."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import cv2
import numpy as np

from appliance.training import fit, network
from appliance.training.decoys import find_decoys, without_false_blinks
from appliance.training.examples import VALIDATION_SUBJECTS, read_archive
from appliance.training.fit import calibration
from appliance.training.synthetic import render_example

EYES = Path(__file__).resolve().parents[2] / "shared" / "data" / "eyes"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eyes", type=Path, default=EYES, help="folder with meye-train.zip")
    parser.add_argument("--out", type=Path, required=True, help="folder for the model")
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--rate", type=float, default=4e-3, help="peak learning rate")
    parser.add_argument("--rendered", type=int, default=40_000, help="number of rendered eyes")
    parser.add_argument("--start", type=Path, help="float weights to go on from")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()

    cv2.setNumThreads(1)
    fit.seed_everything(args.seed, args.threads)
    rng = np.random.default_rng(args.seed)
    close, whole = (
        [e for e in read_archive(args.eyes / name) if e.subject not in VALIDATION_SUBJECTS]
        for name in ("meye-train.zip", "meye-train-whole-frames.zip")
    )
    rendered = [render_example(rng) for _ in range(args.rendered)]
    sources = [(close, 0.47), (whole, 0.06), (rendered, 0.39)]
    model = network.load_weights(args.start) if args.start else network.build()
    if args.start:
        quick = network.export(model, calibration(fit.views(sources, rng)))
        kept = without_false_blinks(quick, close)
        print(f"{len(close) - len(kept)} blinks left out", flush=True)
        close[:] = kept
        likely = [e for index, e in enumerate(close) if e.blink or index % 3 == 0]
        sources.append((find_decoys(quick, likely + whole + rendered[:3000]), 0.08))
        print(f"{len(sources[-1][0])} decoys", flush=True)
    source = fit.views(sources, rng)
    args.out.mkdir(parents=True, exist_ok=True)
    losses: list[float] = []
    began_s = time.monotonic()
    for step, loss in enumerate(fit.fit(model, source, args.steps, args.rate), 1):
        losses.append(loss)
        if step % 500 == 0 or step == args.steps:
            elapsed_s = time.monotonic() - began_s
            print(f"step {step}  loss {np.mean(losses[-500:]):.4f}  {elapsed_s:.0f} s", flush=True)
            network.save_weights(model, args.out / "segmenter.npz")
    (args.out / "segmenter.tflite").write_bytes(network.export(model, calibration(source)))
    (args.out / "segmenter-float.tflite").write_bytes(network.export(model))


if __name__ == "__main__":
    main()
