"""Which differences a study is tested for, and their t-tests. The subject is always the unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from appliance.analysis.cleaning import Flags, Floats
from appliance.analysis.statistics import T_COLUMNS, holm, t_test
from appliance.analysis.subjects import NONE, Subject
from appliance.core.errors import InputError, listed

Pair = tuple[str, str]
Cells = Mapping[Pair, Floats]
"""For each condition and level, a row of values for each subject: NaN if the subject has none.

A level is a value of the field that the analysis is split by, such as a group. It is "" if the
analysis is not split.
"""
NAMED = "named"
_MOST_PAIRED = 4  # more conditions or levels than this are each compared with the first only


@dataclass(frozen=True)
class Contrast:
    """A difference to test: `first` minus `second`.

    Holm's correction is over the contrasts of one `family`. A paired contrast has each subject's
    difference in `first`, and no `second`. Neither has rows for subjects who lack the values.
    """

    name: str
    family: str
    condition: str
    level: str
    first: Floats
    second: Floats | None = None


@dataclass
class Plan:
    """Collects the contrasts that have enough subjects, and warnings about the rest."""

    cells: Cells
    subjects: Sequence[Subject]
    contrasts: list[Contrast] = field(default_factory=list)
    _lacking: dict[str, list[str]] = field(default_factory=dict)
    _too_few: dict[str, list[str]] = field(default_factory=dict)

    @property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(condition for condition, _ in self.cells))

    @property
    def levels(self) -> list[str]:
        return list(dict.fromkeys(level for _, level in self.cells))

    @property
    def nested(self) -> bool:
        """Whether each subject is in one level only, as with groups."""
        return bool((sum(1 * self._members(level) for level in self.levels) <= np.int64(1)).all())

    def sort_named(self, pairs: Sequence[Pair], by: str | None) -> tuple[list[Pair], list[Pair]]:
        """Return a user's contrasts as those of two conditions, and those of two levels."""
        of_conditions, of_levels = [], []
        for pair in dict.fromkeys(pairs):
            if pair[0] == pair[1]:
                raise InputError(f"The contrast names {pair[0]!r} twice. Give two names.")
            if {*pair} <= {*self.conditions}:
                of_conditions.append(pair)
            elif {*pair} <= {*self.levels}:
                of_levels.append(pair)
            else:
                split = by and any(self.levels)
                raise InputError(
                    f"The contrast of {pair[0]!r} and {pair[1]!r} needs two conditions"
                    + (f" or two values of {by}" if split else "")
                    + f". The conditions are: {', '.join(self.conditions)}."
                    + (f" The values are: {', '.join(self.levels)}." if split else "")
                    + " To compare groups, sessions or blocks, add --by." * (by is None)
                )
        return of_conditions, of_levels

    def compare_conditions(self, pairs: Sequence[Pair], family: str) -> None:
        """Add each pair of conditions, within each level that has both."""
        for a, b in pairs:
            levels = [one for one in self.levels if {(a, one), (b, one)} <= self.cells.keys()]
            if not levels and family == NAMED:
                self._too_few.setdefault("no level has both conditions", []).append(f"{a} - {b}")
            for level in levels:
                name = f"{a} - {b}" + f" ({level})" * bool(level)
                values = self.cells[a, level] - self.cells[b, level]
                self.add_paired(Contrast(name, family, a, level, values), self._members(level))

    def compare_levels(self, pairs: Sequence[Pair], usual: str, of: Sequence[Pair] = ()) -> None:
        """Add each pair of levels: for each condition, and for each difference `of` two.

        The former are in the family `usual`, and the latter in "interaction".
        """
        values = dict(self.cells)
        for a, b in of:
            for level in self.levels:
                if {(a, level), (b, level)} <= self.cells.keys():
                    values[f"({a} - {b})", level] = self.cells[a, level] - self.cells[b, level]
        for a, b in pairs:
            if not any({(one, a), (one, b)} <= values.keys() for one in self.conditions):
                self._too_few.setdefault("they have no condition in common", []).append(
                    f"{a} - {b}"
                )
        for condition in dict.fromkeys(condition for condition, _ in values):
            for a, b in pairs:
                name = f"{condition}: " * bool(condition) + f"{a} - {b}"
                if not {(condition, a), (condition, b)} <= values.keys():
                    continue
                first, second = values[condition, a], values[condition, b]
                family = "interaction" if (condition, a) not in self.cells else usual
                if not self.nested:
                    self.add_paired(Contrast(name, family, condition, "", first - second))
                    continue
                has_a, has_b = _present(first), _present(second)
                self._note_lacking(name, (self._members(a) | self._members(b)) & ~(has_a | has_b))
                if small := [n for n, has in ((a, has_a), (b, has_b)) if has.sum() < 2]:
                    has = has_a if small[0] == a else has_b
                    self._too_few.setdefault(f"{small[0]} has {self._only(has)}", []).append(name)
                else:
                    groups = first[has_a], second[has_b]
                    self.contrasts.append(Contrast(name, family, condition, "", *groups))

    def add_paired(self, contrast: Contrast, expected: Flags | None = None) -> None:
        """Add differences with a row for each subject, of whom those `expected` should have one."""
        has = _present(contrast.first)
        if has.sum() < 2:
            self._too_few.setdefault(f"{self._only(has)} has both", []).append(contrast.name)
            return
        self._note_lacking(contrast.name, ~has if expected is None else expected & ~has)
        name, family, condition = contrast.name, contrast.family, contrast.condition
        self.contrasts.append(
            Contrast(name, family, condition, contrast.level, contrast.first[has])
        )

    def warnings(self) -> list[str]:
        """Say who is left out of which test, and what is not tested at all."""
        return [
            f"Left out of {_first_few(names)}, for lack of data on one side: {who}."
            for who, names in self._lacking.items()
        ] + [
            f"Too few subjects to test {_first_few(names)}: {why}. A test needs at least two."
            for why, names in self._too_few.items()
        ]

    def _members(self, level: str) -> Flags:
        if not level:
            return np.ones(len(self.subjects), bool)
        present = [_present(values) for (_, own), values in self.cells.items() if own == level]
        return np.asarray(np.any(present, 0))

    def _names_of(self, flags: Flags) -> str:
        return listed(str(one) for one, flag in zip(self.subjects, flags, strict=True) if flag)

    def _only(self, has: Flags) -> str:
        return f"only {self._names_of(has)}" if has.any() else "no subject"

    def _note_lacking(self, name: str, lacking: Flags) -> None:
        if lacking.any():
            self._lacking.setdefault(self._names_of(lacking), []).append(name)


def _first_few(contrasts: Sequence[str]) -> str:
    return "; ".join(contrasts[:4]) + (f" and {len(contrasts) - 4} more" if contrasts[4:] else "")


def _present(values: Floats) -> Flags:
    return np.asarray(np.isfinite(values).any(1))


def level_pairs(levels: Sequence[str]) -> list[Pair]:
    """Return the pairs to compare when none is named: each later one less each earlier one."""
    pairs = [(b, a) for a, b in combinations([one for one in levels if one != NONE], 2)]
    return pairs if len(levels) <= _MOST_PAIRED else [p for p in pairs if p[1] == pairs[0][1]]


def t_table(
    tests: Sequence[tuple[Contrast, dict[str, str], Floats, Floats | None]], more: Sequence[str]
) -> pd.DataFrame:
    """Return t-tests. Each is given as a contrast, its cells of `more` columns, and the values."""
    rows = [
        {"contrast": contrast.name, **test, "family": contrast.family, **cells}
        | {"test": "paired" if second is None else "Welch"}
        for contrast, cells, first, second in tests
        if (test := t_test(first, second))
    ]
    table = pd.DataFrame(
        rows, columns=["contrast", *T_COLUMNS, "p_holm", "family", "test", "df", *more]
    )
    corrected = table.p.astype(float).groupby(table.family).transform(lambda p: holm(p.to_numpy()))
    return table.assign(p_holm=corrected)


def compare_figures(
    table: pd.DataFrame,
    figures: Sequence[str],
    subjects: Sequence[Subject],
    pairs: Sequence[Pair] = (),
    is_study: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """Test `figures` between conditions and between groups. Return the tests, and warnings.

    `table` has a row for each subject and condition. `pairs` are contrasts to test in place of all.
    One subject has no tests, and is told so in a study or if `pairs` are named.
    """
    ids, groups = [one.id for one in subjects], list(dict.fromkeys(one.group for one in subjects))
    cells = {}
    for group in groups:
        for condition, rows in table[table.group == group].groupby("condition"):
            values = rows.set_index("subject").reindex(ids)[list(figures)].to_numpy(float)
            cells[condition, (group or NONE) if len(groups) > 1 else ""] = values
    plan = Plan(cells, subjects)
    of_conditions, of_groups = plan.sort_named(pairs, "group")
    if len(subjects) < 2 and not (pairs or is_study):
        return t_table([], ["figure"]), []
    every = [(b, a) for a, b in level_pairs(sorted(plan.conditions))]
    plan.compare_conditions(of_conditions or every, NAMED if of_conditions else "conditions")
    plan.compare_levels(of_groups or level_pairs(plan.levels), "groups", of_conditions or every)
    tests = [
        (one, {"figure": name}, one.first[:, at], None if one.second is None else one.second[:, at])
        for one in plan.contrasts
        for at, name in enumerate(figures)
    ]
    return t_table(tests, ["figure"]), plan.warnings()
