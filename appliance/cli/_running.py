"""Finds the running box, and the settings that a command uses when it is given none."""

from __future__ import annotations

from os.path import lexists
from pathlib import Path
from typing import Any

from appliance.config import installed
from appliance.core.errors import RunError
from appliance.services.control import find_daemon, send


def running_daemon(socket_path: Path | None) -> Path | None:
    """Return the daemon's socket, or None if none runs."""
    try:
        return socket_path or find_daemon()
    except RunError:
        return None


def settings_in_use(daemon: Path | None) -> dict[str, Any]:
    """Return the `profile` and `rig` that the daemon loaded, or else the service would."""
    if daemon:
        return send(daemon, "settings")
    files = {"profile": installed.profile_link(), "rig": installed.rig_file()}
    return {key: str(path.resolve()) if lexists(path) else None for key, path in files.items()}
