"""`pupilbox tune`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _options as options
from appliance.cli._analysis_options import require_analysis
from appliance.cli._trace_options import trace_options
from appliance.config.profile import Profile
from appliance.core.errors import InputError
from appliance.recording.trace import ReadOptions, read_trace

_COSTLY_POINTS = 15  # of accuracy, given up to keep the rate


@click.command("tune")
@click.argument("sources", type=options.PATH, nargs=-1, required=True, metavar="TRACE...")
@options.profile_option("human")
@options.out_option
@click.option(
    "--per-min",
    type=options.Positive(),
    default=3.0,
    show_default=True,
    help="The fewest events of each kind that the experiment needs.",
)
@options.json_option
@trace_options
def command(
    sources: tuple[Path, ...],
    profile: Profile,
    out: Path,
    per_min: float,
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Compare detector settings on pilot data, and write the best as a profile."""
    require_analysis()
    from appliance.analysis.phase_study import analyze_phase
    from appliance.reports.document import Report
    from appliance.reports.phase import add_phase, table_of
    from appliance.tasks import tune as tuning

    target = out / "profile.yaml"
    if out.suffix.lower() in (".yaml", ".yml") or out.is_file():
        raise InputError(f"--out is a folder, for profile.yaml and a report. {out} names a file.")
    if target.exists():
        raise InputError(f"{target} is already there, and is kept. Give a new folder.")
    traces = {str(source): read_trace(source, reading) for source in sources}
    attempts = tuning.try_settings(
        traces, profile, per_min, partial(options.progress, label="Runs")
    )
    best = tuning.choose(attempts, per_min)
    rows = [attempt.row(attempt is best) for attempt in attempts]
    if not any(len(t) for one in best.choosing for t in one.arrivals_s.values()):
        raise InputError("No setting fired on these traces. Check that they hold a moving pupil.")
    warnings = [
        f"The rarest kind came {rate:.1f} times a minute in the {part} part, not {per_min:g}."
        for part, judged in (("choosing", best.choosing), ("held-out", best.held_out))
        if (rate := tuning.merit(judged)[1]) < per_min
    ]
    percent = tuning.merit(best.choosing)[0]
    surest = max(rows, key=lambda row: row["choosing_percent"])
    if surest["choosing_percent"] > percent + _COSTLY_POINTS:
        warnings.append(
            f"The rate costs accuracy: the chosen setting is right {percent:.0f} % of the time, "
            f"and '{surest['setting']}' {surest['choosing_percent']:.0f} %. Try a lower --per-min."
        )
    method = (
        f"Chosen on the first {100 * tuning.CHOOSING_SHARE:.0f} % of each trace; the rest is held "
        "out. Per cent is the strict accuracy, averaged over the phases. Rates are the rarest's."
    )
    report = Report("Tuning")
    report.facts({"Traces": ", ".join(traces), "Profile": profile.name, "Chosen": best.name})
    for warning in warnings:
        report.warning(warning)
    report.table("settings", table_of(rows), method)
    report.paragraph("All that follows is the chosen setting on the held-out part.")
    add_phase(report, analyze_phase(best.held_out))
    written = report.write(out)
    target.write_text(tuning.profile_text(best.profile, profile), encoding="utf-8")
    lines = [f"  {'':46}{'choosing':^18}{'held out':^18}".rstrip(), *map(_line, rows), method]
    lines += [*warnings, f"Profile: {target}", f"Report:  {written}"]
    figures = {"settings": rows, "chosen": best.name, "warnings": warnings}
    options.report(
        {**figures, "profile": str(target), "report": str(written)}, as_json, "\n".join(lines)
    )


def _line(row: dict[str, Any]) -> str:
    parts = (
        f"{row[f'{part}_percent']:5.0f} % {row[f'{part}_per_min']:4.1f}/min  "
        for part in ("choosing", "held_out")
    )
    return f"{'*' if row['chosen'] else ' '} {row['setting']:46}{''.join(parts)}".rstrip()
