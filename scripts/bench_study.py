"""Shows the time and peak memory of reports, exports and study analyses, on made recordings.

python scripts/bench_study.py [--hours 10] [--recordings 20] [--only WORD] [--json]
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

RATE_HZ = 60
KINDS = ("dilation", "peak", "constriction", "trough", "random")


def write_recording(folder: Path, hours: float) -> None:
    """Write a camera's recording with every column, triggers, shams, markers and lights."""
    import numpy as np
    import pandas as pd

    from appliance.core.own_tables import TEXT_COLUMNS
    from appliance.recording import format as layout

    random, count = np.random.default_rng(0), round(hours * 3600 * RATE_HZ)
    time_s = np.arange(count) / RATE_HZ + random.uniform(0, 0.001, count)
    pupil = 40 + 3 * np.sin(1.3 * time_s) + random.normal(0, 0.05, count)
    pupil[time_s % 7.3 < 0.2] = np.nan
    samples = pd.DataFrame({"time_s": time_s.round(6), "frame": np.arange(count)})
    samples = samples.assign(valid=1 * np.isfinite(pupil), pupil=pupil)
    for name in (*layout.VIDEO_COLUMNS, *layout.ERROR_COLUMNS):
        numbers = (pupil + random.normal(0, 0.1, count)).round(3)
        samples[name] = "" if name in TEXT_COLUMNS else numbers
    samples["problem"] = np.where(np.isnan(pupil), "blink", "")
    at_s = np.arange(5, time_s[-1] - 5, 3.1)
    sham = random.random(len(at_s)) < 0.2
    triggers = pd.DataFrame({"time_s": at_s, "kind": random.choice(KINDS, len(at_s))})
    triggers = triggers.assign(accepted=1 * ~sham, reason=np.where(sham, "sham", ""))
    markers = pd.DataFrame({"time_s": at_s[::2] + 1, "kind": "marker", "detail": "tone"})
    lights = pd.DataFrame({"time_s": at_s[::200] + 2, "kind": "light", "accepted": 1})
    events = pd.concat([triggers, markers, lights.assign(detail='{"duration_s": 1}')])
    events = events.reindex(columns=layout.EVENT_COLUMNS).fillna({"accepted": 0})
    folder.mkdir()
    samples.to_csv(folder / layout.SAMPLES, index=False)
    events.sort_values("time_s").to_csv(folder / layout.EVENTS, index=False)
    header = {"format_version": 1, "complete": True, "command": "run", "pupil_unit": "px"}
    header |= {"pupil_measure": "diameter", "start_time": "2025-01-01T10:00:00+00:00"}
    (folder / layout.HEADER).write_text(json.dumps(header))


def made_apart(folder: Path, hours: float) -> None:
    """Write it in another process, since a command's peak memory starts at this one's."""
    process = multiprocessing.Process(target=write_recording, args=(folder, hours))
    process.start()
    process.join()


def write_study(root: Path, count: int) -> Path:
    """Return a table of one-hour recordings, which are links to the same files."""
    rows = ["path,subject"]
    for number in range(count):
        (folder := root / f"{count}-{number}").mkdir()
        for path in (root / "hour").iterdir():
            os.link(path, folder / path.name)
        rows.append(f"{folder.name},s{number}")
    (table := root / f"study{count}.csv").write_text("\n".join(rows))
    return table


def cost(arguments: list[str]) -> dict[str, float]:
    """Run a command, and return its processor time and its peak resident memory."""
    with tempfile.TemporaryFile("w+") as said:
        command = [sys.executable, "-m", "pupilbox", *arguments]
        child = subprocess.Popen(command, stdout=said, stderr=said)
        _, child.returncode, used = os.wait4(child.pid, 0)
        if child.returncode:
            said.seek(0)
            sys.exit(said.read())
    return {"cpu_s": round(used.ru_utime + used.ru_stime, 1), "peak_mb": used.ru_maxrss // 1000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=10, help="the long recording's length")
    parser.add_argument("--recordings", type=int, default=20, help="the study's size")
    parser.add_argument("--only", default="", help="run only the cases with this in their name")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    given, figures = parser.parse_args(), {}
    exports = ("export --format bids", "export --format nwb")
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        made_apart(root / "hour", 1)
        cases = {
            f"{one}, {given.hours:g} h": (one, [str(root / "long")]) for one in ("report", *exports)
        }
        if any(given.only in case for case in cases):
            made_apart(root / "long", given.hours)
        tables = {count: write_study(root, count) for count in {1, given.recordings}}
        for one in ("analyze phase", "analyze events", "analyze plr", "report", *exports):
            for count, table in sorted(tables.items()):
                cases[f"{one} --study, {count} of 1 h"] = (one, ["--study", str(table)])
        for number, (case, (words, inputs)) in enumerate(cases.items()):
            if given.only in case:
                out = root / f"out{number}{'.nwb' * ('nwb,' in case)}"
                figures[case] = cost([*words.split(), *inputs, "--out", str(out)])
                if not given.json:
                    print(
                        "{:44}{cpu_s:8} s{peak_mb:6} MB".format(case, **figures[case]), flush=True
                    )
    if given.json:
        print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
