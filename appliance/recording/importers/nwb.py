"""The pupil in a Neurodata Without Borders file, with its trials and events."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError
from appliance.core.table import key
from appliance.core.trace import Floats, Message, Trace
from appliance.recording.importers import hdf5
from appliance.recording.importers.clock import in_order
from appliance.recording.importers.columns import is_size, size_of
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import no_samples, one_eye, sizes

_UNIT = re.compile(
    r"(?P<square>squared?)?(?:(?P<px>px|pixels?)|(?P<prefix>m|milli|c|centi|u|micro)?"
    r"(?:m|meters?|metres?))(?P<squared>2|squared)?"
)
_MM = {"m": 1.0, "c": 10.0, "u": 1e-3, "micro": 1e-3, "": 1e3}
_NOT_SIZE = re.compile("pos|cent|loc|com$|(pupil|^)[xy]$|confidence|likelihood|blink|angle")
_LARGEST_MM = 50
_NO_EVENTS = ("frame", "sync", "pulse", "epochs", "invalid_times")
_TEXTS = ("annotation", "label", "detail")


def is_nwb(tree: Any) -> bool:
    return "nwb_version" in tree.attrs or "nwb_version" in tree


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Return the series of pupil sizes, on the session's clock."""
    with hdf5.opened(path, "an NWB file", "Copy it again, or export the pupil as CSV.") as tree:
        series = _all_series(tree)
        eyes = [_trace(series[name], name, path) for name in _choose(series, path, options)]
        trace = replace(one_eye(eyes, options.eye), messages=tuple(sorted(_events(tree))))
        places = [one for one in series.values() if _type(one.parent) == "EyeTracking"]
        if len(places) == 1 and places[0]["data"].shape == (len(trace.time_s), 2):
            x, y = _scaled(places[0]["data"]).T
            unit = hdf5.text(places[0]["data"].attrs.get("unit", ""))[:3].lower()
            known = {"deg": "deg", "pix": "px", "px": "px"}.get(unit, "unknown")
            trace = replace(trace, x=x, y=y, gaze_unit=known)
        if "general/subject/subject_id" in tree:
            trace = replace(trace, subject=hdf5.text(tree["general/subject/subject_id"][()]))
    return [in_order(trace, path)]


def _type(node: Any) -> str:
    return hdf5.text(node.attrs.get("neurodata_type", ""))


def _all_series(tree: Any) -> dict[str, Any]:
    found = {}

    def note(name: str, node: Any) -> None:
        if hasattr(node, "keys") and "data" in node and {"timestamps", "starting_time"} & {*node}:
            found[name] = node

    tree.visititems(note)
    return found


def _sizes(node: Any) -> Any:
    """Return a series' sizes. The Allen Institute keeps them as `area`, and not as `data`."""
    return node.get("area", node["data"])


def _choose(series: dict[str, Any], path: Path, options: ReadOptions) -> list[str]:
    """Return one series, or one for each eye."""
    single = [n for n, node in series.items() if _sizes(node).shape[1:] in ((), (1,))]
    own = {name: key(name.rpartition("/")[2]) for name in single}
    if options.pupil_column:
        found = [name for name in single if key(options.pupil_column) in (own[name], key(name))]
    else:
        found = [n for n in single if "pupil" in key(n) and not _NOT_SIZE.search(own[n])]
        found = [name for name in found if is_size(own[name])] or found
        for fact in ("eye", "measure"):
            wanted = getattr(options, fact)
            found = [n for n in found if getattr(size_of(0, own[n]), fact) == wanted] or found
    if len(found) == 1 or sorted(size_of(0, own[n]).eye for n in found) == ["left", "right"]:
        return found
    names = ", ".join((found or single)[:20]) or "none"
    raise InputError(f"{path}: name the pupil's series with --pupil-column. It has: {names}.")


def _scaled(data: Any) -> Floats:
    values = hdf5.values(data).astype(np.float64) * float(data.attrs.get("conversion", 1))
    return np.asarray(values + float(data.attrs.get("offset", 0)))


def _trace(node: Any, name: str, path: Path) -> Trace:
    data = _sizes(node)
    pupil = _scaled(data).ravel()
    if "timestamps" in node:
        time_s = hdf5.values(node["timestamps"]).astype(np.float64)
    else:
        start = node["starting_time"]
        time_s = float(start[()]) + np.arange(len(pupil)) / float(start.attrs["rate"])
    if not len(pupil):
        raise no_samples(path)
    if time_s.shape != pupil.shape or not np.isfinite(time_s).all():
        raise InputError(f"{path}: {name} lacks a time for some of its sizes. Write it again.")
    if np.mean(pupil < 0) > 0.05 and len(np.unique(pupil[pupil < 0])) > 5:
        raise InputError(f"{path}: {name} goes below 0, so it is no size as it was measured.")
    size = size_of(0, "area" if "area" in node else name.rpartition("/")[2])
    unit, measure = size.unit, size.measure
    notes: tuple[str, ...] = ()
    if stated := _UNIT.fullmatch(key(hdf5.text(data.attrs.get("unit", "")))):
        squared = bool(stated["square"] or stated["squared"])
        measure = "area" if squared or measure == "area" else "diameter"
        unit, prefix = "px" if stated["px"] else "mm", stated["prefix"] or ""
        power = 2 if measure == "area" else 1
        in_mm = pupil * _MM.get(prefix, _MM[prefix[:1]]) ** power
        if unit == "mm" and np.mean(in_mm > _LARGEST_MM**power) > np.mean(in_mm > 0) / 2:
            unit = "unknown"  # metres are NWB's default, and are often left on pixels
            notes = (f"No pupil is as large as the unit of {name} says, so it was not used.",)
        pupil = in_mm if unit == "mm" else pupil
    if "radius" in key(name.rpartition("/")[2]):
        pupil, measure = 2 * pupil, "diameter"
    return Trace(np.round(time_s, 6), sizes(pupil), unit, measure, eye=size.eye, notes=notes)


def _events(tree: Any) -> Iterator[Message]:
    """Yield the start of each trial or stimulus, and each event that was not refused."""
    spans = tree.get("intervals", {}).items()
    tables = [("trial" if name == "trials" else name, one, "start_time") for name, one in spans]
    tables += [(name, one, "timestamp") for name, one in tree.get("events", {}).items()]
    for name, table, time in tables:
        if name in _NO_EVENTS or time not in table:
            continue
        times_s = hdf5.values(table[time]).tolist()

        def column(*names: str, table: Any = table, rows: int = len(times_s)) -> list[str]:
            own = next((table[n] for n in names if n in table and table[n].shape == (rows,)), None)
            return [""] * rows if own is None else list(map(hdf5.text, hdf5.values(own)))

        texts = column("condition", "trial_type") if name == "trial" else column(*_TEXTS)
        refusals = zip(column("accepted"), column("reason"), strict=True)
        for time_s, text, (accepted, reason) in zip(times_s, texts, refusals, strict=True):
            if np.isfinite(time_s) and not (accepted == "False" and reason):
                own_text = name in ("trial", "marker") or "accepted" not in table
                yield Message(time_s, (own_text and text) or name)
