"""What an analysis takes: traces, each with its onsets."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from appliance.core.errors import InputError

if TYPE_CHECKING:
    from appliance.core.trace import Trace


@dataclass(frozen=True)
class Source:
    """A trace with its `onsets`: a table with `onset_s` and, if wanted, `condition`.

    `name` is used in messages. Sources with the same `subject` are pooled; without one, each is
    a subject of its own.
    """

    trace: Trace
    onsets: pd.DataFrame = field(default_factory=pd.DataFrame)
    name: str = "trace"
    subject: str | None = None


def describe_unit(unit: str, measure: str) -> str:
    """Return such as "diameter in mm"."""
    size = "size" if measure == "unknown" else measure
    return f"{size} in {'an unknown unit' if unit == 'unknown' else unit}"


def check_units(sources: Sequence[Source], advice: str, any_scale: bool = False) -> None:
    """Refuse sources in different units. With `any_scale`, only areas beside diameters."""
    if not sources:
        raise InputError("There is no trace to analyse. Give at least one.")
    kinds = {
        ("" if any_scale else one.trace.unit, one.trace.measure): one
        for one in sources
        if not (any_scale and one.trace.measure == "unknown")
    }
    if len(kinds) > 1:
        named = "; ".join(
            f"{one.name} has {describe_unit(one.trace.unit, one.trace.measure)}"
            for one in kinds.values()
        )
        raise InputError(f"The inputs have mixed units: {named}. {advice}")


@contextlib.contextmanager
def about(source: Source) -> Iterator[None]:
    """Put the source's name before any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error
