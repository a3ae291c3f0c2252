"""Whose data an input is: the subject, session and group that every table carries."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from appliance.core.errors import listed

LABELS = ["subject", "session", "group"]
NONE = "(none)"


@dataclass(frozen=True)
class Labels:
    """One input's place in a study. `line` is its line in the study table, if there is one."""

    subject: str = ""
    session: str = ""
    group: str = ""
    line: int | None = None

    def cells(self) -> dict[str, str]:
        return {"subject": self.subject, "session": self.session, "group": self.group}


@dataclass(frozen=True)
class Subject:
    """All inputs of one subject, taken together."""

    inputs: tuple[Labels, ...]

    @property
    def id(self) -> str:
        return self.inputs[0].subject

    @property
    def group(self) -> str:
        return self.inputs[0].group

    def cells(self) -> dict[str, str]:
        """Return the labels of a row that pools the inputs. `session` lists their sessions."""
        sessions = dict.fromkeys(one.session for one in self.inputs if one.session)
        return self.inputs[0].cells() | {"session": " + ".join(sessions)}

    def __str__(self) -> str:
        lines = [str(one.line) for one in self.inputs if one.line]
        return f"{self.id} (line{'s' * (len(lines) > 1)} {', '.join(lines)})" if lines else self.id


def subjects_of(inputs: Iterable[Labels]) -> list[Subject]:
    """Return the subjects, in the order in which they first appear."""
    found: dict[str, dict[Labels, None]] = {}
    for one in inputs:
        found.setdefault(one.subject, {})[one] = None
    return [Subject(tuple(own)) for own in found.values()]


def shared_seeds(seeds: Iterable[tuple[str, Mapping[str, int]]]) -> list[str]:
    """Warn of inputs whose controls were drawn alike. Each has a name, and its seeds by section."""
    users: dict[tuple[str, int], list[str]] = {}
    for name, own in seeds:
        for seed in own.items():
            users.setdefault(seed, []).append(name)
    what = {"sham": "order of shams", "random": "random times"}
    return [
        f"{len(names)} inputs share {section}.seed {seed}: {listed(names)}. They have the same "
        f"{what.get(section, 'draws')}, so their controls are not independent. For new recordings, "
        "leave the seed out of the profile."
        for (section, seed), names in users.items()
        if len(names) > 1
    ]
