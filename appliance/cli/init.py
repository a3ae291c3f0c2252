"""`pupilbox init`."""

from __future__ import annotations

import itertools
import os
from dataclasses import asdict
from pathlib import Path

import click

from appliance import installed
from appliance.cli import _options as options
from appliance.errors import InputError
from appliance.first_rig import compose
from hw.survey import survey

_SERVICE_RECORDINGS = Path("/var/lib/pupilbox/recordings")


@click.command("init")
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help="Default: the service's rig file; with no service, rig.yaml here.",
)
@click.option("--arduino", is_flag=True, help="Fire through the Arduino that is plugged in.")
@click.option("--force", is_flag=True, help="Replace the file. The old one is kept beside it.")
@options.json_option
def command(out: Path | None, arduino: bool, force: bool, as_json: bool) -> None:
    """Find cameras, boards and pins, and write a commented rig file."""
    out = out or (installed.rig_file() if installed.folder().is_dir() else Path("rig.yaml"))
    if out.exists() and not force:
        raise InputError(f"{out} exists. Give --force to replace it, or another file with --out.")
    for_service = out.resolve() == installed.rig_file().resolve()
    found = survey()
    if for_service:
        rig = compose(found, arduino, _SERVICE_RECORDINGS, installed.folder() / "token")
    else:
        rig = compose(found, arduino, Path("recordings"), None)
    kept = _save(out, rig.text)
    lines = [f"Camera    {rig.camera}", f"Board     {rig.board}"]
    lines += [f"  {name:<14}{pin.replace('  # ', ', ')}" for name, pin in rig.pins.items()]
    lines += [f"Warning   {warning}" for warning in rig.warnings]
    lines.append(f"Wrote {out}." + (f" The old file is {kept}." if kept else ""))
    if kept or not for_service:
        step = "reload" if for_service else f"doctor --profile human --rig {out}"
        lines.append(f"Next: pupilbox {step}")
    figures = {"out": str(out), "kept": kept and str(kept), "warnings": rig.warnings}
    options.report(figures | {"found": asdict(found)}, as_json, "\n".join(lines))


def _save(out: Path, text: str) -> Path | None:
    """Write the file, and return where the one before it was put."""
    kept = None
    try:
        if out.exists():
            names = (out.with_name(f"{out.name}.old{number}") for number in itertools.count(1))
            kept = next(name for name in names if not os.path.lexists(name))
            installed.write_whole(kept, out.read_bytes())
        installed.write_whole(out.resolve(), text.encode())
    except OSError as error:
        advice = "Give another file with --out; for the service's, join the group 'pupilbox'."
        raise InputError(f"{out} cannot be written ({error.strerror}). {advice}") from error
    return kept
