"""Measures many sources, each into its own folder, so that one's failure is its own."""

from __future__ import annotations

import json
import multiprocessing
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from appliance.core.errors import InputError, RunError
from appliance.core.own_tables import read_own
from appliance.core.progress import Progress
from appliance.recording.format import EVENTS, HEADER, SAMPLES
from appliance.recording.reader import counted, read_header, shortfalls
from appliance.tasks.measure import DIAGNOSTICS, OVERLAY, Plan, counts_of, measure
from hw.errors import SetupError

_INPUTS = {
    "source_bytes": "version of the file",
    "mm_per_px": "scale",
    "roi": "region",
    "erase": "eraser",
    "fps": "--fps",
    "camera": "motion region or gaze calibration",
    "model_sha256": "model",
}


def folder_names(sources: Sequence[Path]) -> dict[Path, str]:
    """Name a folder after each source. Those that share a name get more of their paths."""
    whole = {Path(os.path.normpath(source.absolute())): source for source in sources}
    stems = {path: path.name if path.is_dir() else path.stem for path in whole}
    counts = Counter(stem.lower() for stem in stems.values())
    names: dict[Path, str] = {}
    taken: set[str] = set()
    for path, name in stems.items():
        if counts[name.lower()] > 1:
            twins = [other.parent for other in stems if stems[other].lower() == name.lower()]
            name = "_".join(path.relative_to(os.path.commonpath(twins)).parts).replace(".", "_")
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names[whole[path]] = name
    return names


def measure_many(
    sources: Sequence[Path], plan: Plan, out: Path, jobs: int, progress: Callable[[str], Progress]
) -> Iterator[dict[str, Any]]:
    """Yield each source's counts, or its `error` and `exit_status`, in order.

    One that an earlier run finished with the same settings is `skipped`.
    """
    work = [
        (path, plan, out / name, progress(name)) for path, name in folder_names(sources).items()
    ]
    if jobs == 1:
        yield from (_attempt(*item) for item in work)
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from pool.map(lambda item: _attempt_in_own_process(*item), work)
    finally:
        pool.shutdown(cancel_futures=True)


def _failed(source: Path, message: str, exit_status: int) -> dict[str, Any]:
    return {"source": str(source), "error": message, "exit_status": exit_status}


def _finished(source: Path, plan: Plan, out: Path) -> dict[str, Any] | None:
    """Return the counts of an earlier, equal run. Clear away one that was interrupted."""
    if not (out / HEADER).is_file():
        return None
    header, now = read_header(out), json.loads(json.dumps(plan.about(source, plan.meter())))
    # The first release noted only the source as it was typed.
    path = header.get("source_path") or str(Path(header.get("source", "")).resolve())
    if header.get("command") != "measure" or path != now["source_path"]:
        return None
    if not header.get("complete"):
        for name in (SAMPLES, EVENTS, OVERLAY, DIAGNOSTICS, HEADER):
            (out / name).unlink(missing_ok=True)
        return None
    changed = [word for key, word in _INPUTS.items() if header.get(key, now[key]) != now[key]]
    old, new = header.get("profile", {}).get("vision", {}), now["profile"]["vision"]
    changed += ["profile"] * any(old[key] != new[key] for key in old.keys() & new)
    for name, wanted in (OVERLAY, plan.overlay), (DIAGNOSTICS, plan.diagnostics):
        changed += [f"request for {name}"] * (wanted and not (out / name).exists())
    if changed:
        raise InputError(
            f"{out} already holds a recording, which is kept. It was measured with another "
            f"{' and '.join(changed)}. Delete it, or give a new folder."
        )
    rows = read_own(out / SAMPLES, ["problem"], (), counted(header, SAMPLES))
    if notes := shortfalls(header, {SAMPLES: len(rows)}):
        raise InputError(f"{out}: {notes[0]} Delete the folder to measure it again.")
    return counts_of(source, Counter(rows["problem"]), out) | {"skipped": True}


def _attempt(source: Path, plan: Plan, out: Path, progress: Progress) -> dict[str, Any]:
    try:
        return _finished(source, plan, out) or measure(source, plan, out, progress)
    except (InputError, SetupError) as error:
        return _failed(source, str(error), 2)
    except (RunError, OSError) as error:
        return _failed(source, str(error), 1)


def _attempt_in_own_process(
    source: Path, plan: Plan, out: Path, progress: Progress
) -> dict[str, Any]:
    """Use a process for each source: in a shared pool, one that died would end all the rest."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        try:
            return process.submit(_attempt, source, plan, out, progress).result()
        except BrokenProcessPool:
            return _failed(source, "Its process died. If memory is short, give fewer --jobs.", 1)
