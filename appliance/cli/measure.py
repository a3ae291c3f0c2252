"""`pupilbox measure`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from appliance.cli import _options as options
from appliance.cli._vision_options import rig_camera, segmenter_option, with_segmenter
from appliance.config.profile import Profile
from appliance.config.vision import Region
from appliance.core.errors import InputError, RunError
from appliance.core.progress import Progress
from appliance.tasks.measure import Plan, measure
from appliance.tasks.measure_folder import measure_many
from appliance.vision.pair import ONE_EYE, ONE_EYE_ADVICE
from hw.errors import SetupError, require
from hw.media.footage import videos_within


@click.command("measure")
@click.argument("sources", type=options.PATH, nargs=-1, required=True, metavar="VIDEO|FOLDER...")
@options.profile_option()
@options.out_option
@options.roi_option
@segmenter_option
@click.option("--fps", type=options.Positive(), help="Take the frames as a sequence at this rate.")
@click.option("--mm-per-px", type=options.Positive(), help="The scale, for sizes in millimetres.")
@click.option(
    "--rig", "rig_name", metavar="FILE", help="Use this rig file's scale, regions and calibration."
)
@click.option("--overlay", is_flag=True, help="Also write overlay.webm, with the fit drawn in.")
@click.option("--diagnostics", is_flag=True, help="Also write diagnostics.csv, with saccades.")
@click.option(
    "--jobs", type=click.IntRange(1), default=1, help="Measure this many sources at once."
)
@click.option(
    "--summary/--no-summary",
    default=None,
    help="Write summary.csv and report.html for several videos. Default: for one folder of them.",
)
@options.json_option
def command(
    sources: tuple[Path, ...],
    profile: Profile,
    out: Path,
    roi: Region | None,
    segmenter: str | None,
    fps: float | None,
    mm_per_px: float | None,
    rig_name: str | None,
    overlay: bool,
    diagnostics: bool,
    jobs: int,
    summary: bool | None,
    as_json: bool,
) -> None:
    """Measure every frame of videos, TIFF stacks or folders of images.

    One source is written into --out. Several, or a folder of videos, get a sub-folder each,
    and a rerun skips those that are finished.
    """
    camera = rig_camera(rig_name)
    in_pixels = camera.roi or camera.mm_per_px or camera.erase or camera.motion_roi
    plan = Plan(
        with_segmenter(profile, segmenter),
        region=roi or camera.roi,
        mm_per_px=mm_per_px or camera.mm_per_px,
        erase=camera.erase,
        rig_size_px=(camera.width_px, camera.height_px) if in_pixels else None,
        fps=fps,
        overlay=overlay,
        diagnostics=diagnostics,
        camera=camera,
    )
    found = [path for source in sources for path in videos_within(source) or [source]]
    if len(found) > 1 or found[0] != sources[0] or summary:
        _measure_many(
            found, plan, out, jobs, len(sources) == 1 if summary is None else summary, as_json
        )
        return
    result = measure(found[0], plan, out, _progress("Frames"))
    options.report(result, as_json, _summary(result))
    if not result["valid"]:
        raise RunError(_no_pupil(result))


def _progress(label: str) -> Progress:
    return partial(options.progress, label=label)


def _summary(result: Mapping[str, Any]) -> str:
    share = 100 * result["valid"] / result["frames"]
    return (
        f"{result['frames']} frames, {share:.1f} % valid "
        f"(invalid: {options.counted(result['invalid'])}). "
        f"{'Measured earlier, in' if result.get('skipped') else 'Written to'} {result['out']}"
    )


def _no_pupil(result: Mapping[str, Any]) -> str:
    advice = "Check with `pupilbox snapshot` that it shows an eye, or give --roi."
    if 2 * result["invalid"].get("implausible size", 0) > result["frames"]:
        advice = "What was seen is outside the profile's sizes. Check the scale and the profile."
    if result["invalid"].get(ONE_EYE):
        return f"Nothing was measured in {result['source']}. {ONE_EYE_ADVICE}"
    return f"No pupil was found in {result['source']}. {advice}"


def _measure_many(
    sources: Sequence[Path], plan: Plan, out: Path, jobs: int, summary: bool, as_json: bool
) -> None:
    plan.meter()  # a wrong model is one error, not one for each source
    results = []
    for result in measure_many(sources, plan, out, jobs, _progress):
        if result.get("valid") == 0:
            result |= {"error": _no_pupil(result), "exit_status": 1}
        click.echo(f"{result['source']}: {result.get('error') or _summary(result)}", err=as_json)
        results.append(result)
    failed = [result for result in results if "error" in result]
    text = f"{len(results) - len(failed)} of {len(results)} sources measured into {out}"
    figures: dict[str, Any] = {"sources": results, "failed": len(failed)}
    if summary and (page := _write_summary(results, out)):
        figures["report"], text = str(page), f"{text}\nLook them over in {page}"
    elif not summary:
        text += "\nFor a table and a page of them all, run the same command with --summary."
    options.report(figures, as_json, text)
    if failed:
        kind = InputError if all(result["exit_status"] == 2 for result in failed) else RunError
        raise kind(f"These failed, as said above: {', '.join(r['source'] for r in failed)}")


def _write_summary(results: Sequence[Mapping[str, Any]], out: Path) -> Path | None:
    """Write the summary page. A failure is only a warning, since the measurements are saved."""
    try:
        for library in ("pandas", "matplotlib"):
            require(library, "analysis")
        from appliance.tasks.measure_summary import write_summary

        return write_summary(results, out, _progress("Summary"))
    except (InputError, SetupError) as error:
        click.echo(f"No summary was written. {error}", err=True)
        return None
