"""Counts how often each test across subjects finds an effect in simulated studies.

python scripts/simulate_studies.py [--studies 200] [--effect 0] [--only NAME] [--json]

Subjects differ strongly, in their pupils and in how they answer each condition. With an effect of
0 those differences average to nothing. An effect of 1 is about as large as they are.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from appliance.analysis import phase
from appliance.analysis.arousal_study import over_observers
from appliance.analysis.phase_study import analyze_phase
from appliance.analysis.phase_truth import find_phase_truth
from appliance.analysis.reflex_study import measure, summarise
from appliance.analysis.reflex_trials import cut_trials
from appliance.analysis.statistics import ALPHA
from appliance.analysis.subjects import Labels, Subject
from appliance.core.trace import Light
from pupilbox import analysis

Random = np.random.Generator
SUBJECTS = [Labels(f"s{n}", group="ab"[n % 2]) for n in range(12)]


def _found(table: pd.DataFrame, family: str, column: str = "p_holm") -> bool:
    """Say whether any test of a family passes."""
    return bool((table[column][table.family == family] < ALPHA).any())


def triggers(random: Random, effect: float) -> dict[str, bool]:
    """Each subject's triggers hit their slope more or less often than chance."""
    time_s = np.arange(600) / 10
    truth, scores = find_phase_truth(time_s, 5 + np.sin(time_s)), []
    for labels in SUBJECTS:
        arrivals_s = {"random": random.choice(truth.time_s, 60)}
        for kind in ("dilation", "constriction"):
            right = truth.phases["strict"][kind]
            share = np.clip(right.mean() + 0.15 * random.normal(effect), 0, 1)
            odds = np.where(right, share / right.sum(), (1 - share) / (~right).sum())
            arrivals_s[kind] = random.choice(truth.time_s, random.integers(20, 200), p=odds)
        scores.append(replace(phase.score("", truth, arrivals_s, {}, {}), labels=labels))
    tests = analyze_phase(scores).tests
    return {
        "phases against random events": _found(tests, "strict, random"),
        "phases against chance": _found(tests, "strict, chance"),
        "one phase, with events pooled": phase.accuracy(scores, "strict")[0]["p_random"] < ALPHA,
    }


def events(random: Random, effect: float) -> dict[str, bool]:
    """A trigger adds a bump of each subject's own size to that of its sham."""
    time_s, sources = np.arange(1100) / 10, []
    for labels in SUBJECTS:
        names = random.permutation(["peak"] * 14 + ["peak (sham)"] * 6)
        onsets = pd.DataFrame({"onset_s": 5.0 + 5 * np.arange(20), "condition": names})
        common, added = (
            random.normal(0, 0.05),
            0.03 * random.normal(2 * effect * (labels.group == "b")),
        )
        pupil = 1 + np.convolve(random.normal(0, 0.05, len(time_s)), np.ones(10) / 10, "same")
        for onset_s, name in zip(onsets.onset_s, names, strict=True):
            pupil += (common + added * (name == "peak")) * np.exp(
                -((time_s - onset_s - 1) ** 2) / 0.3
            )
        trace = analysis.Trace(time_s, random.uniform(3, 7) * pupil)
        sources.append(analysis.Source(trace, onsets, subject=labels.subject, group=labels.group))
    settings = analysis.EventSettings(epochs=analysis.EpochSettings((-1, 3), scale="percent"))
    named = replace(settings, contrasts=[("peak", "peak (sham)")])
    whole = analysis.analyze_events(sources, named).comparison
    split = analysis.analyze_events(sources, replace(named, by="group")).comparison
    return {
        "trigger against sham, t": _found(whole.t_tests, "named"),
        "trigger against sham, clusters": _found(whole.clusters, "named", "p"),
        "trigger against sham, ANOVA": bool((whole.anova.p_fdr < ALPHA).any()),
        "groups, t": _found(split.t_tests, "levels"),
        "groups by trigger, t": _found(split.t_tests, "interaction"),
        "groups by trigger, clusters": _found(split.clusters, "interaction", "p"),
    }


def lights(random: Random, effect: float, kind: str = "plr") -> dict[str, bool]:
    """Subjects differ in size, depth, latency and recovery, and in what blue light adds."""
    step_s = 10 if kind == "plr" else 40
    time_s, measured = np.arange((6 + 4 * step_s) * 20) / 20, []
    shown = [Light(6 + step_s * n, 1, ("blue", "red")[n % 2]) for n in range(4)]
    settings = analysis.ReflexSettings()
    for labels in SUBJECTS:
        depth = 0.3 + 0.04 * random.normal(2 * effect * (labels.group == "b"))
        latency_s, recovery_s = random.normal(0.25, 0.03), random.uniform(0.1, 0.15) * step_s
        blue, pupil = 0.02 * random.normal(2 * effect), np.ones(len(time_s))
        for light in shown:
            since_s = np.maximum(time_s - light.onset_s - latency_s, 0)
            own = (
                depth + blue * (0.5 if light.condition == "blue" else -0.5) + random.normal(0, 0.01)
            )
            fall = own * (1 - np.exp(-np.minimum(since_s, 1) / 0.4))
            pupil -= (
                fall * np.exp(-np.maximum(since_s - 1, 0) / recovery_s) * (since_s < step_s - 2)
            )
        trace = analysis.Trace(
            time_s, random.uniform(4, 8) * pupil + random.normal(0, 0.01, len(time_s))
        )
        measured += [measure(kind, one) for one in cut_trials(trace, "", shown, settings, labels)]
    tests = summarise(kind, measured, settings).tests
    return {name: _found(tests, name) for name in ("conditions", "groups", "interaction")}


def arousal(random: Random, effect: float) -> dict[str, bool]:
    """Observers differ in gain, offset and filter, and in what a hard trial adds."""
    observers = {}
    for labels in SUBJECTS[:8]:
        names = random.permutation(["easy", "hard"] * 40)
        trials = pd.DataFrame({"onset_s": 4.0 * np.arange(len(names)), "condition": names})
        gain, ratio = 0.006 * random.lognormal(0, 0.4), np.exp(0.15 * random.normal(2 * effect))
        own = analysis.PupilFilter(2.3, random.uniform(0.9, 1.3), -random.uniform(80, 200))
        run = analysis.simulate_arousal(
            trials,
            {"easy": gain / ratio, "hard": gain * ratio},
            own,
            offset=random.uniform(3000, 6000),
            rate_hz=200,
            seed=int(random.integers(2**31)),
        )
        settings = analysis.ArousalSettings(resamples=20)
        observers[Subject((replace(labels, group=""),))] = analysis.fit_arousal([run], settings)
    return {"conditions": _found(over_observers(observers).tests, "conditions")}


SIMULATIONS: dict[str, Callable[[Random, float], dict[str, bool]]] = {
    "phase": triggers,
    "events": events,
    "plr": lights,
    "pipr": lambda random, effect: lights(random, effect, "pipr"),
    "arousal": arousal,
}


def shares(name: str, studies: int, effect: float) -> dict[str, float]:
    """Return the share of seeded studies in which each test finds an effect."""
    rows = [SIMULATIONS[name](np.random.default_rng(seed), effect) for seed in range(studies)]
    return dict(pd.DataFrame(rows).mean())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--studies", type=int, default=200, help="how many of each")
    parser.add_argument("--effect", type=float, default=0, help="the size of the planted effect")
    parser.add_argument("--only", choices=list(SIMULATIONS), help="one analysis")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    given, figures = parser.parse_args(), {}
    for name in [given.only] if given.only else SIMULATIONS:
        figures[name] = shares(name, given.studies, given.effect)
        for test, share in () if given.json else figures[name].items():
            print(f"{name:9}{test:34}{100 * share:6.1f} %", flush=True)
    if given.json:
        print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
