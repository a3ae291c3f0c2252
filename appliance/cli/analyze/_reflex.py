"""What `analyze plr` and `analyze pipr` share: their options, their trials and their printing."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from appliance.analysis.reflex_trials import ReflexSettings, cut_trials, lights_of
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.core.errors import InputError
from appliance.recording.trace import ReadOptions, read_traces
from appliance.reports.document import Report

if TYPE_CHECKING:
    from pandas import DataFrame


def reflex_options(defaults: ReflexSettings) -> Callable[[Callable[..., None]], Any]:
    """Add the options to a command, which gets `trials`, `settings`, `out` and `as_json`."""

    def setting(flag: str, name: str, metavar: str, text: str, most: float = 1000) -> Any:
        kind, default = click.FloatRange(0, most), getattr(defaults, name)
        shown = default is not None
        return click.option(
            flag, name, type=kind, default=default, metavar=metavar, help=text, show_default=shown
        )

    added = (
        click.argument("sources", type=options.PATH, metavar="INPUT...", nargs=-1, required=True),
        options.out_option,
        click.option(
            "--onset",
            "onsets_s",
            type=float,
            multiple=True,
            metavar="SECONDS",
            help="When a light came on. Repeat it for each. Default: the file's own lights.",
        ),
        click.option("--onset-message", metavar="TEXT", help="Or: at each message with this text."),
        click.option(
            "--duration",
            "duration_s",
            type=options.Positive(),
            metavar="SECONDS",
            help="How long each light lasted.",
        ),
        click.option(
            "--conditions", metavar="A,B", help="Each light's condition, or a pattern that repeats."
        ),
        setting("--baseline", "baseline_s", "SECONDS", "The span before each onset."),
        setting("--lowpass", "lowpass_hz", "HZ", "The filter's cut-off; 0 for none."),
        setting("--velocity-sd", "velocity_sd", "N", "Mask faster changes; 0 for blinks only."),
        setting(
            "--min-confidence",
            "min_confidence",
            "SHARE",
            "Mask samples below it. Default: 0.95, but 0 in a pupilbox recording.",
            most=1,
        ),
        options.json_option,
    )

    def decorate(command: Callable[..., None]) -> Any:
        @trace_options
        @functools.wraps(command)
        def gather(
            sources: Sequence[Path],
            reading: ReadOptions,
            onsets_s: Sequence[float],
            onset_message: str | None,
            duration_s: float | None,
            conditions: str | None,
            out: Path,
            as_json: bool,
            **chosen: Any,
        ) -> None:
            settings, trials = ReflexSettings(**chosen), []
            names = [name.strip() for name in conditions.split(",")] if conditions else []
            for source in options.progress(dict.fromkeys(sources), len(sources), "Files"):
                _spare(source, out, command.__module__.rpartition(".")[2])
                traces = read_traces(source, reading)
                lit = [one for one in traces if one.lights or onsets_s or onset_message]
                for trace in lit or traces:  # the PLR-3000 also makes records with no light
                    given = (onsets_s, onset_message, duration_s, names)
                    lights = lights_of(trace, str(source), *given)
                    trials += cut_trials(trace, str(source), lights, settings)
            command(trials=trials, settings=settings, out=out, as_json=as_json)

        for option in reversed(added):
            gather = option(gather)
        return gather

    return decorate


def _spare(source: Path, out: Path, name: str) -> None:
    if source.resolve() in [(out / f"{name}{end}.csv").resolve() for end in ("", "_summary")]:
        raise InputError(f"The results would overwrite {source}. Give another folder with --out.")


def finish(
    report: Report,
    tables: tuple[DataFrame, DataFrame],
    warnings: Sequence[str],
    out: Path,
    as_json: bool,
) -> None:
    """Write the report, and print its figures."""
    page, (table, summary) = report.write(out), tables
    figures = {
        name: json.loads(part.to_json(orient="records"))
        for name, part in (("trials", table), ("summary", summary))
    }
    lines = []
    for row in figures["summary"]:
        lines.append(", ".join(filter(None, (row["source"], row["condition"]))))
        shown = [name for name in row if name not in ("source", "condition")]
        lines += [f"  {name:<28}{_text(row[name])}" for name in shown]
    for problem, count in table["problem"].value_counts(sort=False).items():
        if problem:
            lines.append(f"Marked: {problem} ({count} of {len(table)} trials)")
    text = "\n".join([*lines, *warnings, f"Written to {page}"])
    options.report({**figures, "warnings": list(warnings), "out": str(out)}, as_json, text)


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)
