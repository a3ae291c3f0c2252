"""`pupilbox analyze arousal`."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.recording.trace import ReadOptions

if TYPE_CHECKING:
    from appliance.analysis.arousal import Arousal
    from appliance.analysis.arousal_study import ArousalStudy

_TABLES = ("fits", "runs", "consensus", "prediction", "invariance")
_WHICH = (
    "Compare conditions and runs by smoothed_gain. gain is as published, and depends on the "
    "number of trials."
)


@click.command("arousal")
@shared.inputs_option("TRACE")
@click.option(
    "--trials",
    type=options.PATH,
    multiple=True,
    metavar="CSV",
    help="A table for each trace: onset_s, and if known duration_s, condition and response_s.",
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
    help="The task's name, once for each trace. Each task is predicted from the others.",
)
@click.option(
    "--saccade-threshold",
    type=options.Positive(),
    default=8,
    show_default=True,
    help="The least velocity of a saccade, in median-based SDs of the gaze's velocity.",
)
@click.option(
    "--max-amplitude",
    type=options.Positive(),
    help="Leave out larger saccades. In the gaze's unit, which for a camera is usually pixels.",
)
@click.option(
    "--filter",
    "fixed",
    type=float,
    nargs=3,
    metavar="N T_MAX MINIMUM",
    help="Use this filter and fit none, to compare with an earlier fit.",
)
@shared.contrast_option
@options.json_option
@shared.cleaning_options("highpass_hz", "lowpass_hz", "rate_hz")
@trace_options
def command(
    inputs: tuple[Path, ...],
    table: Path | None,
    trials: tuple[Path, ...],
    out: Path,
    window: float | None,
    lock: str | None,
    tasks: tuple[str, ...],
    saccade_threshold: float,
    max_amplitude: float | None,
    fixed: tuple[float, float, float] | None,
    contrasts: tuple[tuple[str, str], ...],
    cleaning: dict[str, Any],
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Estimate arousal from the pupil and saccades, in one subject's runs or in a study."""
    shared.require_analysis()
    from appliance.analysis.arousal import ArousalSettings
    from appliance.analysis.common_drive import PupilFilter
    from appliance.reports.arousal import arousal_report, arousal_study_report
    from appliance.reports.wording import plain
    from appliance.tasks.analyze_arousal import study_arousal, subject_arousal

    study = shared.study_of(inputs, table)
    if not table and not trials:
        raise click.UsageError("Give a table of trials for each trace, with --trials.")
    if contrasts and not table:
        raise click.UsageError("--contrast tests across subjects, and so needs --study.")
    study = (
        study.with_table("trials", trials) if table else study.given("--trials", "trials", trials)
    )
    study.check_count("--task", tasks)
    settings = ArousalSettings(
        replace(ArousalSettings().cleaning, **cleaning),
        saccade_threshold,
        max_amplitude or math.inf,
        window,
        lock,
        PupilFilter(*fixed) if fixed else None,
    )
    progress = partial(options.progress, label="Done")
    if table:
        everyone = study_arousal(study, settings, contrasts, tasks, reading, progress)
        page, (figures, lines) = arousal_study_report(everyone).write(out), _of_study(everyone)
    else:
        result = subject_arousal(study, settings, tasks, reading, progress)
        page, (figures, lines) = arousal_report(result).write(out), _of_subject(result)
    figures |= {"settings": asdict(settings), "report": str(page)}
    shared.warn(figures["warnings"])
    options.report(plain(figures), as_json, "\n\n".join([*lines, f"Report: {page}"]))


def _of_subject(result: Arousal) -> tuple[dict[str, Any], list[str]]:
    from appliance.reports.wording import as_text

    figures = {"k": result.k, **asdict(result.filter), "warnings": result.warnings}
    model = "k {k:.2f}; filter n {n:.2f}, t_max {t_max_s:.2f} s, minimum {minimum:.4g}"
    shown = result.fits[["run", "condition", "trials", "gain", "offset", "r2", "smoothed_gain"]]
    lines = [model.format(**figures), as_text(shown), _WHICH]
    return figures | {name: getattr(result, name) for name in _TABLES}, lines


def _of_study(result: ArousalStudy) -> tuple[dict[str, Any], list[str]]:
    from appliance.reports.subjects import left_out_warnings
    from appliance.reports.wording import as_text

    figures = {name: result.joined(name) for name in _TABLES}
    figures |= {name: getattr(result, name) for name in ("models", "subjects", "tests", "left_out")}
    figures["warnings"] = [*left_out_warnings(result.left_out), *result.warnings]
    shown = result.subjects[["subject", "condition", "trials", "gain", "offset", "smoothed_gain"]]
    tests = result.tests[["contrast", "figure", "subjects", "difference", "p", "p_holm"]]
    return figures, [*(as_text(one) for one in (shown, tests) if len(one)), _WHICH]
