#!/usr/bin/env python3
"""Train the forecast detector's network, in a few minutes on one core.

    train_forecast.py --traces FOLDER --out appliance/phase/forecast.npz

It learns from simulated pupils and from the `mathot` traces (CC BY 3.0), which nothing scores.
FOLDER holds them as human/mathot_*.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from appliance.recording.trace import read_trace
from appliance.training import phase_fit

STRETCHES = {"human": 400, "mouse": 280, "waves": 25, "still": 400, "mathot": 42}


def examples(part: str, traces: Path, cache: Path | None) -> phase_fit.Examples:
    """Return one part of the training set."""
    saved = cache / f"{part}.npz" if cache else None
    if saved and saved.exists():
        with np.load(saved) as file:
            return file["features"], file["answers"]
    seed = list(STRETCHES).index(part)
    if part == "mathot":
        recorded = [read_trace(path) for path in sorted(traces.glob("human/mathot_*"))]
        features, answers = phase_fit.real(recorded, STRETCHES[part], seed)
    else:
        features, answers = phase_fit.simulated(part, STRETCHES[part], seed)
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        np.savez(saved, features=features, answers=answers)
    return features, answers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--traces", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--without", nargs="+", default=[], choices=list(STRETCHES))
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the examples between runs")
    given = parser.parse_args()
    if "mathot" not in given.without and not any(given.traces.glob("human/mathot_*")):
        parser.error(f"{given.traces} has no human/mathot_* traces. Check --traces.")
    parts = (part for part in STRETCHES if part not in given.without)
    every = phase_fit.joined(examples(part, given.traces, given.cache) for part in parts)
    print(f"Fitting to {len(every[0])} examples")
    np.savez_compressed(given.out, **phase_fit.fit(every, given.steps))  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
