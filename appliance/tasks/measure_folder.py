"""Measures many sources, each into its own folder, so that one's failure is its own."""

from __future__ import annotations

import multiprocessing
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from appliance.core.errors import InputError, RunError
from appliance.core.progress import Progress
from appliance.tasks.measure import Plan, measure
from hw.errors import SetupError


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
    """Yield each source's counts, or its `error` and `exit_status`, in order."""
    work = [
        (path, plan, out / name, progress(name)) for path, name in folder_names(sources).items()
    ]
    if jobs == 1:
        yield from (_attempt(*item) for item in work)
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from pool.map(lambda item: _attempt_apart(*item), work)
    finally:
        pool.shutdown(cancel_futures=True)


def _failed(source: Path, message: str, exit_status: int) -> dict[str, Any]:
    return {"source": str(source), "error": message, "exit_status": exit_status}


def _attempt(source: Path, plan: Plan, out: Path, progress: Progress) -> dict[str, Any]:
    try:
        return measure(source, plan, out, progress)
    except (InputError, SetupError) as error:
        return _failed(source, str(error), 2)
    except (RunError, OSError) as error:
        return _failed(source, str(error), 1)


def _attempt_apart(source: Path, plan: Plan, out: Path, progress: Progress) -> dict[str, Any]:
    """Use a process for each source: in a shared pool, one that died would end all the rest."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        try:
            return process.submit(_attempt, source, plan, out, progress).result()
        except BrokenProcessPool:
            return _failed(source, "Its process died. If memory is short, give fewer --jobs.", 1)
