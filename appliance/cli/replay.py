"""`pupilbox replay`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli._trace_options import trace_options
from appliance.config.profile import Profile
from appliance.core.textfile import printable
from appliance.recording.trace import ReadOptions, read_trace
from appliance.recording.writer import check_free
from appliance.tasks.replay import prepare, replay


@click.command("replay")
@click.argument("source", type=options.PATH, metavar="TRACE")
@options.profile_option()
@options.out_option
@click.option(
    "--detector",
    type=click.Choice(["forecast", "published"], case_sensitive=False),
    help="Use this detector in place of the profile's.",
)
@click.option(
    "--requests",
    type=options.PATH,
    metavar="CSV",
    help="Fire only at these requests: a table of time_s, kind and timeout_s.",
)
@click.option(
    "--new-seeds", is_flag=True, help="Draw new shams and random times, not a recording's own."
)
@options.json_option
@trace_options
def command(
    source: Path,
    profile: Profile,
    out: Path,
    detector: str | None,
    requests: Path | None,
    new_seeds: bool,
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Run a detector over recorded samples."""
    check_free(out)
    if detector:
        phase = profile.phase.model_copy(update={"detector": detector})
        profile = profile.model_copy(update={"phase": phase})
    trace = read_trace(source, replace(reading, as_recorded=True))
    profile, cues = prepare(source, trace, profile, requests, new_seeds)
    progress = partial(options.progress, label="Samples")
    result = replay(trace, str(source), profile, out, progress, cues)
    lines = [
        f"Samples     {result['samples']} over {result['duration_s']:.1f} s, "
        f"{result['valid_percent']:.1f} % valid",
        f"Would fire  {options.counted(result['fired'])}",
        f"Refused     {options.counted(result['refused'])}",
    ]
    if asked := result["requests"]:
        wait_s = asked["median_wait_s"]
        ends = {end.replace("_", " "): n for end, n in asked.items() if n and "wait" not in end}
        wait = "" if wait_s is None else f"; median wait {wait_s:.1f} s"
        lines.append(f"Requests    {options.counted(ends)}{wait}")
    if profile.blocks:
        lines.append(f"Blocks      {printable(', '.join(result['blocks']))}")
    lines.append(f"Written to  {out}")
    if asked and asked["refused"]:
        lines.append("A request is refused while another waits, and after the last block.")
    if profile.phase.detector == "forecast" and not (result["fired"] or result["refused"]):
        lines.append("The forecast needs 7 s of good signal, and a pupil that moves beyond noise.")
    options.report(result, as_json, "\n".join(lines))
