"""What an analysis takes: traces, each with its onsets."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from appliance.analysis.subjects import Labels
from appliance.core.errors import InputError

if TYPE_CHECKING:
    from appliance.core.trace import Trace


@dataclass(frozen=True)
class Source:
    """A trace with its `onsets`: a table with `onset_s` and, if wanted, `condition`.

    `name` is used in messages. Sources with the same `subject` are pooled; without one, each is
    a subject of its own. `line` is its line in a study table, and `seeds` are those with which
    its shams and random events were drawn.
    """

    trace: Trace
    onsets: pd.DataFrame = field(default_factory=pd.DataFrame)
    name: str = "trace"
    subject: str | None = None
    session: str = ""
    group: str = ""
    line: int | None = None
    seeds: Mapping[str, int] = field(default_factory=dict)

    @property
    def labels(self) -> Labels:
        return Labels(self.subject or self.name, self.session, self.group, self.line)


def describe_unit(unit: str, measure: str) -> str:
    """Return such as "diameter in mm"."""
    size = "size" if measure == "unknown" else measure
    return f"{size} in {'an unknown unit' if unit == 'unknown' else unit}"


def check_units(
    units: Iterable[tuple[str, str, str]], advice: str, any_scale: bool = False
) -> None:
    """Refuse inputs in different units. Each is given as its name, unit and measure.

    With `any_scale`, only areas beside diameters are refused.
    """
    kinds = {
        ("" if any_scale else unit, measure): f"{name} has {describe_unit(unit, measure)}"
        for name, unit, measure in units
        if not (any_scale and measure == "unknown")
    }
    if len(kinds) > 1:
        raise InputError(f"The inputs have mixed units: {'; '.join(kinds.values())}. {advice}")


@contextlib.contextmanager
def about(name: str, left_out: dict[str, str] | None = None) -> Iterator[None]:
    """Put an input's name before any complaint; or note the complaint in `left_out`, and go on."""
    try:
        yield
    except InputError as error:
        if left_out is None:
            raise InputError(f"{name}: {error}") from error
        left_out[name] = str(error)


def no_input_error(left_out: Mapping[str, str] | None) -> InputError:
    """Return the error for an analysis that has no usable input."""
    if not left_out:
        return InputError("There is no trace to analyse. Give at least one.")
    problems = [f"{name}: {problem}" for name, problem in left_out.items()]
    return InputError("\n".join(["No input can be used.", *problems[:10]]))
