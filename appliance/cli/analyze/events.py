"""`pupilbox analyze events`."""

from __future__ import annotations

from dataclasses import asdict, replace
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
@click.argument("inputs", type=options.PATH, nargs=-1, required=True, metavar="INPUT...")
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
    help="phase, marker, light, running, or a kind, text or pattern with *. Can be repeated.",
)
@click.option("--window", default=(-2.5, 2.5), show_default=True, help="In seconds.", **_SPAN)
@click.option("--baseline", help="In seconds. Default: the window up to the onset.", **_SPAN)
@click.option("--scale", type=click.Choice(_SCALES), default="demean", show_default=True)
@click.option(
    "--max-missing",
    type=click.FloatRange(0, 1),
    default=0.3,
    show_default=True,
    metavar="SHARE",
    help="Reject an epoch with more missing.",
)
@click.option("--reference", metavar="NAME", help="The condition to test the others against.")
@click.option(
    "--subject",
    "subjects",
    multiple=True,
    metavar="ID",
    help="One for each input. Inputs of one subject are pooled.",
)
@click.option(
    "--running-speed",
    type=options.Positive(),
    help="The least that is running. Default: a tenth of the top speed.",
)
@options.json_option
@shared.cleaning_options()
@trace_options
def command(
    inputs: tuple[Path, ...],
    out: Path,
    onsets: tuple[Path, ...],
    around: tuple[str, ...],
    window: tuple[float, float],
    baseline: tuple[float, float] | None,
    scale: str,
    max_missing: float,
    reference: str | None,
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
    from appliance.analysis.events import EventSettings, analyze_events
    from appliance.reports.events import events_report
    from appliance.reports.wording import plain
    from appliance.tasks.analysis_inputs import read_source

    tables = onsets * len(inputs) if len(onsets) == 1 else onsets
    shared.one_each("--onsets", tables, inputs)
    shared.one_each("--subject", subjects, inputs)
    shared.no_repeats(inputs)
    epochs = EpochSettings(window, baseline, scale, max_missing)
    settings = EventSettings(CleanSettings(**cleaning), epochs, reference, running_speed)
    sources = []
    for at, path in enumerate(options.progress(inputs, len(inputs), "Reading")):
        source = read_source(path, tables[at] if tables else None, around, reading, running_speed)
        sources.append(replace(source, subject=subjects[at]) if subjects else source)
    result = analyze_events(sources, settings, partial(options.progress, label="Inputs"))
    notes = [f"{source.name}: {note}" for source in sources for note in source.trace.notes]
    units = {(source.trace.unit, source.trace.measure) for source in sources}
    unit, measure = units.pop() if len(units) == 1 else ("unknown", "unknown")
    page = events_report(result, unit, measure, notes).write(out)

    tests = result.comparison
    figures = {
        "conditions": result.summary,
        "inputs": result.inputs,
        "reference": tests.reference or None,
        "clusters": tests.clusters,
        "t_tests": tests.t_tests,
        "running": result.running,
        "warnings": result.warnings,
        "settings": asdict(result.settings),
        "report": str(page),
    }
    shown = [table for table in (result.summary, tests.t_tests) if len(table)]
    texts = [table.to_string(index=False, float_format="{:.4g}".format) for table in shown]
    shared.warn(result.warnings)
    options.report(plain(figures), as_json, "\n\n".join([*texts, f"Report: {page}"]))
