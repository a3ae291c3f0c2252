"""`pupilbox light run`."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from appliance.box.server import Server
from appliance.box.settings import Settings
from appliance.cli import _options as options
from appliance.cli._subject_options import check_subject, subject_options
from appliance.cli._summary import summarise
from appliance.cli.light._shared import light_rig
from appliance.cli.light.abort import abort
from appliance.config.installed import locate_profile
from appliance.config.profile import Profile, load_profile
from appliance.config.protocol import find_protocol, load_protocol
from appliance.core.errors import InputError, RunError
from appliance.services.control import find_daemon, send
from appliance.services.light.service import SingleRun
from hw.errors import SetupError, require


@click.command("run")
@click.argument("protocol")
@click.option("--rig", "rig_name", metavar="FILE|virtual", help="Start a box for this one run.")
@click.option("--profile", metavar="NAME|FILE", help="With --rig: the profile.  [default: human]")
@click.option("--out", type=options.PATH, metavar="DIR", help="With --rig: a new folder.")
@click.option(
    "--no-triggers", is_flag=True, help="With --rig: fire none of the profile's triggers."
)
@subject_options
@options.port_option
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), help="Fixes the order of the trials.")
@click.option("--repeats", type=click.IntRange(1, 1000), help="How often each condition is given.")
@click.option(
    "--adaptation-s",
    type=click.FloatRange(0, 86_400),
    help="Seconds of darkness before the first trial.",
)
@click.option("--interval-s", type=options.Positive(), help="Seconds from one light to the next.")
@options.socket_option
@options.json_option
def command(
    protocol: str,
    rig_name: str | None,
    profile: str | None,
    out: Path | None,
    no_triggers: bool,
    subject: dict[str, str],
    port: int | None,
    socket_path: Path | None,
    as_json: bool,
    **changes: Any,
) -> None:
    """Run PROTOCOL, a name or a YAML file. Ctrl-C aborts it.

    With --rig, a box starts, records, runs it, stops and analyses. Without, the running box is
    given it, and must be recording and armed. --seed, --repeats, --adaptation-s and --interval-s
    take the place of the protocol's own values.
    """
    if rig_name and not socket_path:
        settings = _settings(rig_name, profile or "human", no_triggers)
        check_subject(subject, settings.profile.species)
        server = Server(seconds=None, port=port, out=out, subject=subject)
        _run_own_box(protocol, changes, settings, server, as_json)
    elif rig_name or profile or out or port is not None:
        raise click.UsageError(
            "--profile, --out and --port go with --rig, and --socket without it."
        )
    elif no_triggers or subject:
        raise click.UsageError(
            "--no-triggers and the subject's details go with --rig. A running box takes its "
            "triggers from its profile, and its subject from `pupilbox record start`."
        )
    else:
        figures = _send_to_running_box(protocol, changes, socket_path)
        options.report(figures, as_json, _summary(figures))


def _summary(figures: Mapping[str, Any]) -> str:
    seen, trials = figures["onsets_seen"], figures["trials"]
    text = f"Protocol   {figures['name']}, seed {figures['seed']}: {seen} of {trials} onsets seen"
    advice = ". The rest are marked. Check for lost frames, and light.onset in the rig file."
    return text + advice if seen < trials else text


def _outcome(light: Mapping[str, Any]) -> dict[str, Any]:
    """Return the figures of a protocol that ran to its end."""
    if (run := light["protocol"]) is None:
        raise RunError("The protocol did not start. The box had a fault, or was never armed.")
    if run["state"] != "finished":
        ended = "was aborted" if run["state"] == "aborted" else "failed"
        raise RunError(f"The protocol {ended} at trial {run['trial']}. {run['message']}")
    if light["state"] not in ("dark", None):
        raise RunError("The light may still be on. Run `pupilbox light off`, or unplug it.")
    kept = ("name", "seed", "trials", "onsets_seen", "onsets_missed")
    return {key: run[key] for key in kept} | {"dose_percent": light["dose_percent"]}


def _send_to_running_box(
    protocol: str, changes: dict[str, Any], socket_path: Path | None
) -> dict[str, Any]:
    try:
        socket_path = socket_path or find_daemon()
    except RunError as error:
        raise RunError(f"{error} Or add --rig FILE or --rig virtual, to start one now.") from error
    if "light" not in send(socket_path, "status"):
        raise InputError(
            "The running box has no light. Give its rig file a light section; or, to try one with "
            "no hardware, add --rig virtual."
        )
    # A file is read here, as the service may not be allowed into the user's folders.
    path = Path(protocol)
    given = (
        load_protocol(path).model_dump(mode="json") if path.suffix and path.exists() else protocol
    )
    for warning in send(socket_path, "light_start", protocol=given, **changes)["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    said = ""
    try:
        while (run := (status := send(socket_path, "status"))["light"]["protocol"])["step"]:
            doing = f"Trial {run['trial']} of {run['trials']}: {run['step']}"
            if doing != said:
                click.echo(f"{doing}; about {run['remaining_s']:.0f} s to go", err=True)
            said = doing
            time.sleep(0.2)
    except KeyboardInterrupt:
        raise RunError(abort(socket_path)) from None
    return _outcome(status["light"]) | {"recording": status["recording"]}


def _settings(rig_name: str, profile_name: str, no_triggers: bool) -> Settings:
    profile = load_profile(locate_profile(profile_name))
    if no_triggers:
        off = ("triggers", "random", "yoked", "blocks")
        profile = profile.model_copy(update={name: getattr(Profile(), name) for name in off})
    return Settings(profile, light_rig(rig_name, profile))


def _run_own_box(
    name: str, changes: dict[str, Any], settings: Settings, server: Server, as_json: bool
) -> None:
    profile, rig = settings.profile, settings.rig
    assert rig.light
    protocol = load_protocol(find_protocol(name, rig.light.protocols), changes)
    out = server.out = server.out or rig.storage.folder / f"{datetime.now():%Y%m%d-%H%M%S}-light"
    light: dict[str, Any] = {}
    single = SingleRun.model_construct(**dict(rig.light), protocol=protocol, on_end=light.update)
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        rig = rig.model_copy(update={"light": single})
        summarise(*server.run(Settings(profile, rig)), False)
    figures = _outcome(light) | {"recording": str(out)}
    if not as_json:
        click.echo(_summary(figures))
    if protocol.analysis and figures["onsets_seen"]:
        figures["analysis"], text = _analyse(protocol.analysis, out)
        if not as_json:
            click.echo(text)
    if as_json:
        options.report(figures, as_json, "")


def _analyse(kind: str, recording: Path) -> tuple[dict[str, Any], str]:
    try:
        require("pandas", "light")
        from appliance.tasks.analyze_reflex import analyze_recording  # large, so after the loop

        return analyze_recording(kind, recording, recording / kind)
    except (InputError, SetupError) as error:
        raise RunError(
            f"The recording in {recording} is whole, but was not analysed. {error}"
        ) from error
