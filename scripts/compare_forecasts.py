#!/usr/bin/env python3
"""Compare ways to forecast the phase, on the first half of each scored recording.

    compare_forecasts.py FOLDER [--weights NAME=FILE.npz ...]

FOLDER is as for `score_forecast.py`.
The figure is the strict accuracy of each kind's surest 4 % of moments, so no firing rule has a part
in it. For a model of one species, give the result of `train_forecast.py --without ...`.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import linalg, special
from score_forecast import GROUPS, recorded

from appliance.analysis.phase_truth import REACH_S, Floats
from appliance.core.trace import Trace
from appliance.phase.history import History
from appliance.phase.network import Network, built_in_weights
from appliance.training.phase_fit import Rows, features_of, targets_of

COMPARED = ["fixation", "all human", "mouse"]


def state_space(trace: Trace, times_s: Floats) -> Floats:
    """A Kalman filter whose slope is a damped oscillator, with the noise that fits best."""
    history, points = History(), []
    for sample in trace.samples():
        if history.add(sample) and history.fresh:
            points.append((sample.time_s, history.size))
    seen_s, sizes = np.array(points).T
    step_s = history.period_s
    motion = np.array([[0, 1, 0], [0, 0, 1], [0, -9, -4]])
    move, sees = linalg.expm(motion * step_s), np.array([[1.0, 0, 0]])
    fits = []
    for noise in (1e-4, 1e-3, 1e-2, 1e-1):
        spread = linalg.solve_discrete_are(move.T, sees.T, np.diag([0, 0, step_s]), [[noise**2]])
        gain = spread[:, 0] / (spread[0, 0] + noise**2)
        state, states, error = np.array([sizes[0], 0, 0]), [], 0.0
        for size, gap_s in zip(sizes, np.diff(seen_s, prepend=seen_s[0]), strict=True):
            state = move @ state if gap_s < 3 * step_s else np.array([size, 0, 0])
            error += abs(size - state[0])
            state = state + gain * (size - state[0])
            states.append(state)
        fits.append((error, np.array(states)))
    now = min(fits, key=lambda fit: fit[0])[1][np.searchsorted(seen_s, times_s)]
    before, after = (now[:, 1] + side * REACH_S * now[:, 2] for side in (-1, 1))
    turns = np.minimum(before, -after), np.minimum(-before, after)
    return np.column_stack([now[:, 1], turns[0], -now[:, 1], turns[1]])


def on_line(network: Network, trace: Trace, times_s: Floats, features: Rows) -> Floats:
    """Correct the network's last layer every 20 s, by the hindsight that there is by then."""
    logits = network(features)[:, :4].astype(float)
    given = np.c_[network.hidden(features), np.ones(len(times_s))]
    result = logits.copy()
    for start_s, end_s in pairwise(np.arange(times_s[0] + 20, times_s[-1] + 20, 20)):
        past = trace.time_s < start_s
        stride = max(1, round(0.2 / float(np.median(np.diff(times_s)))))
        rows = np.flatnonzero(times_s < start_s - 3)[::stride]
        answers = targets_of(Trace(trace.time_s[past], trace.pupil[past]), times_s[rows])
        coming = (times_s >= start_s) & (times_s < end_s)
        for kind in range(4):  # one Newton step, held near the trained weights
            said = special.expit(logits[rows, kind])
            curve = (given[rows].T * said * (1 - said)) @ given[rows] + 50 * np.eye(given.shape[1])
            change = np.linalg.solve(curve, given[rows].T @ (answers[:, kind] - said))
            result[coming, kind] += given[coming] @ change
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, metavar="FOLDER")
    parser.add_argument("--weights", nargs="+", default=[], metavar="NAME=FILE")
    given = parser.parse_args()
    networks = {"shipped": Network(built_in_weights(), 0)}
    for name, path in (text.split("=", 1) for text in given.weights):
        networks[name] = Network(dict(np.load(path)), 0)
    found: dict[str, dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    for lab, whole in recorded(given.reference, COMPARED):
        first = whole.time_s < (whole.time_s[0] + whole.time_s[-1]) / 2
        trace = Trace(whole.time_s[first], whole.pupil[first])
        times_s, features = features_of(trace, 0.045)
        answers = targets_of(trace, times_s)[:, :4]
        scores = {name: network(features)[:, :4] for name, network in networks.items()} | {
            "shipped, last layer learnt on line": on_line(
                networks["shipped"], trace, times_s, features
            ),
            "state space": state_space(trace, times_s),
        }
        for name, score in scores.items():
            surest = np.argsort(-score, axis=0)[: len(score) // 25]
            for group in (group for group in COMPARED if lab in GROUPS[group]):
                found[name][group].append(100 * np.take_along_axis(answers, surest, 0).mean(axis=0))
    print(f"| Model | {' | '.join(COMPARED)} |\n" + "|---" * 4 + "|")
    for name, groups in found.items():
        cells = (" / ".join(f"{v:.0f}" for v in np.mean(groups[g], axis=0)) for g in COMPARED)
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
