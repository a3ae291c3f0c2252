"""The STLAB's video format, the dynamic sequence file: spectra, and when each begins."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

from hw.errors import SetupError

CHANNELS, FULL = 10, 4095
DARK = (0,) * CHANNELS
FRAME_MS = 10  # the hub drops frames that come faster
Settings = tuple[int, ...]
"""The 12-bit drive of each channel."""

_LONGEST_MS = 86_400_000


def whole(value: object, low: int, high: int, what: str) -> int:
    """Return a whole number within its range. What the hub does with any other is unknown."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SetupError(
            f"{what} should be a whole number from {low} to {high}, got {value!r:.40}."
        )
    return int(value)


def as_settings(values: object) -> Settings:
    """Return ten checked channel settings."""
    given = list(values) if isinstance(values, Iterable) else []
    if len(given) != CHANNELS:
        raise SetupError(f"Settings are {CHANNELS} numbers, one for each channel: {values!r:.80}.")
    return tuple(whole(value, 0, FULL, "A channel's setting") for value in given)


class Transition(NamedTuple):
    """One row of a video.

    `spectrum` is an index. Of two at the same `time` (ms), the later one wins.
    """

    spectrum: int
    power: int
    time: int
    flags: int


@dataclass(frozen=True)
class Video:
    """Spectra, and when each begins. The last one stays, and `repeats` 0 plays for ever."""

    spectra: tuple[Settings, ...]
    transitions: tuple[Transition, ...]
    repeats: int = 1
    metadata: Mapping[str, Any] = field(default_factory=dict)
    header: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """A file's own header, so that writing it again keeps what is not understood."""

    @classmethod
    def of(cls, frames: Iterable[tuple[int, Sequence[int]]], **metadata: Any) -> Video:
        """Return the video of (time in ms, settings) pairs."""
        index: dict[Settings, int] = {}
        steps = tuple(
            Transition(index.setdefault(as_settings(settings), len(index)), 100, int(time_ms), 0)
            for time_ms, settings in frames
        )
        return cls(tuple(index), steps, metadata=metadata)

    @classmethod
    def held(cls, frames: Iterable[tuple[int, Sequence[int]]]) -> Video:
        """Return `of` with each long frame repeated just before the next, in case hubs fade."""
        rows: list[tuple[int, Sequence[int]]] = []
        for time_ms, settings in frames:
            if rows and time_ms - rows[-1][0] >= 2 * FRAME_MS and [*rows[-1][1]] != [*settings]:
                rows.append((time_ms - FRAME_MS, rows[-1][1]))
            rows.append((time_ms, settings))
        return cls.of(rows)

    @property
    def length_s(self) -> float:
        """The length of all repeats together."""
        return self.transitions[-1].time / 1000 * self.repeats


def format_dsf(video: Video) -> str:
    """Return a file's text."""
    header = {"version": 1, "model": "VEGA10", "channels": CHANNELS, "fluxReference": 0}
    header |= video.header
    header |= {
        "spectracount": len(video.spectra),  # the lower-case c is the format's
        "transitionsCount": len(video.transitions),
        "repeats": video.repeats,
    }
    # Row by row: one call on a long video would hold the interpreter, and the loop, for many ms.
    spectra = ",".join(f"[{','.join(map(str, row))}]" for row in video.spectra)
    steps = ",".join(json.dumps(one._asdict(), separators=(",", ":")) for one in video.transitions)
    return (
        f'{{"header":{json.dumps(header)},"metadata":{json.dumps(dict(video.metadata))},'
        f'"spectra":[{spectra}],"transitions":[{steps}]}}'
    )


def parse_dsf(text: str) -> Video:
    """Return the video in a file's text. Raises SetupError."""
    try:
        file = json.loads(text)
        header, metadata = dict(file["header"]), dict(file.get("metadata") or {})
        spectra = tuple(as_settings(row) for row in file["spectra"])
        steps = tuple(
            Transition(
                whole(step["spectrum"], 0, len(spectra) - 1, "A transition's spectrum"),
                whole(step["power"], 0, 100, "A transition's power"),
                whole(step["time"], 0, _LONGEST_MS, "A transition's time"),
                whole(step["flags"], 0, 0, "A transition's flags"),
            )
            for step in file["transitions"]
        )
        repeats = whole(header["repeats"], 0, 1_000_000, "header.repeats")
    except KeyError as error:
        raise SetupError(f"This is not a whole DSF file: it has no key {error}.") from error
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise SetupError(f"This is not a DSF file, which is one JSON object ({error}).") from error
    times_ms = [step.time for step in steps]
    if not steps or times_ms != sorted(times_ms):
        raise SetupError("A DSF file needs transitions, at times that never decrease.")
    for key, count in (("spectracount", len(spectra)), ("transitionsCount", len(steps))):
        if header.get(key, count) != count:
            raise SetupError(f"header.{key} is {header[key]!r:.20}, but the file holds {count}.")
    return Video(spectra, steps, repeats, metadata, header)
