"""Shows how the arousal model's time and memory grow with the data, on simulated runs.

python scripts/bench_arousal.py [FOLDER] [--recovery] [--json]

A folder adds real runs: each NAME_trials.csv in it, with its trace NAME.csv or NAME.csv.gz.
"""

from __future__ import annotations

import argparse
import json
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from pupilbox.analysis import (
    ArousalSettings,
    PupilFilter,
    Source,
    fit_arousal,
    read_source,
    simulate_arousal,
)

FILTER = PupilFilter(2.3, 1.13, -140)


def runs_of(count: int, trials: int) -> list[Source]:
    """Return runs at 500 Hz, of 4 s trials in two conditions."""
    order = np.arange(trials)
    table = pd.DataFrame({"onset_s": 4.0 * order, "condition": np.where(order % 3, "a", "b")})
    gains = {"a": 0.004, "b": 0.01}
    return [simulate_arousal(table, gains, FILTER, seed=seed) for seed in range(count)]


def runs_in(folder: Path) -> list[Source]:
    runs = [
        read_source(trace, trials)
        for trials in sorted(folder.glob("*_trials.csv"))
        for trace in folder.glob(trials.name.replace("_trials.csv", ".csv*"))
    ]
    if not runs:
        raise SystemExit(f"{folder} has no NAME_trials.csv with a trace NAME.csv beside it.")
    return runs


def cost(runs: list[Source]) -> dict[str, float]:
    began_s = time.process_time()
    fit_arousal(runs)
    cpu_s = time.process_time() - began_s
    tracemalloc.start()  # apart from the timing, which it would slow
    fit_arousal(runs)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return {"cpu_s": cpu_s, "peak_mb": peak_mb}


def scaling(folder: Path | None) -> pd.DataFrame:
    real = runs_in(folder) if folder else []
    fit_arousal(runs_of(1, 75))  # so that no case pays for the first call
    sizes = {"2 runs of 5 min": (2, 75), "20 runs of 5 min": (20, 75), "2 runs of 50 min": (2, 750)}
    table = pd.DataFrame({name: cost(runs_of(*size)) for name, size in sizes.items()}).T
    if real:
        table.loc[f"{len(real)} real runs"] = cost(real)
    table[["time_ratio", "memory_ratio"]] = table / table.iloc[0]
    return table


def recovered(
    gains: dict[str, float], trials: int, rate_hz: int, runs: int, known: bool = True
) -> dict[str, pd.DataFrame]:
    """Return the fits of simulated runs of 4 s trials, for each condition."""
    made, settings = [], ArousalSettings(filter=FILTER if known else None, resamples=200)
    for seed in range(1000, 1000 + runs):
        names = np.random.default_rng(seed).permutation(np.resize(list(gains), trials))
        table = pd.DataFrame({"onset_s": 4.0 * np.arange(trials), "condition": names})
        run = simulate_arousal(table, gains, FILTER, rate_hz=rate_hz, seed=seed)
        made.append(fit_arousal([run], settings).fits)
    return dict(list(pd.concat(made).groupby("condition")))


def recovery() -> pd.DataFrame:
    """Return the fitted gains as shares of the true one."""
    rows, one, two = {}, {"a": 0.005}, {"low": 0.004, "high": 0.01}
    for gains, trials, rate_hz, runs, known in (
        (one, 20, 500, 60, True),
        (one, 75, 500, 40, True),
        (one, 300, 500, 20, True),
        (one, 2000, 100, 10, True),
        (two, 300, 250, 20, True),
        (one, 300, 250, 5, False),
    ):
        for condition, fits in recovered(gains, trials, rate_hz, runs, known).items():
            gain = gains[condition]
            covers = (fits.smoothed_gain_low < gain) & (gain < fits.smoothed_gain_high)
            case = f"{runs} runs of {trials} trials at {rate_hz} Hz"
            case += f", {condition}" * (len(gains) > 1) + ", filter fitted" * (not known)
            rows[case] = {
                f"{name}_{figure}": fits[name].agg(figure) / gain
                for name in ("gain", "smoothed_gain")
                for figure in ("mean", "std")
            } | {
                "within_10_percent": ((fits.smoothed_gain / gain - 1).abs() < 0.1).mean(),
                "interval_covers": covers.mean(),
                "unbounded": np.isinf(fits.smoothed_gain_high).mean(),
            }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="real runs to time as well")
    parser.add_argument("--recovery", action="store_true", help="how well the gain is recovered")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    given = parser.parse_args()
    table = recovery() if given.recovery else scaling(given.folder)
    print(
        json.dumps(table.to_dict("index"), indent=2) if given.json else table.round(2).to_string()
    )


if __name__ == "__main__":
    main()
