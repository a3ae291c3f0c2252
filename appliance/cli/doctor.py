"""`pupilbox doctor`."""

from __future__ import annotations

import json
import os
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

import click

from appliance.box.doctor.bundle import gather
from appliance.box.doctor.examine import examine_idle, examine_running
from appliance.cli import _options as options
from appliance.cli._running import running_daemon, settings_in_use
from appliance.config import installed
from appliance.core.atomic import write_whole
from appliance.core.errors import InputError
from appliance.core.textfile import printable

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red"}


@click.command("doctor")
@click.option(
    "--profile",
    metavar="NAME|FILE",
    help="The profile to check. Default: the service's, or else human.",
)
@click.option(
    "--rig",
    "rig_name",
    metavar="FILE|virtual",
    help="The rig file to check. Default: the running box's.",
)
@click.option(
    "--bundle",
    is_flag=False,
    flag_value="",
    metavar="[FILE]",
    help="Also write one file for a bug report.  [default: pupilbox-report-DATE.json]",
)
@options.socket_option
@options.json_option
def command(
    profile: str | None,
    rig_name: str | None,
    bundle: str | None,
    socket_path: Path | None,
    as_json: bool,
) -> None:
    """Check settings, camera, outputs and computer, and say how to mend what is wrong.

    It fires nothing. It exits with 1 if a check fails.
    """
    if bundle == "":
        bundle = f"pupilbox-report-{datetime.now():%Y%m%d-%H%M%S}.json"
    if bundle and os.path.lexists(bundle):
        raise InputError(f"{bundle} exists, and is kept. Give another name with --bundle.")
    chosen = rig = ""
    if daemon := None if rig_name else running_daemon(socket_path):
        if profile:
            raise InputError("A box is running with its own profile. Give --rig too, or neither.")
        findings = examine_running(daemon)
    else:
        files = settings_in_use(None)
        if not (rig := rig_name or files["rig"] or ""):
            raise InputError(
                "No box is running or installed here. Give --rig FILE (`pupilbox init` writes "
                "one), or --rig virtual."
            )
        chosen = profile or (str(installed.profile_link()) if files["profile"] else "human")
        findings = examine_idle(chosen, rig, service=not rig_name)
    lines = []
    for found in findings:
        verdict = click.style(found.verdict, fg=_COLOURS[found.verdict])
        lines.append(f"{verdict}  {found.check:<12} {printable(found.text)}")
        if found.fix:
            lines.append(f"{'':19}{printable(found.fix)}")
    ok = all(found.verdict != "fail" for found in findings)
    figures: dict[str, object] = {"ok": ok, "checks": list(map(asdict, findings))}
    if bundle:
        _write(Path(bundle), gather(findings, daemon, chosen, rig))
        figures["bundle"] = bundle
        lines.append(f"Wrote {bundle}. Read it, then attach it to your report.")
    options.report(figures, as_json, "\n".join(lines))
    if not ok:
        raise SystemExit(1)


def _write(path: Path, content: object) -> None:
    try:
        write_whole(path, json.dumps(content, indent=1).encode())
    except OSError as error:
        advice = "Give another name with --bundle."
        raise InputError(f"{path} cannot be written ({error.strerror}). {advice}") from error
