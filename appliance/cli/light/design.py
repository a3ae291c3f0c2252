"""`pupilbox light design`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from appliance.cli import _options as options
from appliance.cli.light import _shared as shared
from appliance.config.protocol import find_protocol, load_protocol
from appliance.core.errors import InputError
from appliance.light.calibration_file import load_calibration
from appliance.light.plan import Plan, make_plan, plan_for_rig
from appliance.services.light.service import build_guard
from hw.clock import MonotonicClock
from hw.light.dsf import format_dsf


@click.command("design")
@click.argument("protocol")
@click.option(
    "--rig", "rig_name", metavar="FILE|virtual", help="Use this rig file's calibration and limits."
)
@click.option(
    "--calibration",
    type=options.PATH,
    help="In place of --rig: use this calibration, and check no limits.",
)
@click.option("--out", type=options.PATH, metavar="DIR", help="Write each condition's DSF here.")
@options.json_option
def command(
    protocol: str, rig_name: str | None, calibration: Path | None, out: Path | None, as_json: bool
) -> None:
    """Show what PROTOCOL, a name or a YAML file, achieves. No light comes on."""
    if rig_name and not calibration:
        rig = shared.light_rig(rig_name)
        assert rig.light
        wanted = load_protocol(find_protocol(protocol, rig.light.protocols))
        plan = plan_for_rig(wanted, rig, None, build_guard(rig.light, MonotonicClock()))
    elif calibration and not rig_name:
        plan = make_plan(load_protocol(find_protocol(protocol)), load_calibration(calibration))
    else:
        raise click.UsageError("Give --rig or --calibration.")
    if out:
        _write_videos(plan, out)
    figures = plan.summary()
    options.report(figures, as_json, "\n".join(_lines(figures)))


def _write_videos(plan: Plan, out: Path) -> None:
    videos = {out / f"{name}.dsf": one.video for name, one in plan.stimuli.items() if one.video}
    for path in videos:
        if path.exists() or out.is_file():
            raise InputError(f"{path} is in use, and is kept as it is. Give a new folder.")
    out.mkdir(parents=True, exist_ok=True)
    for path, video in videos.items():
        metadata = {"creator": "pupilbox", "protocol": plan.protocol.name, **video.metadata}
        path.write_text(format_dsf(replace(video, metadata=metadata)))


def _lines(figures: Mapping[str, Any]) -> list[str]:
    lines = []
    for name, condition in figures["conditions"].items():
        lines.append(f"{name}: {condition['duration_s']:g} s")
        for part in ("light", "background"):
            if part in condition:
                lines += [
                    f"  {part}",
                    *(f"    {line}" for line in shared.light_lines(condition[part])),
                ]
        if contrasts := condition.get("contrast_percent"):
            lines.append(
                "  contrast  " + ", ".join(f"{k} {v:+.2f} %" for k, v in contrasts.items())
            )
        if (worst := condition.get("worst_silenced_contrast_percent")) is not None:
            lines.append(f"  In no frame does a silenced receptor see over {worst:.2g} %.")
    lines += ["", f"{len(figures['order'])} trials in {figures['length_s'] / 60:.1f} min."]
    if (dose := figures["dose_percent"]) is not None:
        lines.append(f"They use {dose:.2g} % of the blue-light limit. {shared.ESTIMATE}")
    return lines + [f"Warning: {warning}" for warning in figures["warnings"]]
