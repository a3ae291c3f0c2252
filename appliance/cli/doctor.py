"""`pupilbox doctor`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

import click

from appliance.box.doctor.examine import examine_idle, examine_running
from appliance.cli import _options as options
from appliance.cli._running import running_daemon, settings_in_use
from appliance.config import installed
from appliance.core.errors import InputError
from appliance.core.textfile import printable

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red"}


@click.command("doctor")
@click.option("--profile", metavar="NAME|FILE", help="Default: the service's, or else human.")
@click.option("--rig", "rig_name", metavar="FILE|virtual", help="Default: the running box's.")
@options.socket_option
@options.json_option
def command(
    profile: str | None, rig_name: str | None, socket_path: Path | None, as_json: bool
) -> None:
    """Check settings, camera, outputs and computer, and say how to mend what is wrong.

    It fires nothing. It exits with 1 if a check fails.
    """
    if daemon := None if rig_name else running_daemon(socket_path):
        if profile:
            raise InputError("A box is running with its own profile. Give --rig too, or neither.")
        findings = examine_running(daemon)
    else:
        files = settings_in_use(None)
        if not (rig := rig_name or files["rig"]):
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
    options.report({"ok": ok, "checks": list(map(asdict, findings))}, as_json, "\n".join(lines))
    if not ok:
        raise SystemExit(1)
