"""`pupilbox analyze events`."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.recording.trace import ReadOptions

_SCALES = ("demean", "detrend", "baseline", "zscore", "percent", "none")
_SPAN: dict[str, Any] = {"type": float, "nargs": 2, "metavar": "FROM TO"}


@click.command("events")
@shared.inputs_option("INPUT")
@shared.out_option
@click.option(
    "--onsets",
    type=options.PATH,
    multiple=True,
    metavar="CSV",
    help="A table with onset_s and condition: one for all inputs, or one for each.",
)
@click.option(
    "--around",
    multiple=True,
    metavar="NAME",
    help="The events: phase, marker, light, running, a kind, or a marker's text, with * for "
    "any letters. Can be repeated.",
)
@click.option(
    "--window",
    default=(-2.5, 2.5),
    show_default=True,
    help="The seconds around each event to average.",
    **_SPAN,
)
@click.option(
    "--baseline", help="The baseline's seconds. Default: the window up to the onset.", **_SPAN
)
@click.option(
    "--scale",
    type=click.Choice(_SCALES),
    default="demean",
    show_default=True,
    help="How to scale each epoch.",
)
@click.option(
    "--max-missing",
    type=click.FloatRange(0, 1),
    default=0.3,
    show_default=True,
    metavar="SHARE",
    help="Reject an epoch if more than this share of it is missing.",
)
@click.option("--reference", metavar="NAME", help="The condition to test the others against.")
@shared.contrast_option
@click.option("--test-window", help="Test only these seconds of the window.", **_SPAN)
@click.option(
    "--by", metavar="FIELD", help="Split and compare by block, group, session or a marker's field."
)
@click.option(
    "--subject",
    "subjects",
    multiple=True,
    metavar="ID",
    help="The subject's name, once for each input. Inputs of one subject are pooled.",
)
@click.option(
    "--running-speed",
    type=options.Positive(),
    help="The least speed that counts as running. Default: a tenth of the top speed.",
)
@options.json_option
@shared.cleaning_options()
@trace_options
def command(
    inputs: tuple[Path, ...],
    table: Path | None,
    out: Path,
    onsets: tuple[Path, ...],
    around: tuple[str, ...],
    window: tuple[float, float],
    baseline: tuple[float, float] | None,
    scale: str,
    max_missing: float,
    reference: str | None,
    contrasts: tuple[tuple[str, str], ...],
    test_window: tuple[float, float] | None,
    by: str | None,
    subjects: tuple[str, ...],
    running_speed: float | None,
    cleaning: dict[str, Any],
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Average the pupil around events, and test across subjects."""
    shared.require_analysis()
    from appliance.analysis.cleaning import CleanSettings
    from appliance.analysis.epochs import EpochSettings
    from appliance.analysis.events import EventSettings
    from appliance.reports.events import events_report
    from appliance.reports.subjects import left_out_warnings
    from appliance.reports.wording import as_text, plain
    from appliance.tasks.analyze_events import study_events

    shared.no_repeats(inputs)
    study = shared.study_of(inputs, table).with_table("onsets", onsets)
    study = study.given("--subject", "subject", subjects)
    cutting = CleanSettings(**cleaning), EpochSettings(window, baseline, scale, max_missing)
    settings = EventSettings(*cutting, reference, running_speed, contrasts, test_window, by)
    result = study_events(
        study, settings, around, reading, partial(options.progress, label="Inputs")
    )
    page = events_report(result).write(out)

    warnings = [*left_out_warnings(result.left_out), *result.warnings]
    tests = result.comparison
    figures = {
        "conditions": result.summary,
        "inputs": result.inputs,
        "reference": tests.reference or None,
        "clusters": tests.clusters,
        "t_tests": tests.t_tests,
        "running": result.running,
        "subjects": result.subject_summary,
        "left_out": result.left_out,
        "warnings": warnings,
        "settings": asdict(result.settings),
        "report": str(page),
    }
    t_tests = tests.t_tests.drop(columns=["test", "df"], errors="ignore")
    texts = [as_text(one) for one in (result.summary, t_tests) if len(one)]
    shared.warn(warnings)
    options.report(plain(figures), as_json, "\n\n".join([*texts, f"Report: {page}"]))
