#!/usr/bin/env python3
"""Train the segmenter and write its int8 model and float weights. Needs the `train` extra."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import cv2
import numpy as np

from appliance.training import fit, network
from appliance.training.sources import gather


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eyes", type=Path, help="folder with the two meye-train archives")
    parser.add_argument("--out", type=Path, required=True, help="folder for the model")
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--rate", type=float, default=4e-3, help="peak learning rate")
    parser.add_argument("--rendered", type=int, default=40_000, help="number of rendered eyes")
    parser.add_argument("--start", type=Path, help="float weights, with their .tflite beside them")
    parser.add_argument(
        "--unlabelled",
        type=Path,
        nargs="+",
        default=[],
        help="videos, or zips of JPEG pictures, of dark pupils for the --start model to label",
    )
    parser.add_argument(
        "--freeze", action="store_true", help="keep the batch statistics, which is quicker"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    if args.unlabelled and not args.start:
        parser.error("--unlabelled needs --start, whose model makes the labels")

    cv2.setNumThreads(1)
    fit.seed_everything(args.seed, args.threads)
    rng = np.random.default_rng(args.seed)
    model = network.load_weights(args.start) if args.start else network.build()
    if args.freeze:
        network.freeze_statistics(model)
    earlier = args.start.with_suffix(".tflite").read_bytes() if args.start else None
    sources = gather(args.eyes, args.unlabelled, args.rendered, earlier, rng)
    print(", ".join(f"{len(examples)} {name}" for name, (examples, _) in sources.items()))
    source = fit.views(list(sources.values()), rng)
    args.out.mkdir(parents=True, exist_ok=True)
    losses: list[float] = []
    began_s = time.monotonic()
    for step, loss in enumerate(fit.fit(model, source, args.steps, args.rate), 1):
        losses.append(loss)
        if step % 500 == 0 or step == args.steps:
            elapsed_s = time.monotonic() - began_s
            print(f"step {step}  loss {np.mean(losses[-500:]):.4f}  {elapsed_s:.0f} s", flush=True)
            network.save_weights(model, args.out / "segmenter.npz")
    (args.out / "segmenter.tflite").write_bytes(network.export(model, fit.calibration(source)))
    (args.out / "segmenter-float.tflite").write_bytes(network.export(model))


if __name__ == "__main__":
    main()
