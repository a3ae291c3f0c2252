"""Checks of the computer: disk, clock, temperature and throttling."""

from __future__ import annotations

import contextlib
import re
import subprocess
from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path

from appliance.box.doctor.finding import Finding, graded
from appliance.config.rig import StorageSettings

Ask = Callable[..., str]

_FULL_MB = 50
_WARM_C, _HOT_C = 70, 80  # a Pi begins to slow itself at 80
_COOL = "Fit a fan or a heat sink, and keep the box out of closed spaces."
_POWER = "Use the board's official power supply, and a powered hub for the camera."
# The bits of `vcgencmd get_throttled` that hold now. Each is repeated 16 higher for "since boot".
_PI_BITS = ("low voltage", "a capped clock", "throttling", "the soft temperature limit")


def ask(*command: str) -> str:
    """Return what a program prints; nothing if it is missing or fails."""
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return ""


def _numbers(paths: Iterable[Path]) -> list[int]:
    numbers = []
    for path in paths:
        with contextlib.suppress(OSError, ValueError, TypeError):  # a sensor may be asleep
            numbers.append(int(path.read_bytes()))
    return numbers


def disk(storage: StorageSettings, free_mb: float | None, writable: bool) -> Finding:
    folder = storage.folder.absolute()
    if not writable or free_mb is None:
        fix = "Mount its disk and let the box's user write there, or change storage.folder."
        return Finding("disk", "fail", f"{folder} cannot be written.", fix)
    return graded(
        "disk",
        f"{free_mb / 1000:.1f} GB free for {folder}.",
        "Copy old recordings elsewhere, then delete them here.",
        warn=free_mb < storage.warn_free_mb,
        fail=free_mb < (storage.video_stop_free_mb if storage.video else _FULL_MB),
    )


def clock(ask: Ask = ask) -> Finding:
    answer = ask("timedatectl", "show", "--property=NTPSynchronized", "--value").strip()
    how = {"yes": "is set from the network", "no": "is not set from the network"}
    return graded(
        "clock",
        f"It reads {datetime.now().astimezone():%Y-%m-%d %H:%M %Z}, and "
        f"{how.get(answer, 'its source cannot be told')}.",
        "Only recordings' dates depend on it. If it is wrong: sudo timedatectl set-ntp true, "
        "or with no network, sudo date -s 'YYYY-MM-DD HH:MM'.",
        warn=answer != "yes",
    )


def temperature(system: Path = Path("/sys")) -> Finding:
    readings = _numbers(system.glob("class/thermal/thermal_zone*/temp"))
    if not readings:
        return Finding("temperature", "warn", "This computer shows no sensor.", "Watch 'speed'.")
    hottest_c = max(readings) / 1000
    text = f"{hottest_c:.0f} C."
    return graded("temperature", text, _COOL, warn=hottest_c >= _WARM_C, fail=hottest_c >= _HOT_C)


def throttling(system: Path = Path("/sys"), ask: Ask = ask) -> Finding:
    if said := re.search(r"throttled=(0x[0-9a-fA-F]+)", ask("vcgencmd", "get_throttled")):
        bits = int(said[1], 16)
        now, past = (
            [name for bit, name in enumerate(_PI_BITS) if bits >> (first + bit) & 1]
            for first in (0, 16)
        )
        text = f"Now: {', '.join(now)}." if now else f"Since boot: {', '.join(past) or 'none'}."
        fix = _POWER if _PI_BITS[0] in (now or past) else _COOL
        return graded("throttling", text, fix, warn=bool(past), fail=bool(now))
    brakes = _numbers(
        kind.with_name("cur_state")
        for kind in system.glob("class/thermal/cooling_device*/type")
        if re.search("cpufreq|Processor", kind.read_text())
    )
    if not brakes:
        return Finding("throttling", "warn", "This computer does not tell.", "Watch 'speed'.")
    text = "The processor is being slowed to cool it." if any(brakes) else "None now."
    return graded("throttling", text, _COOL, warn=False, fail=any(brakes))
