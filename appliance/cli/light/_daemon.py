"""Finds out whether a running daemon drives a given hub."""

from __future__ import annotations

import contextlib
from pathlib import Path

from appliance.core.errors import InputError, RunError
from appliance.services.control import find_daemon, send


def daemon_on(hub_name: str) -> Path | None:
    """Return the socket of the daemon that has this hub, if one is found."""
    with contextlib.suppress(InputError, RunError, OSError):
        path = find_daemon()
        if send(path, "status").get("light", {}).get("hub") == hub_name:
            return path
    return None


def check_hub_is_free(hub_name: str) -> None:
    if daemon_on(hub_name):
        raise InputError(
            f"A running pupilbox drives the hub at {hub_name}. Stop it first; or, to give it a "
            "protocol, use `pupilbox light run` with no --rig."
        )
