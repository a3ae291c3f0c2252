"""`pupilbox doubtful`."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.core.errors import InputError
from appliance.recording.format import HEADER
from appliance.tasks.doubtful import DRAFTS, save_drafts


@click.command("doubtful")
@click.argument("recordings", type=options.PATH, nargs=-1, required=True, metavar="RECORDING...")
@options.out_option
@click.option(
    "--count",
    type=click.IntRange(1, 2000),
    default=20,
    help="How many frames to save from each recording. Default: 20.",
)
@click.option("--source", type=options.PATH, metavar="VIDEO", help="The video, if it has moved.")
@options.json_option
def command(
    recordings: tuple[Path, ...], out: Path, count: int, source: Path | None, as_json: bool
) -> None:
    """Save doubtful frames with draft masks, to correct for finetune.

    RECORDING is a measured video, a folder of them, or a live recording with its eye.mkv.
    """
    folders = [
        folder
        for one in recordings
        for folder in ([] if (one / HEADER).exists() else _within(one)) or [one]
    ]
    if source and len(folders) > 1:
        raise InputError("--source is one recording's video. Give that recording alone.")
    counts = save_drafts(folders, count, out, source, partial(options.progress, label="Recordings"))
    lines = [f"Saved {counts['saved']} frames in {out / 'images'}, and listed them in {DRAFTS}."]
    if counts["kept"]:
        lines.append(f"{counts['kept']} were there already, and were left as they are.")
    lines.append(
        f"The masks in {out / 'masks'} are the model's own guesses: correct each one before you "
        "run pupilbox finetune."
    )
    if counts["empty_masks"]:
        lines.append(f"{counts['empty_masks']} are all black, which would teach it a shut eye.")
    options.report({**counts, "out": str(out)}, as_json, "\n".join(lines))


def _within(folder: Path) -> list[Path]:
    return sorted(header.parent for header in folder.glob(f"*/{HEADER}"))
