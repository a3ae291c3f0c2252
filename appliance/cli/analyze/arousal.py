"""`pupilbox analyze arousal`."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.recording.trace import ReadOptions, read_trace


@click.command("arousal")
@click.argument("inputs", type=options.PATH, nargs=-1, required=True, metavar="TRACE...")
@click.option(
    "--trials",
    type=options.PATH,
    multiple=True,
    required=True,
    metavar="CSV",
    help="One for each trace: onset_s, and if known duration_s, condition and response_s.",
)
@shared.out_option
@click.option(
    "--window",
    type=options.Positive(),
    help="Seconds of each trial to fit. Default: what nine in ten trials last.",
)
@click.option("--lock", metavar="COLUMN", help="Count time from this event, such as response_s.")
@click.option(
    "--task",
    "tasks",
    multiple=True,
    metavar="NAME",
    help="One for each trace. Each task is predicted from the others.",
)
@click.option(
    "--saccade-threshold",
    type=options.Positive(),
    default=8,
    show_default=True,
    help="In median-based SDs of the gaze's velocity.",
)
@click.option(
    "--max-amplitude",
    type=options.Positive(),
    help="Leave out larger saccades. In the gaze's unit.",
)
@click.option(
    "--filter",
    "fixed",
    type=float,
    nargs=3,
    metavar="N T_MAX MINIMUM",
    help="In place of the fitted filter, to compare with an earlier fit.",
)
@options.json_option
@shared.cleaning_options("highpass_hz", "lowpass_hz", "rate_hz")
@trace_options
def command(
    inputs: tuple[Path, ...],
    trials: tuple[Path, ...],
    out: Path,
    window: float | None,
    lock: str | None,
    tasks: tuple[str, ...],
    saccade_threshold: float,
    max_amplitude: float | None,
    fixed: tuple[float, float, float] | None,
    cleaning: dict[str, Any],
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Estimate arousal from the pupil and saccades, in one subject's runs."""
    shared.require_analysis()
    from appliance.analysis.arousal import ArousalSettings, fit_arousal
    from appliance.analysis.common_drive import PupilFilter
    from appliance.analysis.sources import Source
    from appliance.recording.onsets import read_onsets
    from appliance.reports.arousal import arousal_report
    from appliance.reports.wording import plain

    shared.one_each("--trials", trials, inputs)
    shared.one_each("--task", tasks, inputs)
    settings = ArousalSettings(
        replace(ArousalSettings().cleaning, **cleaning),
        saccade_threshold,
        max_amplitude or math.inf,
        window,
        lock,
        PupilFilter(*fixed) if fixed else None,
    )
    tables = [read_onsets(path, lock) for path in trials]
    runs = [
        Source(read_trace(path, reading), table, str(path))
        for path, table in zip(
            options.progress(inputs, len(inputs), "Reading"), tables, strict=True
        )
    ]
    result = fit_arousal(runs, settings, tasks, partial(options.progress, label="Runs"))
    notes = [f"{run.name}: {note}" for run in runs for note in run.trace.notes]
    page = arousal_report(result, runs[0].trace.unit, runs[0].trace.measure, notes).write(out)

    figures = {
        "k": result.k,
        **asdict(result.filter),
        "fits": result.fits,
        "runs": result.runs,
        "consensus": result.consensus,
        "prediction": result.prediction,
        "invariance": result.invariance,
        "warnings": result.warnings,
        "settings": asdict(settings),
        "report": str(page),
    }
    shown = result.fits[["run", "condition", "trials", "gain", "offset", "r2", "smoothed_gain"]]
    lines = [
        "k {k:.2f}; filter n {n:.2f}, t_max {t_max_s:.2f} s, minimum {minimum:.4g}".format(
            **figures
        ),
        shown.to_string(index=False, float_format="{:.4g}".format),
        "Compare conditions and runs by smoothed_gain. gain is as published, and depends on the "
        "number of trials.",
        f"Report: {page}",
    ]
    shared.warn(result.warnings)
    options.report(plain(figures), as_json, "\n\n".join(lines))
