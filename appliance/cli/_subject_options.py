"""The flags that say who is recorded."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import click

from appliance.core.errors import InputError
from appliance.export.subject import Subject, subject_of

_LONGEST = 100
_FLAGS = {
    "id": ("--subject", "ID", "The subject's ID. The recording keeps this and the next three."),
    "species": ("--species", "NAME", "The species. Default: the profile's."),
    "sex": ("--sex", "M|F|O|U", "Male, female, other or unknown."),
    "age": ("--age", "AGE", "The age, such as P90D, '12 weeks' or '25 years'."),
}


def subject_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags, and give the command those that were used as `subject`, a dictionary."""

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        details = {key: (given.pop(f"subject_{key}") or "").strip() for key in _FLAGS}
        for key, text in details.items():
            if len(text) > _LONGEST:
                raise InputError(f"{_FLAGS[key][0]} is over {_LONGEST} characters. Shorten it.")
        command(subject={key: text for key, text in details.items() if text}, **given)

    for key, (flag, metavar, about) in reversed(_FLAGS.items()):
        click.option(flag, f"subject_{key}", metavar=metavar, help=about)(gather)
    return gather


def check_subject(subject: Mapping[str, str], species: str | None) -> None:
    """Refuse now what an export would refuse months later. `species` is the profile's."""
    subject_of({"profile": {"species": species}}, Subject(**subject))
