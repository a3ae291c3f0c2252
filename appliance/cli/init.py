"""`pupilbox init`."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from ruamel.yaml import YAML

from appliance.box.init import compose
from appliance.cli import _options as options
from appliance.config import installed
from appliance.config.edit import set_values
from appliance.config.rig import Rig
from appliance.config.yaml_file import read_document
from appliance.core.errors import InputError
from appliance.core.textfile import printable
from hw.survey import survey

_SERVICE_RECORDINGS = Path("/var/lib/pupilbox/recordings")
_PARTS = {"camera": ("camera.",), "board": ("board.", "outputs.")}
_TO_CHECK = {
    "camera": "Its other keys, such as roi and focus, are kept. Check that they suit this camera.",
    "board": "Inputs and further outputs keep their pins. Check that they suit this board.",
}


@click.command("init")
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help="The file to write. Default: the service's rig file, or else rig.yaml here.",
)
@click.option("--arduino", is_flag=True, help="Fire through the Arduino that is plugged in.")
@click.option(
    "--only",
    type=click.Choice(list(_PARTS)),
    help="Change just this part of the file. The board includes the outputs' pins.",
)
@click.option("--force", is_flag=True, help="Replace the file. The old one is kept beside it.")
@options.json_option
def command(out: Path | None, arduino: bool, only: str | None, force: bool, as_json: bool) -> None:
    """Find cameras, boards and pins, and write a commented rig file."""
    out = out or (installed.rig_file() if installed.folder().is_dir() else Path("rig.yaml"))
    if out.exists() and not (force or only):
        raise InputError(
            f"{out} exists. Give --only camera or --only board to change a part, --force to "
            "replace it all, or another file with --out."
        )
    for_service = out.resolve() == installed.rig_file().resolve()
    found = survey()
    if for_service:
        rig = compose(found, arduino, _SERVICE_RECORDINGS, installed.folder() / "token")
    else:
        rig = compose(found, arduino, Path("recordings"), None)
    if (only == "camera" and not found.cameras) or (only == "board" and rig.board == "virtual"):
        raise InputError(f"No {only} was found, so {out} is unchanged. Plug it in.")
    new = _flat(YAML(typ="safe", pure=True).load(rig.text))
    if only and out.exists():
        changes = {key: value for key, value in new.items() if key.startswith(_PARTS[only])}
        warnings = [*found.problems, _TO_CHECK[only]]
        kept = _save(out, lambda: set_values(out, changes, Rig, keep_remarks=False))
    else:
        only, warnings = None, rig.warnings + _dropped(out, new)
        kept = _save(out, lambda: installed.write_settings(out.resolve(), rig.text.encode()))
    lines = [f"Camera    {rig.camera}"] * (only != "board")
    if only != "camera":
        lines.append(f"Board     {rig.board}")
        lines += [f"  {name:<14}{pin.replace('  # ', ', ')}" for name, pin in rig.pins.items()]
    lines += [printable(f"Warning   {warning}") for warning in warnings]
    lines.append(f"Wrote {out}." + (f" The old file is {kept}." if kept else ""))
    if kept or not for_service:
        step = "reload" if for_service else f"doctor --profile human --rig {out}"
        flash = f"pupilbox flash --port {new['board.port']}, once; then " if arduino else ""
        lines.append(f"Next: {flash}pupilbox {step}")
    figures = {"out": str(out), "kept": kept and str(kept), "warnings": warnings}
    options.report(figures | {"found": asdict(found)}, as_json, "\n".join(lines))


def _flat(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a file's values under keys such as "camera.fps"."""
    flat: dict[str, Any] = {}
    for section, below in values.items():
        pairs = below.items() if isinstance(below, dict) else [("", below)]
        flat |= {f"{section}.{key}".strip(".").lower(): value for key, value in pairs}
    return flat


def _dropped(out: Path, new: Mapping[str, Any]) -> list[str]:
    try:
        old = _flat(read_document(out).values)
    except InputError:
        return []
    keys = [key for key, value in old.items() if new.get(key) != value]
    return [f"These were not carried over from the old file: {', '.join(keys)}."] * bool(keys)


def _save(out: Path, write: Callable[[], None]) -> Path | None:
    """Write the file, and return where the one before it was put."""
    kept = None
    try:
        if out.exists():
            names = (out.with_name(f"{out.name}.old{number}") for number in itertools.count(1))
            kept = next(name for name in names if not os.path.lexists(name))
            installed.write_settings(kept, out.read_bytes())
        write()
    except OSError as error:
        advice = "Give another file with --out; for the service's, join the group 'pupilbox'."
        raise InputError(f"{out} cannot be written ({error.strerror}). {advice}") from error
    return kept
