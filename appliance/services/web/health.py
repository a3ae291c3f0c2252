"""What a lab's monitoring reads: `/healthz` and Prometheus's `/metrics`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from appliance.daemon.daemon import Daemon

_STALLED_S = 5.0  # a running loop reports a silent camera sooner than this

Series = list[tuple[Mapping[str, str], float | None]]


def faults(daemon: Daemon) -> dict[str, str]:
    """Return the daemon's faults, and the one that it cannot report itself: a loop that hangs."""
    found, latest = daemon.loop.faults.active, daemon.monitor.latest
    silent_s = daemon.clock.now_s() - (latest.sample.time_s if latest else daemon.origin_s)
    if silent_s > _STALLED_S and daemon.loop.source.part not in found:
        found["loop"] = "The box has stopped measuring, and fires nothing. Restart it."
    return found


def _one(value: float | None, scale: float = 1) -> Series:
    return [({}, None if value is None else value * scale)]


def _by(label: str, values: Mapping[str, float]) -> Series:
    return [({label: name}, value) for name, value in values.items()]


def _families(daemon: Daemon, status: Mapping[str, Any]) -> Iterator[tuple[str, str, Series]]:
    about = {key: status[key] for key in ("version", "profile", "detector", "board")}
    wrong = faults(daemon)
    parts = (daemon.loop.source.part, "board", "recording", "disk", "loop", *wrong)
    parts += ("light",) * bool(daemon.rig.light)
    # A series that starts at 0 lets Prometheus see its first rise.
    fired = dict.fromkeys(daemon.profile.pulses, 0) | status["fired"]
    refused = {"late": 0} | status["refused"]
    recording = bool(status["recording"]) and "recording" not in wrong
    yield "info", "The version and the set-up.", [(about, 1)]
    yield "healthy", "1 if there is no fault.", _one(not wrong)
    yield "fault", "1 while this part has a fault.", _by("part", {p: p in wrong for p in parts})
    yield "warnings", "Warnings on show.", _one(len(status["warnings"]))
    yield "armed", "1 if triggers may fire.", _one(status["armed"])
    yield "recording", "1 while a recording is being written.", _one(recording)
    yield "uptime_seconds", "Time since the start.", _one(status["time_s"])
    yield "samples_total", "Samples measured.", _one(status["samples"])
    yield "valid_samples_total", "Samples with a size.", _one(status["valid_samples"])
    yield "lost_frames_total", "Frames never measured.", _one(status["lost_frames"])
    yield "frame_rate_hertz", "Samples a second.", _one(status["fps"])
    for name in ("median", "p99"):
        delay = _one(status[f"delay_{name}_ms"], 1e-3)
        yield f"delay_{name}_seconds", "From capture to decision, of late.", delay
    yield "triggers_fired_total", "Triggers that fired.", _by("kind", fired)
    yield "triggers_refused_total", "Triggers that did not fire.", _by("reason", refused)
    yield "pulses_late_total", "Pulses that went out, but late.", _one(status["fired_late"])
    unsure = _one(status["unconfirmed"])
    yield "pulses_unconfirmed_total", "Pulses that the board did not confirm.", unsure
    yield "lost_rows", "Rows that the present recording has lost.", _one(status["lost_rows"])
    yield "disk_free_bytes", "Room for recordings.", _one(status["disk_free_mb"], 1e6)
    if light := status.get("light"):
        lit = {"dark": 0, "on": 1, "going dark": 1}.get(light["state"])
        yield (
            "light_on",
            "1 if the light is on or going dark, 0 if it is known to be dark.",
            _one(lit),
        )
        dose = _one(light["dose_percent"], 0.01)
        yield "light_dose_ratio", "The dose, as a share of the exposure limit.", dose


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'


def metrics(daemon: Daemon) -> str:
    """Return the figures in Prometheus's text format. One that is not known is left out."""
    lines = []
    for short, meaning, series in _families(daemon, daemon.status()):
        name, kind = f"pupilbox_{short}", "counter" if short.endswith("_total") else "gauge"
        lines += [f"# HELP {name} {meaning}", f"# TYPE {name} {kind}"]
        for labels, value in series:
            inner = ",".join(f"{key}={_quoted(text)}" for key, text in labels.items())
            if value is not None:
                lines.append(f"{name}{f'{{{inner}}}' if inner else ''} {value:.15g}")
    return "\n".join(lines) + "\n"
