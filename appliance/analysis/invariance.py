"""Whether a model's scales, fitted in one task, hold in another."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from appliance.analysis.cleaning import Floats
from appliance.analysis.trial_fit import CONSENSUS_TERMS, Fit

_TERMS = {"published": ("gain",), "smoothed": ("smoothed_gain",), "consensus": CONSENSUS_TERMS}


@dataclass(frozen=True)
class Entry:
    run: int
    condition: str
    task: str
    model: str
    fit: Fit


def _mean_scales(entries: Sequence[Entry]) -> dict[tuple[str, str], dict[str, Floats]]:
    """Return each task's mean scales, by model and condition."""
    found: dict[tuple[str, str], dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        found[entry.model, entry.condition][entry.task].append(entry.fit.scales)
    return {
        key: {task: np.mean(scales, 0) for task, scales in tasks.items()}
        for key, tasks in found.items()
    }


def out_of_sample(entries: Sequence[Entry]) -> pd.DataFrame:
    """Predict each response from the mean scales of its condition in the other tasks."""
    means, rows = _mean_scales(entries), []
    for entry in entries:
        tasks = means[entry.model, entry.condition]
        if others := [scales for task, scales in tasks.items() if task != entry.task]:
            r2, held_out = entry.fit.r2(), entry.fit.r2(np.mean(others, 0))
            rows.append((entry.model, entry.run, entry.condition, r2, held_out, r2 - held_out))
    columns = ["model", "run", "condition", "r2", "out_of_sample_r2", "r2_lost"]
    return pd.DataFrame(rows, columns=columns)


def indices(entries: Sequence[Entry]) -> pd.DataFrame:
    """Return the ASI and HSI of each task against the first. Both are 1 in a linear system.

    ASI is the ratio of a scale between tasks. HSI is that ratio for the quotient of a condition's
    scale and the first condition's. A ratio with a zero below the line is left out.
    """
    means, rows = _mean_scales(entries), []
    first, *others = dict.fromkeys(entry.task for entry in entries)
    for name, terms in _TERMS.items():
        for task in others:
            pairs = {
                condition: (tasks[task], tasks[first])
                for (model, condition), tasks in sorted(means.items())
                if model == name and task in tasks and first in tasks
            }
            if not pairs:
                continue
            base, *rest = pairs
            ratios = {("ASI", "all"): tuple(np.mean(list(pairs.values()), 0))}
            for condition in rest:
                (here, there), (base_here, base_there) = pairs[condition], pairs[base]
                ratios["HSI", f"{condition} / {base}"] = (here * base_there, there * base_here)
            rows += [
                (index, name, term, f"{task} / {first}", conditions, above / below)
                for (index, conditions), sides in ratios.items()
                for term, above, below in zip(terms, *sides, strict=True)
                if below
            ]
    return pd.DataFrame(rows, columns=["index", "model", "scale", "tasks", "conditions", "value"])
