#!/usr/bin/env python3
"""Score the phase detectors, and print the tables of docs/reference/phase.md.

    score_forecast.py FOLDER [--detector forecast published] [--requests] [--json]

FOLDER holds data/traces, data/videos and score/phase.py, which are not distributed with pupilbox.
With --requests, it prints the table of docs/reference/requests.md: each kind alone is asked for
every 13 s, with a limit of 10 s. Each --first-s gives one such series of requests.

All four kinds are on, 3 s apart. The rodent video is measured afresh, so its rows follow the
segmenter. No scored laboratory is in the training set of `train_forecast.py`. The first half of
each recording guided the detector's design, so the second half is also scored alone.
"""

from __future__ import annotations

import argparse
import json
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from appliance.config.profile import Profile, load_profile
from appliance.core.events import PHASES, Event
from appliance.core.trace import Trace
from appliance.phase.requests import Request
from appliance.recording.trace import read_trace
from appliance.tasks.cues import CuedDecider, request_cue
from appliance.tasks.replay import request_figures
from appliance.tasks.score_triggers import would_fire

GROUPS = {
    "fixation": ("pcdm",),
    "all human": ("pcdm", "labsn", "pearson", "tsukahara"),
    "mouse": ("capulet", "kwan"),
    "rodent video": ("video",),
}
EVERY_S, LIMIT_S = 13.0, 10.0
HALVES = {"whole": (0, 1), "first": (0, 0.5), "second": (0.5, 1)}


def recorded(reference: Path, groups: list[str]) -> Iterator[tuple[str, Trace]]:
    """Yield each scored trace with its laboratory."""
    labs = {lab for group in groups for lab in GROUPS[group]}
    folder = reference / "data/traces"
    for row in pd.read_csv(folder / "index.csv").itertuples():
        if row.source in labs:
            yield row.source, read_trace(folder / row.file)
    if "video" in labs:
        with tempfile.TemporaryDirectory() as out:
            video = reference / "data/videos/rodent_cechava_1.mp4"
            command = ["-m", "pupilbox", "measure", str(video), "--profile", "mouse", "--out", out]
            subprocess.run([sys.executable, *command], check=True, stdout=sys.stderr)
            yield "video", read_trace(out)


def profile_for(detector: str, lead_ms: float) -> Profile:
    values = load_profile("human").model_dump()
    values["phase"] |= {"detector": detector, "lead_ms": lead_ms}
    return Profile.model_validate(values)


def tables(trace: Trace, profile: Profile) -> tuple[Any, Any]:
    """Return the samples, and the events at their stimulus's arrival, as the scorer takes them."""
    lead_s = profile.phase.lead_ms / 1000
    rows = [
        (event.time_s + lead_s, event.kind, 1) for event in would_fire(trace.samples(), profile)
    ]
    samples = pd.DataFrame({"time_s": trace.time_s, "pupil": trace.pupil})
    return samples, pd.DataFrame(rows, columns=["time_s", "kind", "accepted"])


def cut(pair: tuple[Any, Any], part: str) -> tuple[Any, ...]:
    start_s, end_s = pair[0].time_s.iloc[[0, -1]]
    limits_s = [start_s + share * (end_s - start_s) for share in HALVES[part]]
    return tuple(table[table.time_s.between(*limits_s)] for table in pair)


def line(row: dict[str, Any]) -> str:
    def four(name: str, places: int = 0) -> str:
        values = (kind.get(name) for kind in row["kinds"].values())
        return " / ".join(f"{value:.{places}f}" for value in values if value is not None)

    cells = [row["part"], row["traces"], row["detector"], four("strict"), four("strict_chance")]
    cells += [four("paper"), four("per_min", 1), four("least_per_min", 1), four("lag_ms")]
    return f"| {' | '.join(cells)} |"


def answers(trace: Trace, profile: Profile, kind: str, first_s: float) -> list[Event]:
    """Return the rows of a replay in which one kind is asked for again and again."""
    times_s = np.arange(trace.time_s[0] + first_s, trace.time_s[-1] - LIMIT_S, EVERY_S).tolist()
    gate = profile.gate.model_copy(update={"on_request": True})
    decider = CuedDecider(
        profile.model_copy(update={"gate": gate}),
        (request_cue(Request(time_s, kind, LIMIT_S)) for time_s in times_s),
    )
    return [event for sample in trace.samples() for event in decider.step(sample)]


def request_rows(given: argparse.Namespace, score: Any) -> list[dict[str, Any]]:
    """Return each group's figures by kind. In the accuracy, each recording counts once."""
    profile, runs = profile_for("forecast", given.lead_ms), []
    for lab, trace in recorded(given.reference, given.traces):
        samples = pd.DataFrame({"time_s": trace.time_s, "pupil": trace.pupil})
        for kind in PHASES:
            events = [e for at_s in given.first_s for e in answers(trace, profile, kind, at_s)]
            fired = [(e.time_s + given.lead_ms / 1000, kind, 1) for e in events if e.accepted]
            table = pd.DataFrame(fired, columns=["time_s", "kind", "accepted"])
            runs.append((lab, kind, events, (samples, table)))
    rows = []
    for group, kind in product(given.traces, PHASES):
        own = [run for run in runs if run[0] in GROUPS[group] and run[1] == kind]
        figures = request_figures(event for run in own for event in run[2])
        scored = score(run[3] for run in own).loc[kind]
        asked = figures["answered"] + figures["timed_out"]
        rows.append(
            {
                "traces": group,
                "kind": kind,
                "requests": asked,
                "answered": round(100 * figures["answered"] / asked, 1),
                "median_wait_s": figures["median_wait_s"],
                **{name: round(float(scored.get(name, "nan")), 1) for name in ("strict", "lag_ms")},
            }
        )
    return rows


def request_table(rows: list[dict[str, Any]]) -> str:
    head = "| Traces | Kind | Requests | Answered % | Median wait s | Strict % | Lag ms |"
    lines = (f"| {' | '.join(map(str, row.values()))} |" for row in rows)
    return "\n".join([head, "|---" * 7 + "|", *lines])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, metavar="FOLDER")
    parser.add_argument("--detector", nargs="+", default=["forecast", "published"])
    parser.add_argument("--traces", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--part", nargs="+", choices=list(HALVES), default=["whole", "second"])
    parser.add_argument("--lead-ms", type=float, default=0)
    parser.add_argument("--requests", action="store_true")
    parser.add_argument("--first-s", type=float, nargs="+", default=[EVERY_S])
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    if not (scorer := given.reference / "score/phase.py").is_file():
        parser.error(
            f"there is no {scorer}, the scoring program, which is not published. "
            "Score traces with `pupilbox analyze phase` instead."
        )
    score = runpy.run_path(str(scorer))["score"]
    if given.requests:
        asked = request_rows(given, score)
        print(json.dumps(asked, indent=2) if given.json else request_table(asked))
        return
    runs = [
        (detector, lab, tables(trace, profile_for(detector, given.lead_ms)))
        for lab, trace in recorded(given.reference, given.traces)
        for detector in given.detector
    ]
    rows = []
    for part in given.part:
        for group in given.traces:
            for detector in given.detector:
                pairs = [pair for by, lab, pair in runs if by == detector and lab in GROUPS[group]]
                kinds = json.loads(score(cut(pair, part) for pair in pairs).to_json(orient="index"))
                rows.append({"part": part, "traces": group, "detector": detector, "kinds": kinds})
    head = (
        "| Part | Traces | Detector | Strict % | Chance % | Paper % | A minute | Least | Lag ms |"
    )
    text = "\n".join([head, "|---" * 9 + "|", *map(line, rows)])
    print(json.dumps(rows, indent=2) if given.json else text)


if __name__ == "__main__":
    main()
