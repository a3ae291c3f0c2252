"""The inputs of an analysis, a report or an export: a study table, or paths given one by one."""

from __future__ import annotations

import contextlib
import logging
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from appliance.analysis.subjects import LABELS, Labels
from appliance.core.columns import Columns, read_columns
from appliance.core.errors import InputError, listed
from appliance.core.progress import Progress
from appliance.core.table import key
from appliance.core.trace import Trace
from appliance.recording.format import SAMPLES
from appliance.recording.importers.recognise import format_of
from appliance.recording.reader import is_recording
from hw.errors import SetupError, require

if TYPE_CHECKING:
    from pandas import DataFrame

_log = logging.getLogger(__name__)

Result = TypeVar("Result")
MOST_ROWS = 10_000
_OPTIONAL = ("session", "group", "onsets", "trials", "species", "sex", "age")
_ALIASES = {"subject": ("subject_id", "participant", "participant_id")}


@dataclass(frozen=True)
class Entry:
    """One input. `name` stands for it in tables and messages. What is not stated is empty."""

    path: Path
    name: str
    labels: Labels = field(default_factory=Labels)
    onsets: Path | None = None
    trials: Path | None = None
    species: str = ""
    sex: str = ""
    age: str = ""

    @property
    def recording(self) -> Path | None:
        """The recording's folder, unless this is a trace from elsewhere."""
        folder = self.path.parent if self.path.name == SAMPLES else self.path
        return folder if is_recording(folder) else None

    def labelled(self, own_subject: object) -> Labels:
        """Return the labels. With no subject stated it is the input's own, or else its name."""
        return replace(self.labels, subject=self.labels.subject or str(own_subject or self.name))

    def read_rows(self, path: Path, extra: str | None = None) -> DataFrame:
        """Read a table of onsets or trials. Of one for a whole study, keep this entry's rows."""
        from appliance.recording.onsets import read_onsets  # help must work without pandas

        table = read_onsets(path, extra)
        for name in ("subject", "session"):
            column = next((one for one in table if key(one) == name), None)
            if column is None:
                continue
            labels = table[column].map(_label)
            wanted, found = _label(self.labels.cells()[name]), list(dict.fromkeys(labels))
            if len(found) < 2:
                # One name may be another program's spelling, so the rows are still used.
                if wanted and any(found) and found != [wanted]:
                    message = "%s names the %s %s, but is used for %s. Is it the right table?"
                    _log.warning(message, path, name, found[0], wanted)
            elif not wanted:
                message = "%s lists several %ss, and all of its rows are used. --study can choose."
                _log.warning(message, path, name)
            elif (own := labels == wanted).any():
                table = table[own]
            else:
                raise InputError(
                    f"{path} has no row for the {name} {wanted}. It has: {listed(found)}."
                )
        return table.reset_index(drop=True)


@dataclass(frozen=True)
class Study:
    """Inputs in order. `table` is the file that lists them, if there is one."""

    entries: Sequence[Entry]
    table: Path | None = None

    @classmethod
    def of(cls, paths: Sequence[Path]) -> Study:
        """Return the study of some paths."""
        return cls([Entry(path, str(path)) for path in paths])

    def check_count(self, flag: str, values: Sequence[object]) -> None:
        """Refuse an option that was given, but not once for each entry."""
        if values and len(values) != len(self.entries):
            raise InputError(
                f"There are {len(self.entries)} inputs and {len(values)} {flag}. "
                f"Give one {flag} for each input, in the same order."
            )

    def given(self, flag: str, name: str, values: Sequence[object]) -> Study:
        """Return the study with an option's values, one for each entry, in the field `name`."""
        self.check_count(flag, values)
        if not values:
            return self
        entries = []
        for entry, value in zip(self.entries, values, strict=True):
            if getattr(entry.labels if name == "subject" else entry, name):
                raise InputError(f"{self.table} has its own {name} column. Leave out {flag}.")
            labels = replace(entry.labels, subject=str(value))
            changes: dict[str, Any] = {"labels": labels} if name == "subject" else {name: value}
            entries.append(replace(entry, **changes))
        return replace(self, entries=entries)

    def with_table(self, name: str, paths: Sequence[Path]) -> Study:
        """Return the study with tables of `onsets` or `trials`: one for all, or one for each."""
        return self.given(
            f"--{name}", name, [*paths] * len(self.entries) if len(paths) == 1 else paths
        )

    def where_to_note(self, left_out: dict[str, str]) -> dict[str, str] | None:
        """Return where to note a bad input. A study goes on without it; a plain list does not."""
        return left_out if self.table else None

    def each(
        self, work: Callable[[Entry], Result], left_out: dict[str, str], progress: Progress
    ) -> Iterator[Result]:
        """Yield the result of each entry in turn, so that one trace is in memory at a time."""
        for entry in progress(self.entries, len(self.entries)):
            try:
                result = work(entry)
            except (InputError, SetupError, OSError) as error:
                if not self.table:
                    raise
                left_out[entry.name] = str(error).removeprefix(f"{entry.name}: ")
            else:
                yield result
                del result

    def listing(self, left_out: Mapping[str, str]) -> DataFrame:
        """Return `left_out.csv`: the entries that could not be used, and why."""
        rows = [
            (one.labels.line, one.name, *one.labels.cells().values(), left_out[one.name])
            for one in self.entries
            if one.name in left_out
        ]
        columns = ["line", "source", *LABELS, "problem"]
        return require("pandas", "analysis").DataFrame(rows, columns=columns)


def records_of(entry: Entry, traces: list[Trace]) -> list[Trace]:
    """Return the records of the entry's subject, if the file holds several patients."""
    patients = list(dict.fromkeys(one.subject for one in traces))
    if len(patients) < 2 or not (wanted := entry.labels.subject):
        return traces
    # A spreadsheet turns 001 into 1.
    if own := [one for one in traces if one.subject.lstrip("0") == wanted.lstrip("0")]:
        return own
    raise InputError(
        f"{entry.name} holds the patients {listed(patients)}, and no {wanted}. Give it a row for "
        "each patient, with the patient's ID as the subject."
    )


def read_study(path: str | Path) -> Study:
    """Read and check a study table. Its paths count from its own folder."""
    path = Path(path)
    table = read_columns(
        path,
        "study table",
        ("path", "subject"),
        _OPTIONAL,
        aliases=_ALIASES,
        limit_rows=MOST_ROWS,
        paths=("path", "onsets", "trials"),
    )
    if not len(table):
        raise InputError(f"{path} has no rows under its header. Add one for each recording.")
    cells = {
        n: list(table[n]) if n in table else [""] * len(table) for n in (*_OPTIONAL, "subject")
    }
    for name in LABELS:
        cells[name] = [_label(one) for one in cells[name]]
        _check_spelling(table, name, cells[name])
    groups, entries = _groups(table, cells["subject"], cells["group"]), []
    for row, subject in enumerate(cells["subject"]):
        labels = Labels(subject, cells["session"][row], groups[subject], int(table.lines[row]))
        onsets, trials = [
            _file(table, name, row) if cells[name][row] else None for name in ("onsets", "trials")
        ]
        details = (cells[name][row] for name in ("species", "sex", "age"))
        entries.append(
            Entry(_file(table, "path", row), table["path"][row], labels, onsets, trials, *details)
        )
    return Study(_without_repeats(table, entries), path)


def _label(text: str) -> str:
    """Return a name so that those which look alike are alike, however they were typed."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _file(table: Columns, column: str, row: int) -> Path:
    written = str(table[column][row])
    for spelling in (written, written.replace("\\", "/")):  # the table may come from Windows
        with contextlib.suppress(OSError, ValueError):
            if (path := table.path.parent / spelling).exists():
                return path
    raise InputError(
        f"{table.place(row)}: there is no {written}. Paths count from the table's own folder, "
        f"{table.path.resolve().parent}. Correct the column {column}, or remove the row."
    )


def _check_spelling(table: Columns, column: str, names: Sequence[str]) -> None:
    """Refuse "m1" beside "M1", which would count as two."""
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if names[other := first.setdefault(name.casefold(), row)] != name:
            raise InputError(
                f"{table.place(row)}: the {column} {name} differs only in case from "
                f"{names[other]} on line {table.lines[other]}. Spell them alike, or rename one."
            )


def _groups(table: Columns, subjects: Sequence[str], groups: Sequence[str]) -> dict[str, str]:
    """Return each subject's group, which any one of the subject's rows may give."""
    first: dict[str, int] = {}
    for row, (subject, group) in enumerate(zip(subjects, groups, strict=True)):
        if group and groups[other := first.setdefault(subject, row)] != group:
            raise InputError(
                f"{table.place(row)}: the subject {subject} is in the group {group} here, and in "
                f"{groups[other]} on line {table.lines[other]}. A subject has one group. Put what "
                "changes from day to day in the column session."
            )
    return {subject: groups[first[subject]] if subject in first else "" for subject in subjects}


def _without_repeats(table: Columns, entries: list[Entry]) -> list[Entry]:
    """Refuse a repeated input. Only a PLR-3000's file may have a row for each of its patients."""
    seen: dict[Path, list[Entry]] = {}
    for row, entry in enumerate(entries):
        earlier = seen.setdefault((entry.recording or entry.path).resolve(), [])
        same = [one for one in earlier if one.labels.subject == entry.labels.subject]
        if same or (earlier and not _has_patients(entry.path)):
            raise InputError(
                f"{table.place(row)}: {entry.name} repeats line "
                f"{(same or earlier)[0].labels.line}, and would count twice. Remove one of them."
            )
        earlier.append(entry)
    shared = {one for own in seen.values() if len(own) > 1 for one in own}
    return [
        replace(one, name=f"{one.name} ({one.labels.subject})") if one in shared else one
        for one in entries
    ]


def _has_patients(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return path.is_file() and format_of(path) == "plr3000"
    return False
