"""Who was recorded and by whom, in the forms that the standards ask for. Nothing is filled in."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from appliance.core.errors import InputError

_SEXES = {"male": "M", "female": "F", "other": "O", "unknown": "U"}
_YEARS = {"Y": 1, "M": 1 / 12, "W": 7 / 365.25, "D": 1 / 365.25}
_AMOUNT = r"\d+(?:\.\d+)?"
_ISO = re.compile("P(?=\\d)" + "".join(f"(?:({_AMOUNT}){unit})?" for unit in _YEARS))
_WORDS = re.compile(rf"({_AMOUNT}) ?(Y(?:EARS?|RS?)?|MO(?:NTHS?)?|W(?:EEKS?|KS?)?|D(?:AYS?)?)")


@dataclass(frozen=True)
class Subject:
    """The person or animal that was recorded.

    `sex` is M, F, O or U, and `age` an ISO 8601 duration. None is not known.
    """

    id: str | None = None
    species: str | None = None
    sex: str | None = None
    age: str | None = None

    @property
    def age_years(self) -> float | None:
        if not (found := _ISO.fullmatch(self.age or "")):
            return None
        parts = zip(found.groups("0"), _YEARS.values(), strict=True)
        return sum(float(amount) * years for amount, years in parts)

    def lacking(self) -> list[str]:
        """Return the flags that would give what is not known."""
        flags = {"--subject": self.id, "--species": self.species, "--sex": self.sex}
        return [flag for flag, value in (flags | {"--age": self.age}).items() if not value]


@dataclass(frozen=True)
class Experiment:
    """Who made a recording, and what for. `session` and `group` come from a study table."""

    experimenters: Sequence[str] = ()
    institution: str | None = None
    description: str | None = None
    session: str = ""
    group: str = ""


def subject_of(header: Mapping[str, Any], given: Subject) -> Subject:
    """Return the recording's subject, with what was `given` in its place."""
    noted, profile = (
        part if isinstance(part := header.get(key), dict) else {} for key in ("subject", "profile")
    )

    def detail(name: str) -> str | None:
        return " ".join(str(getattr(given, name) or noted.get(name) or "").split()) or None

    species, sex, age = detail("species") or profile.get("species"), detail("sex"), detail("age")
    subject = Subject(detail("id"), species, sex and _sex(sex), age and _age(age, species))
    if (subject.age_years or 0) > 150:
        raise InputError(f"The age {age!r} is over 150 years. Give --age with its unit: 90 days.")
    return subject


def _sex(text: str) -> str:
    code = _SEXES.get(text.lower(), text.upper())
    if code not in _SEXES.values():
        raise InputError(f"The sex {text!r} is none of M, F, O (other) or U (unknown). Give --sex.")
    return code


def _age(text: str, species: str | None) -> str:
    age = re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", text.upper())  # 24,5 but not 1,000
    if _ISO.fullmatch(age):
        return age
    if found := _WORDS.fullmatch(age):
        return f"P{found[1]}{found[2][0]}"
    if re.fullmatch(_AMOUNT, age) and (species or "").lower() == "homo sapiens":
        return f"P{age}Y"  # an animal's could be days, weeks or months
    raise InputError(
        f"The age {text!r} has no clear unit. Give --age as P90D, '12 weeks' or '25 years'."
    )
