"""`pupilbox profile`."""

from __future__ import annotations

import io
from pathlib import Path

import click
from ruamel.yaml import YAML

from appliance.box.settings import check_named_files
from appliance.cli import _options as options
from appliance.cli._running import running_daemon, settings_in_use
from appliance.cli._state import reloaded
from appliance.config import installed
from appliance.config.profile import BUILT_IN, load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError
from appliance.core.textfile import printable
from appliance.services.control import send

_name_argument = click.argument("name", metavar="[NAME|FILE]", required=False)


@click.group("profile")
def command() -> None:
    """List, show, check and switch profiles."""


def _chosen(name: str | None, in_use: str | None) -> str:
    if not (chosen := name or in_use):
        raise InputError("No box is running or installed here. Give a profile's name or its file.")
    return installed.find_profile(chosen)


@command.command("list")
@options.socket_option
@options.json_option
def list_(socket_path: Path | None, as_json: bool) -> None:
    """List the profiles. A star marks the one in use."""
    in_use = settings_in_use(running_daemon(socket_path))["profile"]
    files = {name: installed.find_profile(name) for name in installed.profiles()}
    if in_use and in_use not in files.values():
        files[in_use] = in_use
    rows, lines = [], []
    for name, found in files.items():
        species, problem = None, ""
        try:
            species = load_profile(found).species
        except InputError as error:
            problem = str(error)
        file = None if found in BUILT_IN else found
        used = found == in_use
        rows.append(
            {"name": name, "file": file, "species": species, "in_use": used, "problem": problem}
        )
        about = problem or f"{species or '':<16} {file or 'built in'}"
        lines.append(printable(f"{'*' if used else ' '} {name:<12} {about}"))
    options.report({"profiles": rows}, as_json, "\n".join(lines))


@command.command("show")
@_name_argument
@options.socket_option
@options.json_option
def show(name: str | None, socket_path: Path | None, as_json: bool) -> None:
    """Print every value of a profile, as a file to edit. Default: the one in use."""
    values = None
    if name is None:
        in_use = settings_in_use(running_daemon(socket_path))
        name, values = in_use["profile"], in_use.get("profile_values")
    values = values or load_profile(_chosen(name, None)).model_dump(mode="json")
    text = io.StringIO()
    # Without these two, a saved copy stands alone and is named after its own file.
    YAML().dump({k: v for k, v in values.items() if k not in ("extends", "name")}, text)
    options.report(values, as_json, text.getvalue().rstrip())


@command.command("check")
@_name_argument
@click.option(
    "--rig", "rig_name", metavar="FILE|virtual", help="The rig file. Default: the one in use."
)
@options.socket_option
def check(name: str | None, rig_name: str | None, socket_path: Path | None) -> None:
    """Check a profile, the rig file, and that they fit. Default: the files in use."""
    in_use = {} if name and rig_name else settings_in_use(running_daemon(socket_path))
    profile = load_profile(_chosen(name, in_use.get("profile")))
    if rig_name := rig_name or in_use.get("rig"):
        check_named_files(profile, load_rig(rig_name, profile), for_another_user=True)
    fits = f", and fits the rig {rig_name}" if rig_name else ". No rig was checked: give --rig"
    click.echo(printable(f"The profile {profile.name} is valid{fits}."))
    for doubt in profile.doubts:
        click.echo(printable(f"Warning: {doubt}"))


@command.command("switch")
@click.argument("name", metavar="NAME|FILE")
@options.socket_option
@options.json_option
def switch(name: str, socket_path: Path | None, as_json: bool) -> None:
    """Have the box use another profile. The service keeps it after a restart."""
    found = installed.find_profile(name)
    if running_daemon(socket_path) or not installed.rig_file().exists():
        status = send(socket_path, "reload", profile=found)
        options.report(status, as_json, reloaded(status))
        return
    # The service may be down for the very reason that its profile is wrong.
    try:
        path = installed.own_profile(found)
        load_rig(installed.rig_file(), profile := load_profile(path))
        installed.choose_profile(path)
    except PermissionError as error:
        raise InputError("Only the group 'pupilbox' may do that. Join it, and log in.") from error
    text = f"The service will use {profile.name}. It is stopped: sudo systemctl start pupilbox"
    options.report({"profile": profile.name, "state": "stopped"}, as_json, printable(text))
