"""Arousal over observers. Each has a filter of their own, and counts once in each test."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd

from appliance.analysis.arousal import Arousal
from appliance.analysis.contrasts import Pair, compare_figures
from appliance.analysis.epochs import mean_band, mean_of
from appliance.analysis.subjects import Subject
from appliance.core.errors import listed

TESTED = ["smoothed_gain", "offset"]  # the published gain depends on the number of trials
_CURVES = ("saccade_rate_hz", "generator", "generator_fast", "generator_slow", "pupil", "smoothed")
_POINTS = 200


@dataclass(frozen=True)
class ArousalStudy:
    """The tables of `analyze arousal --study`. `observers` has each subject's own fit.

    `subjects` has a row for each subject and condition. `means` are curves over subjects, with
    the pupil and its prediction in per cent of each subject's offset.
    """

    observers: dict[Subject, Arousal]
    models: pd.DataFrame
    subjects: pd.DataFrame
    means: pd.DataFrame
    tests: pd.DataFrame
    warnings: list[str]
    left_out: pd.DataFrame = field(default_factory=pd.DataFrame)

    def joined(self, name: str) -> pd.DataFrame:
        """Return one of the tables of `Arousal`, such as "fits", for all subjects."""
        tables = [
            table if "subject" in table else table.assign(**who.cells())
            for who, fit in self.observers.items()
            if len(table := getattr(fit, name))
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def over_observers(
    observers: dict[Subject, Arousal], contrasts: Sequence[Pair] = ()
) -> ArousalStudy:
    """Average each subject's runs, and test conditions and groups across subjects."""
    models = [who.cells() | {"k": fit.k, **asdict(fit.filter)} for who, fit in observers.items()]
    rows = [
        who.cells()
        | {"condition": condition, "runs": len(runs), "trials": runs.trials.sum()}
        | dict(runs[["smoothed_gain", "gain", "offset", "smoothed_r2", "r2"]].mean())
        for who, fit in observers.items()
        for condition, runs in fit.fits.groupby("condition")
    ]
    subjects = pd.DataFrame(rows)
    tests, warnings = compare_figures(subjects, TESTED, list(observers), contrasts, is_study=True)
    rates_hz = [fit.runs.rate_hz.iloc[0] for fit in observers.values()]
    if max(rates_hz) > 1.02 * min(rates_hz):
        warnings.append(
            f"The subjects are sampled at {min(rates_hz):g} to {max(rates_hz):g} Hz, and the gain "
            "depends on the rate. Resample them to one before you compare subjects or groups."
        )
    warnings += _once_each(observers)
    return ArousalStudy(
        observers, pd.DataFrame(models), subjects, _means(observers), tests, warnings
    )


def _once_each(observers: dict[Subject, Arousal]) -> list[str]:
    """Return the subjects' warnings. Of those that differ only in their numbers, one is enough."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for who, fit in observers.items():
        for warning in fit.warnings:
            words = re.sub(r"[\d.]+", "", warning.rpartition(": ")[2])
            alike.setdefault(words, []).append((who.id, warning))
    return [
        f"{subject}: {warning}"
        + f" There are {len(rest)} more such warnings, for {listed(dict(rest))}." * bool(rest)
        for (subject, warning), *rest in alike.values()
    ]


def _means(observers: dict[Subject, Arousal]) -> pd.DataFrame:
    end_s = max(fit.curves.time_s.max() for fit in observers.values())
    time_s = np.linspace(max(fit.curves.time_s.min() for fit in observers.values()), end_s, _POINTS)
    rows: dict[tuple[str, str, str], list[np.ndarray]] = {}
    for who, fit in observers.items():
        for condition, curves in fit.curves.groupby("condition"):
            for name in curves.columns.intersection(_CURVES):
                runs = []
                for _, run in curves.groupby("run"):
                    values = run[name]
                    if name in ("pupil", "smoothed"):
                        values = 100 * (values / run.pupil.mean() - 1)
                    runs.append(np.interp(time_s, run.time_s, values, right=np.nan))
                rows.setdefault((name, who.group, condition), []).append(mean_of(np.array(runs), 0))
    tables = [
        pd.DataFrame(
            {"signal": name, "group": group, "condition": condition, "time_s": time_s}
        ).assign(**mean_band(np.array(curves)))
        for (name, group, condition), curves in rows.items()
    ]
    return pd.concat(tables).dropna(subset="mean").reset_index(drop=True)
