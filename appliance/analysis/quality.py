"""Was this recording good?"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.cleaning import Cleaned, frame_rate_hz
from appliance.core.events import TRIGGER_KINDS

LEAST_VALID_PERCENT, MOST_LOST_PERCENT, MOST_LATE_PERCENT = 80, 1, 1


def quality(
    header: Mapping[str, Any], samples: pd.DataFrame, events: pd.DataFrame, cleaned: Cleaned | None
) -> dict[str, Any]:
    """Return a recording's figures, and its `concerns` in words. What does not apply is None."""
    time_s = samples.time_s.to_numpy(float)
    duration_s = float(time_s[-1] - time_s[0])
    lost = int(np.clip(np.diff(samples.frame) - 1, 0, None).sum())
    triggers = events[events.kind.isin(TRIGGER_KINDS)]
    fired = triggers[triggers.accepted == 1]
    # A replay's delay is by construction, not measured.
    delays_ms = fired.delay_ms.dropna() if header.get("command") == "run" else []
    lights, protocols = (events[events.kind == kind] for kind in ("light", "protocol"))
    at_start = header.get("at_start") or {}
    figures: dict[str, Any] = {
        "complete": bool(header.get("complete")),
        "replay": header.get("command") == "replay",
        "duration_s": duration_s,
        "samples": len(samples),
        "rate_hz": frame_rate_hz(time_s, samples.frame),
        "lost_frames": lost,
        "lost_percent": 100 * lost / (lost + len(samples)),
        "lost_rows": header.get("lost_rows") or 0,
        "longest_gap_s": float(np.diff(time_s).max()),
        "valid_percent": 100 * float((samples.valid == 1).mean()),
        "blinks": None if cleaned is None else len(cleaned.blinks_s),
        "fired": dict(sorted(Counter(fired.kind).items())),
        "refused": dict(sorted(Counter(triggers.reason[triggers.accepted != 1]).items())),
        "delay_ms": None,
        "fired_late": int((fired.reason == "fired late").sum()),
        "unconfirmed": int((triggers.reason == "unconfirmed").sum()),
        "lights": len(lights),
        "untimed_lights": int((lights.reason != "").sum()),
        "unfinished_protocols": max(
            0, int((protocols.reason == "started").sum() - (protocols.reason == "finished").sum())
        ),
        "faults": int((events.kind == "fault").sum()) + len(at_start.get("faults") or ()),
        "warnings": int((events.kind == "warning").sum()) + len(at_start.get("warnings") or ()),
    }
    if len(delays_ms):
        spread = np.percentile(delays_ms, [50, 99, 100]).tolist()
        figures["delay_ms"] = dict(zip(("median", "p99", "max"), spread, strict=True))
    return figures | {"concerns": _concerns(figures)}


def _concerns(figures: Mapping[str, Any]) -> list[str]:
    fired, refused = sum(figures["fired"].values()), figures["refused"]
    missed = sum(refused.get(reason, 0) for reason in ("late", "busy", "no board"))
    checks = [
        (not figures["complete"], "The recording is marked incomplete: its end may be missing."),
        (figures["duration_s"] < 5, f"It is too short to analyse: {figures['duration_s']:.1f} s."),
        (figures["lost_rows"], f"{figures['lost_rows']} rows never reached the disk."),
        (
            figures["lost_percent"] > MOST_LOST_PERCENT,
            f"{figures['lost_percent']:.1f} % of the frames were lost.",
        ),
        (
            figures["longest_gap_s"] > max(1, 3 / figures["rate_hz"]),
            f"No sample came for {figures['longest_gap_s']:.1f} s.",
        ),
        (
            figures["valid_percent"] < LEAST_VALID_PERCENT,
            f"The pupil was seen in only {figures['valid_percent']:.1f} % of the samples.",
        ),
        (figures["faults"], f"Faults were logged: {figures['faults']}."),
        (figures["warnings"], f"Warnings were logged: {figures['warnings']}."),
        (
            100 * missed > MOST_LATE_PERCENT * (fired + missed),
            f"{missed} of {fired + missed} triggers could not fire: late, busy or no board.",
        ),
        (figures["fired_late"], f"{figures['fired_late']} triggers fired after the delay limit."),
        (
            figures["unconfirmed"],
            f"The board never confirmed {figures['unconfirmed']} triggers.",
        ),
        (
            figures["untimed_lights"],
            f"The onset of {figures['untimed_lights']} of {figures['lights']} lights was not seen, "
            "so they cannot be analysed.",
        ),
        (
            figures["unfinished_protocols"],
            f"Light protocols did not finish: {figures['unfinished_protocols']}.",
        ),
        (
            not fired and refused.get("disarmed"),
            "Nothing fired, because the box was not armed.",
        ),
    ]
    return [words for failed, words in checks if failed]
