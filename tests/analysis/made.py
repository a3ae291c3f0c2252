"""Recordings and traces with known contents."""

import json

import numpy as np
import pandas as pd

from appliance.core.events import Event, Sample
from appliance.core.markers import marker_text
from appliance.core.trace import Trace
from appliance.recording import format as layout
from appliance.recording.writer import RecordingWriter

ONSETS = pd.DataFrame(
    {
        "onset_s": 4.0 + 6 * np.arange(20),
        "condition": ["target" if n % 4 == 1 else "standard" for n in range(20)],
    }
)


def oddball(seed, effect=0.3, rate_hz=50, **more):
    """A 4 mm pupil that grows by `effect` 1 s after each target."""
    time_s = np.arange(125 * rate_hz) / rate_hz
    random = np.random.default_rng(seed)
    pupil = 4 + sum(0.02 * np.sin(w * time_s + random.uniform(0, 7)) for w in (0.7, 1.9, 3.7))
    for onset_s in ONSETS.onset_s[ONSETS.condition == "target"]:
        pupil += effect * np.exp(-(((time_s - onset_s - 1) / 0.4) ** 2))
    pupil += random.normal(0, 0.005, len(time_s))
    return Trace(time_s, pupil, **{"unit": "mm", "measure": "diameter", **more})


def save_trace(path, trace):
    columns = {name: getattr(trace, name) for name in ("time_s", "pupil", "x", "y", "speed")}
    pd.DataFrame({k: v for k, v in columns.items() if v is not None}).to_csv(path, index=False)
    return path


def markers(names=None):
    rows = ONSETS.itertuples(index=False)
    return [Event(time_s, "marker", detail=(names or {}).get(text, text)) for time_s, text in rows]


def busy_log():
    """Every kind of event around one trigger, one marker and three lights, out of time order."""
    light = '{"duration_s": 1}'
    return [
        Event(1, "protocol", reason="started", detail="plr started"),
        *(Event(2 + n, kind, True) for n, kind in enumerate(("sync", "frame", "test", "pulse"))),
        Event(9, "cue", True),
        Event(10, "led", True),
        Event(10, "photodiode", detail="on"),
        Event(20, "tracker", detail="connected"),
        Event(34, "light", True, detail=light),
        Event(45, "peak", True, capture_time_s=44.99),
        Event(10, "light", True, detail=light),
        Event(58, "marker", detail="tone"),
        Event(82, "light", reason="onset not seen", detail=light),
        Event(90, "protocol", reason="aborted", detail="plr aborted. The box was disarmed."),
    ]


def save_recording(folder, trace, events=(), lost=(), complete=True, **about):
    """Write a recording as the box does, without the frames in `lost`."""
    extra = {"gaze_x": trace.x, "gaze_y": trace.y, "speed": trace.speed}
    extra = {name: values for name, values in extra.items() if values is not None}
    about = {"command": "run", "pupil_unit": trace.unit, "pupil_measure": trace.measure, **about}
    writer = RecordingWriter(folder, about, (*layout.SAMPLE_COLUMNS, *extra))
    for frame, (time_s, size) in enumerate(zip(trace.time_s, trace.pupil.tolist(), strict=True)):
        if frame not in lost:
            sample = Sample(time_s, None if np.isnan(size) else size, frame)
            cells = [repr(float(values[frame])) for values in extra.values()]
            writer.samples.add(layout.sample_cells(sample, 0) + cells)
    for event in events:
        writer.events.add(layout.event_cells(event, 0))
    writer.close(complete)
    return folder


def figures(result):
    """Return what a command printed with --json, which must be strict JSON."""
    assert result.exit_code == 0, result.output

    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(result.stdout, parse_constant=refuse)


def experiment_log(seconds=125):
    """A block that does not fire and one that does, with trains, shams, requests and markers."""
    half_s, log = seconds // 2, [Event(0.5, "armed")]
    log += [
        Event(at_s, "block", detail=name, duration_s=float(half_s), block=name)
        for at_s, name in ((1, "rest"), (1 + half_s, "stim"))
    ]
    for n, at_s in enumerate(np.arange(4.0, seconds - 5, 6).tolist()):
        where = {"block": "rest" if at_s < 1 + half_s else "stim", "trial": str(n + 1)}
        text = marker_text("tone", {"trial": n + 1, "side": ("left", "right")[n % 2], "db": 60})
        log += [
            Event(at_s - 1, "request", detail="trough", duration_s=2.0, **where),
            Event(at_s - 0.9, "marker", detail=text, **where),
        ]
        if where["block"] == "rest":
            log.append(Event(at_s, "trough", reason="block", **where))
        elif n == 12:
            log.append(Event(at_s + 1, "timeout", detail="trough", **where))
        elif n % 3 == 1:
            log.append(Event(at_s, "trough", reason="sham", **where))
        else:
            train = {"output": "laser", "capture_time_s": at_s, "duration_s": 0.955, "code": 12}
            log.append(Event(at_s, "trough", True, **train, **where))
            log.append(Event(at_s + 0.5, "trough", reason="interval", **where))
    return log


def save_experiment(folder, seed=0, effect=0.3, **about):
    """Save a recording of `experiment_log`. The pupil grows by `effect` after a train."""
    trace, log = oddball(seed, 0, rate_hz=10), experiment_log()
    for event in log:
        trace.pupil[:] += (
            event.accepted * effect * np.exp(-((trace.time_s - event.time_s - 1) ** 2) / 0.3)
        )
    blocks = [{"name": "rest", "fire": False}, {"name": "stim", "fire": True}]
    profile = {"blocks": blocks, "sham": {"share": 0.3, "seed": seed}, "species": "Mus musculus"}
    return save_recording(folder, trace, log, **{"profile": profile, **about})


def save_study(path, rows, columns=("path", "subject", "session", "group")):
    pd.DataFrame(rows, columns=columns[: len(rows[0])]).to_csv(path, index=False)
    return path
