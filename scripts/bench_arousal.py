"""Shows how the arousal model's time and memory grow with the data, on simulated runs.

python scripts/bench_arousal.py [--json]
"""

from __future__ import annotations

import argparse
import json
import time
import tracemalloc

import numpy as np
import pandas as pd

from pupilbox.analysis import PupilFilter, Source, fit_arousal, simulate_arousal


def runs_of(count: int, trials: int) -> list[Source]:
    """Return runs at 500 Hz, of 4 s trials in two conditions."""
    order = np.arange(trials)
    table = pd.DataFrame({"onset_s": 4.0 * order, "condition": np.where(order % 3, "a", "b")})
    gains, pupil_filter = {"a": 0.004, "b": 0.01}, PupilFilter(2.3, 1.13, -140)
    return [simulate_arousal(table, gains, pupil_filter, seed=seed) for seed in range(count)]


def cost(runs: list[Source]) -> dict[str, float]:
    began_s = time.process_time()
    fit_arousal(runs)
    cpu_s = time.process_time() - began_s
    tracemalloc.start()  # apart from the timing, which it would slow
    fit_arousal(runs)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return {"cpu_s": cpu_s, "peak_mb": peak_mb}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    as_json = parser.parse_args().json
    fit_arousal(runs_of(1, 75))  # so that no case pays for the first call
    sizes = {"2 runs of 5 min": (2, 75), "20 runs of 5 min": (20, 75), "2 runs of 50 min": (2, 750)}
    table = pd.DataFrame({name: cost(runs_of(*size)) for name, size in sizes.items()}).T
    table[["time_ratio", "memory_ratio"]] = table / table.iloc[0]
    print(json.dumps(table.to_dict("index"), indent=2) if as_json else table.round(2).to_string())


if __name__ == "__main__":
    main()
