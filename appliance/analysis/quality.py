"""Was this recording good?"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis import log
from appliance.analysis.cleaning import frame_rate_hz
from appliance.core import troubles
from appliance.core.events import TRIGGER_KINDS
from appliance.core.trace import within
from appliance.recording.format import EVENTS, SAMPLES, Recording

LEAST_VALID_PERCENT, MOST_LOST_PERCENT, MOST_LATE_PERCENT = 80, 1, 1
LEAST_ANSWERED_PERCENT = 50
MOST_TROUBLED_PERCENT, MOST_COSTLY_PERCENT = 20, 5  # of the time, for each trouble
ANSWERS = ("fired", "sham", "control")
_ODD_ENDS = {
    "cut": "were cut short",
    "overrun": "lasted longer than they should",
    "end not seen": "have no measured end",
}


def quality(recording: Recording, blinks: int | None) -> dict[str, Any]:
    """Return a recording's figures, and its `concerns` in words. What does not apply is None."""
    header, samples, events = recording.header, recording.samples, recording.events
    time_s = samples.time_s.to_numpy(float)
    duration_s = float(time_s[-1] - time_s[0])
    lost = int(np.clip(np.diff(samples.frame) - 1, 0, None).sum())
    triggers = events[events.kind.isin(TRIGGER_KINDS)]
    fired = triggers[triggers.accepted == 1]
    # A replay's delay is by construction, not measured.
    delays_ms = fired.delay_ms.dropna() if header.get("command") == "run" else []
    lights, protocols = (events[events.kind == kind] for kind in ("light", "protocol"))
    left_out = within(time_s, recording.excluded)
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
        "valid_percent": 100 * float((samples.valid == 1)[~left_out].mean()),
        "excluded_percent": 100 * float(left_out.mean()),
        "blinks": blinks,
        "troubles": _troubles(samples, ~left_out),
        "armed": _was_armed(at_start, events),
        "fired": dict(sorted(Counter(fired.kind).items())),
        "refused": dict(sorted(Counter(triggers.reason[triggers.accepted != 1]).items())),
        "shams": dict(sorted(Counter(triggers.kind[triggers.reason == "sham"]).items())),
        "controls": dict(sorted(Counter(triggers.kind[triggers.reason == "block"]).items())),
        "requests": _requests(log.requests(events)),
        "blocks": int((events.kind == "block").sum()),
        "ended_oddly": {
            why: count for why in _ODD_ENDS if (count := int((fired.reason == why).sum()))
        },
        "ignored_pulses": sum((header.get("ignored_pulses") or {}).values()),
        "delay_ms": None,
        "fired_late": int((fired.reason == "fired late").sum()),
        "unconfirmed": int((triggers.reason == "unconfirmed").sum()),
        "lights": len(lights),
        "untimed_lights": int((lights.reason != "").sum()),
        "cut_lights": int((events.kind == "light_cut").sum()),
        "unfinished_protocols": max(
            0, int((protocols.reason == "started").sum() - (protocols.reason == "finished").sum())
        ),
        "faults": int((events.kind == "fault").sum()) + len(at_start.get("faults") or ()),
        "warnings": int((events.kind == "warning").sum()) + len(at_start.get("warnings") or ()),
    }
    if len(delays_ms):
        spread = np.percentile(delays_ms, [50, 99, 100]).tolist()
        figures["delay_ms"] = dict(zip(("median", "p99", "max"), spread, strict=True))
    # The other notes repeat a figure: that the recording is incomplete, or what was excluded.
    missing = [note for note in recording.notes if note.startswith((SAMPLES, EVENTS))]
    return figures | {"concerns": missing + _concerns(figures)}


def _troubles(samples: pd.DataFrame, counted: Any) -> list[dict[str, Any]]:
    if "trouble" not in samples or "error_fraction" not in samples:
        return []
    steps_s = samples.time_s.diff()
    steps_s = steps_s.where(counted & (steps_s <= troubles.LONGEST_STEP_S), 0)
    lost = (samples.valid != 1) | (samples.error_fraction > troubles.DOUBTFUL_ERROR)
    seen_s, lost_s = (
        times_s.groupby(samples.trouble, observed=True).sum().to_dict()
        for times_s in (steps_s, steps_s * lost)
    )
    return troubles.trouble_rows(seen_s, lost_s)


def _requests(table: pd.DataFrame) -> dict[str, Any] | None:
    if table.empty:
        return None
    taken = table[table.outcome != "refused"]
    answered = taken.wait_s[taken.outcome.isin(ANSWERS)]
    return {
        "taken": len(taken),
        "refused": len(table) - len(taken),
        "answered": len(answered),
        "timeouts": int((taken.outcome == "timeout").sum()),
        "answered_percent": 100 * len(answered) / len(taken) if len(taken) else math.nan,
        "median_wait_s": float(answered.median()) if len(answered) else math.nan,
    }


def _was_armed(at_start: Mapping[str, Any], events: pd.DataFrame) -> bool:
    """Say whether the box was ever armed. A trigger that fired, or any sham, shows that too."""
    triggers = events[events.kind.isin(TRIGGER_KINDS)]
    passed = (triggers.accepted == 1) | triggers.reason.isin(["sham", "block"])
    return bool(at_start.get("armed") or (events.kind == "armed").any() or passed.any())


def _concerns(figures: Mapping[str, Any]) -> list[str]:
    fired, refused = sum(figures["fired"].values()), figures["refused"]
    asked = figures["requests"] or {}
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
        *(
            (
                100 * row["lost_s"] > MOST_COSTLY_PERCENT * figures["duration_s"]
                or 100 * row["seen_s"] > MOST_TROUBLED_PERCENT * figures["duration_s"],
                f"{troubles.in_words(row)} {row['remedy']}",
            )
            for row in figures["troubles"]
        ),
        (figures["faults"], f"Faults were logged: {figures['faults']}."),
        (figures["warnings"], f"Warnings were logged: {figures['warnings']}."),
        (
            100 * missed > MOST_LATE_PERCENT * (fired + missed),
            f"{missed} of {fired + missed} triggers could not fire: late, busy or no board.",
        ),
        (figures["fired_late"], f"{figures['fired_late']} triggers fired after the delay limit."),
        *(
            (n, f"{n} of {fired} triggers {_ODD_ENDS[why]}.")
            for why, n in figures["ended_oddly"].items()
        ),
        (
            asked.get("answered_percent", 100) < LEAST_ANSWERED_PERCENT,
            f"Only {asked.get('answered')} of {asked.get('taken')} requests were answered.",
        ),
        (
            figures["ignored_pulses"],
            f"{figures['ignored_pulses']} pulses at the inputs were ignored.",
        ),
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
            figures["cut_lights"],
            f"{figures['cut_lights']} of {figures['lights']} light trials were cut short, so they "
            "give no figures.",
        ),
        (
            figures["unfinished_protocols"],
            f"Light protocols did not finish: {figures['unfinished_protocols']}.",
        ),
        (
            not fired and refused.get("disarmed") and not figures["armed"],
            "Nothing fired, because the box was not armed.",
        ),
        (
            not fired and refused.get("disarmed") and figures["armed"] and not figures["lights"],
            f"Nothing fired while the box was armed. {refused.get('disarmed')} triggers came while "
            "it was disarmed.",
        ),
    ]
    return [words for failed, words in checks if failed]
