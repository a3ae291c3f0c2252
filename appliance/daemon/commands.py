"""What a running daemon can be told to do. The control socket and the page share this table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError, validate_call

from appliance.config.section import explain
from appliance.core.errors import InputError

Command = Callable[..., Mapping[str, Any] | None]


class Commands:
    """Commands run on the caller's thread, never the loop's."""

    def __init__(self) -> None:
        self._table: dict[str, Command] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._table

    def add(self, name: str, command: Command) -> None:
        """Offer a function. Its arguments are checked against its annotations."""
        self._table[name] = validate_call(command)

    def call(self, name: str, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
        """Carry out a command. Raises InputError if it is refused."""
        if name not in self._table:
            raise InputError(
                f"This box has no command {name[:40]!r}. It has: {', '.join(self._table)}."
            )
        try:
            return self._table[name](**arguments) or {}
        except ValidationError as error:
            raise InputError(f"{name}: {explain(error)}") from error
