"""The table of commands. The page, the control socket, ZeroMQ and input lines all go through it."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError, validate_call

from appliance.config.section import explain
from appliance.core.errors import InputError
from appliance.daemon.state import State
from hw.clock import Clock

Function = Callable[..., Mapping[str, Any] | None]
Effect = Literal["reads", "ends", "changes", "starts"]

_OLDEST_S = 5.0


class StaleError(InputError):
    """A command was held up on its way, and no longer means what its sender meant."""


class Command(NamedTuple):
    """One entry in the table of commands."""

    function: Function
    effect: Effect
    quick: bool
    page: bool
    parameters: frozenset[str]


class Commands:
    """Finds a command by its name, checks its arguments, and runs it.

    A command runs on its caller's thread, so the loop may call only the quick ones.
    """

    def __init__(self, state: State, clock: Clock) -> None:
        self._state, self._clock = state, clock
        self.table: dict[str, Command] = {}

    def add(
        self,
        name: str,
        function: Function,
        effect: Effect = "changes",
        quick: bool = False,
        page: bool = True,
    ) -> None:
        """Offer a function, whose arguments are then checked against its annotations.

        What "reads" or "ends" is always allowed. What "changes" needs a running box. What "starts"
        an output is also refused if it comes late, or if a disarm has overtaken it. A `quick`
        command never waits for a disk or a device. Without `page`, only the socket offers it.
        """
        parameters = frozenset(inspect.signature(function).parameters)
        self.table[name] = Command(validate_call(function), effect, quick, page, parameters)

    def call(
        self,
        name: str,
        arguments: Mapping[str, Any],
        by: str = "command",
        seen_s: float | None = None,
        gone: Callable[[], bool] | None = None,
    ) -> Mapping[str, Any]:
        """Carry out a command. Raises InputError if it is refused.

        `by` names the sender for the log. `seen_s` is the box's time when the sender last saw its
        state, and `gone` says whether the sender has hung up. The function is given each of the
        three if it has a parameter of that name.
        """
        if (command := self.table.get(name)) is None:
            raise InputError(
                f"This box has no command {name[:40]!r}. It has: {', '.join(self.table)}."
            )
        known = {"by": by, "seen_s": seen_s, "gone": gone}
        sender = {key: value for key, value in known.items() if key in command.parameters}
        starts = command.effect == "starts"
        with self._state.lock if starts and command.quick else contextlib.nullcontext():
            if starts or command.effect == "changes":
                self._state.need_running()
            if starts and seen_s is not None:
                self._refuse_if_stale(seen_s)
            try:
                return command.function(**{**arguments, **sender}) or {}
            except ValidationError as error:
                raise InputError(f"{name}: {explain(error)}") from error

    def _refuse_if_stale(self, seen_s: float) -> None:
        if not abs(self._clock.now_s() - seen_s) <= _OLDEST_S:
            raise StaleError("That reached the box too late, so it was not done. Try again.")
        if seen_s < self._state.halted_s:
            raise StaleError("The box was disarmed just after that, so it was not done.")
