"""`pupilbox bench`."""

from __future__ import annotations

from itertools import islice
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.config.profile import Profile
from appliance.config.vision import Region
from hw.media.footage import open_footage
from hw.sim.subject import VirtualSubject, film


@click.command("bench")
@options.profile_option("human")
@click.option(
    "--source",
    type=options.PATH,
    metavar="VIDEO",
    help="The video to time. Default: the virtual eye.",
)
@options.roi_option
@click.option(
    "--frames",
    type=click.IntRange(1),
    default=1000,
    show_default=True,
    help="Time at most this many frames.",
)
@click.option(
    "--baseline",
    type=options.PATH,
    metavar="MODEL",
    help="A TFLite model to time in the same run, for comparison.",
)
@options.json_option
def command(
    profile: Profile,
    source: Path | None,
    roi: Region | None,
    frames: int,
    baseline: Path | None,
    as_json: bool,
) -> None:
    """Time decoded frame to trigger decision, by stage."""
    from appliance.tasks.bench import benchmark  # the list of commands must not load the kernels

    footage = (
        open_footage(source, need_times=False).frames()
        if source
        else film(VirtualSubject().pose, 60)
    )
    shown = options.progress(islice(footage, frames), frames, "Frames")
    result = benchmark(shown, profile, roi, baseline)
    lines = [
        f"{result['frames']} frames ({result['valid']} valid), on one thread",
        f"{'':16}{'median ms':>10}{'99 % ms':>10}{'of baseline':>13}",
    ]
    for name, stage in result["stages"].items():
        ratio = "" if stage["ratio"] is None else f"{stage['ratio']:13.3f}"
        label = name.replace("_", " ")
        lines.append(f"{label:16}{stage['median_ms']:10.3f}{stage['p99_ms']:10.3f}{ratio}")
    if result["baseline_ms"]:
        lines.append(f"{'baseline':16}{result['baseline_ms']:10.3f}")
    else:
        lines.append("To compare with another network on this computer, give --baseline.")
    options.report(result, as_json, "\n".join(lines))
