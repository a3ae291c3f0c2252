"""Runs every check: through the daemon if it holds the devices, or else on the devices."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from appliance.box.devices import build_devices
from appliance.box.doctor import machine
from appliance.box.doctor.camera import check_camera
from appliance.box.doctor.checkup import SPAN_S, Checkup, room
from appliance.box.doctor.finding import Finding, graded
from appliance.box.ownership import owning_devices
from appliance.box.settings import check_named_files
from appliance.config.installed import locate_profile
from appliance.config.profile import load_profile
from appliance.config.rig import Rig, load_rig
from appliance.core.errors import InputError
from appliance.daemon.devices import Devices
from appliance.services.control import send
from hw.clock import Clock, MonotonicClock
from hw.errors import DeviceError, SetupError
from hw.ownership import OwnedError
from hw.survey import boards_with_no_port

_SETTLE_S = 1.0  # a camera's first frames come at odd times
_REFUSALS = (InputError, SetupError, DeviceError)


def examine_running(daemon: Path) -> list[Finding]:
    """Check a running box, and disturb nothing."""
    settings, checkup = send(daemon, "settings"), send(daemon, "checkup")
    status, rig = send(daemon, "status"), Rig.model_validate(settings["rig_values"])
    faults, part = dict(status["faults"]), "tracker" if rig.tracker else "camera"
    fault = faults.pop(part, "")
    return [
        _settings_in_use(settings),
        graded(
            "priority",
            f"The loop runs at {'real-time' if status['real_time'] else 'ordinary'} priority.",
            "Other programs can delay triggers. The installed service has real-time priority.",
            warn=not status["real_time"],
        ),
        *_source(rig, status["source"], fault, checkup["seen"]),
        _outputs(rig, faults.pop("board", "")),
        *(_failed(name, message) for name, message in faults.items()),
        *(Finding("warning", "warn", *_split(message)) for message in status["warnings"]),
        machine.disk(rig.storage, **checkup["room"]),
        *_computer(),
    ]


def examine_idle(
    profile_name: str, rig_name: str, service: bool, clock: Clock | None = None
) -> list[Finding]:
    """Check a box that is not running. Outputs are opened low and closed again; no loop runs."""
    clock, findings = clock or MonotonicClock(), []
    if service:
        fix = "Run `sudo systemctl start pupilbox`. `journalctl -u pupilbox` says why it stopped."
        text = "It is not running, or this user is not in the group 'pupilbox'."
        findings.append(Finding("service", "fail", text, fix))
    try:
        profile = load_profile(locate_profile(profile_name))
        rig = load_rig(rig_name, profile)
        check_named_files(profile, rig, for_another_user=True)
        devices = build_devices(profile, rig, clock)
    except _REFUSALS as error:
        return [*findings, _failed("settings", str(error)), *_computer()]
    findings.append(Finding("settings", "pass", f"The profile {profile.name} fits {rig_name}."))
    try:
        with owning_devices(rig):
            findings += _devices(rig, devices, clock)
    except OwnedError as error:
        findings.append(_failed("devices", str(error)))
    findings += [Finding("warning", "warn", *_split(message)) for message in profile.doubts]
    return [*findings, machine.disk(rig.storage, **room(rig.storage.folder)), *_computer()]


def _devices(rig: Rig, devices: Devices, clock: Clock) -> list[Finding]:
    checkup, warnings, fault = Checkup(), [], ""
    try:
        warnings = _watch(devices, checkup, clock)
    except _REFUSALS as error:
        fault = str(error)
    findings = _source(rig, devices.source.name, fault, checkup.figures())
    findings += [Finding("warning", "warn", *_split(message)) for message in warnings]
    try:
        with contextlib.closing(devices.board) as board:
            if warning := board.open():
                findings.append(Finding("warning", "warn", *_split(warning)))
        return [*findings, _outputs(rig, "")]
    except _REFUSALS as error:
        return [*findings, _outputs(rig, str(error))]


def _watch(devices: Devices, checkup: Checkup, clock: Clock) -> list[str]:
    with contextlib.closing(devices.source) as source:
        warnings = source.open()
        from_s = clock.now_s() + _SETTLE_S
        while clock.now_s() < from_s + SPAN_S:
            if (observation := source.read(0.1)) and clock.now_s() >= from_s:
                checkup.on_sample(observation)
    camera = devices.camera_source
    return [*warnings, camera.doubt] if camera and camera.doubt else warnings


def _split(message: str) -> tuple[str, str]:
    """Part one of the box's own messages into its cause and its fix."""
    cause, stop, fix = message.partition(". ")
    return cause + stop.strip(), fix


def _failed(check: str, message: str) -> Finding:
    return Finding(check, "fail", *_split(message))


def _settings_in_use(settings: Mapping[str, Any]) -> Finding:
    if settings["problem"]:
        text = f"The box runs, but could not start again: {settings['problem']}"
        return Finding("settings", "fail", text, "Mend that, then run: pupilbox reload")
    name, edited = settings["profile_values"]["name"], settings["edited"]
    text = "The files differ from what is running." if edited else f"The profile {name} is running."
    return graded("settings", text, "Run: pupilbox reload", warn=edited)


def _source(rig: Rig, name: str, fault: str, seen: Mapping[str, Any] | None) -> list[Finding]:
    part = "tracker" if rig.tracker else "camera"
    if fault or not seen:
        return [_failed(part, fault or f"{name} gave nothing in {SPAN_S:g} s. Check its cable.")]
    drawn = not rig.tracker and rig.camera.driver == "virtual"
    fix = "For a real eye, set camera.driver; `pupilbox init` finds cameras."
    return [graded(part, f"Samples come from: {name}.", fix, warn=drawn), *check_camera(seen, rig)]


def _outputs(rig: Rig, fault: str) -> Finding:
    if fault:
        return _failed("outputs", fault)
    if not rig.outputs:
        return Finding("outputs", "pass", "This rig has no outputs, so it fires no triggers.")
    if rig.board.driver == "virtual":
        fix = "Set board.driver to gpiod or arduino; `pupilbox init` finds boards."
        return Finding("outputs", "warn", "The board is virtual, so no real pin fires.", fix)
    pins = ", ".join(f"{name} {pin}" for name, pin in rig.outputs.items())
    return Finding("outputs", "pass", f"Open: {pins}. `pupilbox fire` tests a cable.")


def _computer() -> list[Finding]:
    boards = [Finding("usb", "warn", *_split(problem)) for problem in boards_with_no_port()]
    return [*boards, machine.clock(), machine.temperature(), machine.throttling()]
