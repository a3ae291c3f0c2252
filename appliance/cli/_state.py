"""A running box's status, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from appliance.cli._options import counted
from appliance.core.textfile import printable
from appliance.core.troubles import in_words

_BRIEF_TROUBLE_S = 2.0  # as on the page


def _troubles(status: Mapping[str, Any]) -> list[tuple[str, str]]:
    faults = [("FAULT", message) for message in status["faults"].values()]
    return faults + [("Warning", message) for message in status["warnings"]]


def _table(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"{name:<11}{printable(text)}" for name, text in rows)


def _state(status: Mapping[str, Any]) -> str:
    armed = "ARMED" if status["armed"] else "disarmed"
    return f"{status['state']}, {armed}{', inhibited' * status['inhibited']}"


def troubles(status: Mapping[str, Any]) -> list[str]:
    """Return a line for each fault and warning."""
    return [printable(f"{kind.title()}: {message}") for kind, message in _troubles(status)]


def describe(status: Mapping[str, Any]) -> str:
    """Return the whole status as a short table."""
    pupil = f"not seen ({status['problem'] or 'no sample'})"
    if status["pupil"] is not None:
        pupil = f"{status['pupil']:.2f} {status['pupil_unit']}"
    frames = f"{status['fps']:g} a second, {status['lost_frames']} lost"
    if status["delay_median_ms"] is not None:
        frames += (
            f"; delay {status['delay_median_ms']:.1f} ms, 99 % {status['delay_p99_ms']:.1f} ms"
        )
    outputs = ", ".join(status["outputs"])
    rows = [
        ("State", _state(status)),
        ("Recording", status["recording"] or "no"),
        ("Profile", f"{status['profile']}, with the {status['detector']} detector"),
        ("Source", status["source"]),
        ("Frames", frames),
        ("Pupil", pupil),
        ("Outputs", f"{outputs} ({status['board']} board)" if outputs else "none"),
        ("Fired", counted(status["fired"])),
        ("Refused", counted(status["refused"])),
    ]
    if block := status.get("block"):
        minutes, seconds = divmod(round(block["left_s"]), 60)
        part = f"{block['name']} ({block['number']} of {block['count']})"
        firing = "" if block["fires"] else ", not firing"
        rows.append(("Block", f"{part}, {minutes}:{seconds:02} left{firing}"))
    if asked := status.get("request"):
        wish = f"trial {asked['trial']} waits for a {asked['kind']}"
        rows.append(("Request", f"{wish}, {asked['left_s']:.0f} s left"))
    elif status.get("on_request"):
        rows.append(("Request", "none waits, so nothing fires"))
    rows += [
        ("Picture", f"{in_words(row)} {row['remedy']}")
        for row in status.get("troubles", ())
        if row["trouble"] == status["trouble"] or row["seen_s"] >= _BRIEF_TROUBLE_S
    ]
    if status["fired_late"]:
        rows.append(("Late", f"{status['fired_late']} went out late"))
    if status["unconfirmed"]:
        rows.append(("Unsure", f"{status['unconfirmed']} were not confirmed by the board"))
    if light := status.get("light"):
        dose = light["dose_percent"]
        used = "" if dose is None else f", {dose:.2g} % of the dose limit used"
        rows.append(("Light", f"{light['state'] or light['driver']}{used}"))
    if status["disk_free_mb"] is not None:
        rows.append(("Disk", f"{status['disk_free_mb'] / 1000:.1f} GB free"))
    if address := status.get("page_url"):
        rows.append(("Page", address))
    return _table(rows + _troubles(status))


def reloaded(status: Mapping[str, Any]) -> str:
    """Return what to say once new settings are running."""
    rows = [("Reloaded", f"with the profile {status['profile']}"), ("State", _state(status))]
    rows += [("Note", note) for note in status.get("notes", ())]
    return _table(rows + _troubles(status))
