"""`pupilbox align`."""

from __future__ import annotations

from itertools import groupby
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.core.cells import PER_SECOND
from appliance.core.errors import InputError
from appliance.recording.edge_file import read_edges, read_times
from appliance.tasks.align import AT, align_recording, check_out


@click.command("align")
@click.argument("recording", type=options.PATH)
@click.argument("edges", type=options.PATH)
@options.out_option
@click.option("--time-column", metavar="NAME", help="The edges' column, by name or number.")
@click.option(
    "--time-unit",
    type=click.Choice([*PER_SECOND, "samples"], case_sensitive=False),
    help="The unit of the edges' times. Default: the one in the column's name, or s.",
)
@click.option(
    "--rate",
    type=options.Positive(),
    metavar="HZ",
    help="The sampling rate, if the edges are sample numbers.",
)
@click.option(
    "--frame-edges",
    type=options.PATH,
    metavar="FILE",
    help="The frame pulses that the other system saw, to find those that lack a frame.",
)
@click.option(
    "--at",
    type=options.PATH,
    metavar="FILE",
    help="Give the pupil at these times on the clock of EDGES, such as a microscope's frames.",
)
@options.json_option
def command(
    recording: Path,
    edges: Path,
    out: Path,
    time_column: str | None,
    time_unit: str | None,
    rate: float | None,
    frame_edges: Path | None,
    at: Path | None,
    as_json: bool,
) -> None:
    """Map a recording onto another system's clock.

    EDGES is a text file of the times at which that system saw the box's sync pulses rise.
    """
    if time_unit and (time_unit == "samples") != (rate is not None):
        raise InputError("--rate goes with --time-unit samples, and with no other unit.")
    check_out(out)
    reading = (time_column, time_unit, rate)
    of_frames = read_edges(frame_edges, *reading) if frame_edges else None
    times = read_times(at, *reading) if at else None
    result = align_recording(recording, read_edges(edges, *reading), of_frames, out, times)
    matched = result["matched"]
    lines = [
        f"Matched     {matched} of {result['pulses']} {result['pulse_kind']} pulses; "
        f"{result['edges'] - matched} edges have no pulse",
        f"Offset      {result['offset_s']:.6f} s at time 0, drift {result['drift_ppm']:+.1f} ppm",
        f"Good to     {result['uncertainty_ms']:.2f} ms; the edges scatter by "
        f"{result['residual_rms_ms']:.2f} ms, and their longest gap is "
        f"{result['longest_gap_s']:.1f} s",
    ]
    if "edges_without_frame" in result:
        lines.append(f"No frame    {_numbered(result['edges_without_frame'])}")
    if at:
        lines.append(
            f"At          {result['at_valid']} of {result['at']} times have a size, in {AT}"
        )
    if result["unmapped_samples"]:
        lines.append(f"Unmapped    {result['unmapped_samples']} samples, too far from any edge")
    lines += [*(f"Note        {note}" for note in result["notes"]), f"Written to  {out}"]
    options.report(result, as_json, "\n".join(lines))


def _numbered(numbers: list[int]) -> str:
    """Return "edges 1-3, 70"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda e: e[1] - e[0])]
    named = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs[:12]]
    return f"edges {', '.join(named)}{', ...' * (len(runs) > 12)}" if runs else "none"
