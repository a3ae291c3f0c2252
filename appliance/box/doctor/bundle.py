"""Gathers one file for a bug report, with no token, password, subject or picture in it."""

from __future__ import annotations

import contextlib
import json
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from appliance import __version__
from appliance.box.doctor import machine
from appliance.box.doctor.finding import Finding
from appliance.config.installed import locate_profile
from appliance.config.profile import BUILT_IN, load_profile
from appliance.config.rig import Rig, load_rig
from appliance.core.errors import InputError
from appliance.recording.format import HEADER
from appliance.services.control import send
from hw.survey import survey, usb_devices

_HIDDEN = "<hidden>"
_STATUS = """state armed real_time time_s samples valid_samples lost_frames lost_rows fps
delay_median_ms delay_p99_ms fired refused fired_late unconfirmed disk_free_mb faults warnings"""
_JOURNAL = ("journalctl", "--unit=pupilbox", "--lines=1000", "--output=short-iso", "--no-hostname")
# The words after an event's kind can be the user's own, as a marker's are. These are the box's.
_EVENT = re.compile(r"(.*?\d\.\d{3} s  (\w+)) *(.*)")
_OWN_KINDS = ("fault", "warning", "recovered", "armed", "disarmed")
_OWN_WORDS = re.compile(r"[\w ]+ on '[\w-]+'(, [\d.]+ ms after capture)?|not fired: [a-z -]+")
# Folders are often named after subjects. Those of the system and of Python are not.
_PATH = re.compile(
    r"""(?<![\w/:.])/(?!(dev|sys|proc|usr|opt|run)/|etc/pupilbox/[.\w-]+(\s|$))[^\s"',:]+"""
    r"|\d{8}-\d{6}-[\w-]+"
)


def gather(
    findings: Sequence[Finding], daemon: Path | None, profile_name: str = "", rig_name: str = ""
) -> dict[str, Any]:
    """Return the bundle of the running box, or else of the one that these files describe."""
    settings: dict[str, Any] = {}
    status: dict[str, Any] = {}
    if daemon:
        said, status = send(daemon, "settings"), send(daemon, "status")
        settings = {name: said[f"{name}_values"] for name in ("profile", "rig")}
    else:
        with contextlib.suppress(InputError):  # the checks say what is wrong with them
            profile = load_profile(locate_profile(profile_name))
            settings["profile"] = profile.model_dump(mode="json")
            settings["rig"] = load_rig(rig_name, profile).model_dump(mode="json")
    log = machine.ask(*_JOURNAL).splitlines()
    private = {*_private_words(settings, status.get("recording")), Path(profile_name).stem}
    about_the_user = {
        "checks": [asdict(finding) for finding in findings],
        "status": {key: status[key] for key in _STATUS.split() if key in status},
        "settings": settings,
        "log": [_without_labels(line) for line in log] or ["The service's log cannot be read."],
    }
    words = sorted(private - {"", "profile", *BUILT_IN}, key=len, reverse=True)
    return {
        "versions": _versions(),
        "devices": asdict(survey()) | {"usb": {a.name: ids for a, ids in usb_devices().items()}},
        **_hide(about_the_user, [re.compile(rf"(?<!\w){re.escape(w)}(?!\w)") for w in words]),
    }


def _versions() -> dict[str, Any]:
    computer = system = ""
    with contextlib.suppress(OSError):
        computer = Path("/proc/device-tree/model").read_text().strip("\0")
    with contextlib.suppress(OSError):
        system = platform.freedesktop_os_release()["PRETTY_NAME"]
    return {
        "pupilbox": __version__,
        "python": platform.python_version(),
        "system": system,
        "kernel": platform.platform(),
        "computer": computer,
        "libraries": sorted({f"{one.name} {one.version}" for one in metadata.distributions()}),
    }


def _private_words(settings: Mapping[str, Any], recording: str | None) -> Iterator[str]:
    """Yield the secrets, and the names that may be a subject's."""
    profile = settings.get("profile", {})
    yield from (profile.get("name", ""), recording or "")
    if "rig" not in settings:
        return
    rig = Rig.model_validate(settings["rig"])
    with contextlib.suppress(InputError):  # what this user cannot read is in nothing here
        yield (rig.page.read_token() or b"").decode()
    with contextlib.suppress(InputError):
        yield rig.light.read_password() if rig.light else ""
    headers = [*rig.storage.folder.glob(f"*/{HEADER}"), Path(recording or "", HEADER)]
    for header in headers:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            yield str(json.loads(header.read_bytes())["subject"]["id"])


def _without_labels(line: str) -> str:
    event = _EVENT.fullmatch(line)
    if not event or event[2] in _OWN_KINDS:
        return line
    own = _OWN_WORDS.match(event[3]) if event[2] != "marker" else None
    return f"{event[1]}  {own[0] if own else _HIDDEN}"


def _hide(value: Any, words: Sequence[re.Pattern[str]]) -> Any:
    if isinstance(value, Mapping):
        return {key: _hide(inner, words) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_hide(inner, words) for inner in value]
    if isinstance(value, str):
        for pattern in (*words, _PATH):
            value = pattern.sub(_HIDDEN, value)
    return value
