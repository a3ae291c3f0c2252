"""Builds `analyze plr` and `analyze pipr`, which differ only in their defaults."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.analysis.reflex_trials import ReflexSettings
from appliance.cli import _analysis_options as shared
from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.recording.trace import ReadOptions


def reflex_command(kind: str, defaults: ReflexSettings, summary: str) -> click.Command:
    """Return the command for "plr" or "pipr". `summary` is its help."""

    def setting(flag: str, name: str, metavar: str, text: str, most: float = 1000) -> Any:
        span, default = click.FloatRange(0, most), getattr(defaults, name)
        shown = default is not None
        return click.option(
            flag, name, type=span, default=default, metavar=metavar, help=text, show_default=shown
        )

    added = (
        shared.inputs_option("INPUT"),
        options.out_option,
        click.option(
            "--onsets",
            type=options.PATH,
            multiple=True,
            metavar="CSV",
            help="A table with onset_s, duration_s and condition: one for all inputs, or one each.",
        ),
        click.option(
            "--onset",
            "onsets_s",
            type=float,
            multiple=True,
            metavar="SECONDS",
            help="When a light came on. Repeat it for each. Default: the file's own lights.",
        ),
        click.option(
            "--onset-message",
            metavar="TEXT",
            help="In place of --onset: a light came on at each message with this text.",
        ),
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
        click.option(
            "--lit",
            metavar="left|right",
            help="Which eye was lit, or a pattern that repeats. It gives the direct and the "
            "consensual reflex.",
        ),
        shared.contrast_option,
        setting(
            "--baseline", "baseline_s", "SECONDS", "The length of the baseline before each onset."
        ),
        setting("--lowpass", "lowpass_hz", "HZ", "The filter's cut-off; 0 for none."),
        setting(
            "--velocity-sd",
            "velocity_sd",
            "N",
            "Mask changes faster than this many SDs. 0 masks only blinks.",
        ),
        setting(
            "--min-confidence",
            "min_confidence",
            "SHARE",
            "Mask samples with a lower confidence. Default: 0.95, but 0 in a pupilbox recording.",
            most=1,
        ),
        options.json_option,
    )

    @trace_options
    def run(
        inputs: Sequence[Path],
        table: Path | None,
        reading: ReadOptions,
        onsets: Sequence[Path],
        onsets_s: Sequence[float],
        onset_message: str | None,
        duration_s: float | None,
        conditions: str | None,
        lit: str | None,
        contrasts: Sequence[tuple[str, str]],
        out: Path,
        as_json: bool,
        **chosen: Any,
    ) -> None:
        shared.require_analysis()
        from appliance.tasks import analyze_reflex as task

        study = shared.study_of([*dict.fromkeys(inputs)], table).with_table("onsets", onsets)
        task.check_out(study, kind, out)
        names = [name.strip() for name in conditions.split(",")] if conditions else []
        eyes = [side.strip().lower() for side in lit.split(",")] if lit else []
        lights = task.GivenLights(onsets_s, onset_message, duration_s, names, eyes)
        progress = partial(options.progress, label="Files")
        settings = ReflexSettings(**chosen)
        result = task.study_reflex(study, kind, settings, contrasts, lights, reading, progress)
        figures, text = task.write_reflex(result, out)
        options.report(figures, as_json, text)

    for option in reversed(added):
        run = option(run)
    return click.command(kind, help=summary)(run)
