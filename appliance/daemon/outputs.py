"""Fires and ends pulses on the rig's named outputs, on a board that may come and go."""

from __future__ import annotations

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

from appliance.config.rig import Rig
from appliance.config.trigger import Trigger
from appliance.core.events import Event
from appliance.daemon.faults import Faults
from appliance.daemon.listeners import FIRED_LATE
from appliance.daemon.receipts import OpenPulse, Receipts
from appliance.daemon.reopener import Reopener
from hw.boards.board import LOW_S, Board, Dimmer, Edge, Pin, as_group
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_BRIEF_S = 0.02  # a pulse this short is left to finish: cut, it might be too short to be seen
_NOT_STIMULI = ("frame", "sync", "code")
_GRACE_S = 0.25
_ANSWER_S, _ANSWER_STEP_S = 0.25, 0.005
_RENEW_LEVEL_S = 1.0  # the board cuts a level that is left alone
_CALM_S = 5.0
_REPORT_S = 0.0005  # from a pulse's end until the board has usually said so


class Outputs:
    """Fires pulses on outputs by name, and reports what the board did.

    Only the loop fires and polls. Any thread may call `cut` and ask what is on. A lost board is
    opened again on another thread. Whoever fires a stimulus must hold `lock`.
    """

    def __init__(
        self,
        board: Board,
        rig: Rig,
        clock: Clock,
        faults: Faults,
        post: Callable[[Event], None],
        lock: threading.RLock,
    ) -> None:
        self._board, self._clock, self._faults, self._lock = board, clock, faults, lock
        self._pins = {name: as_group(pins) for name, pins in rig.outputs.items()}
        self._output_pins = set(rig.output_pins)
        self._free_s: dict[tuple[Pin, ...], float] = {}
        self._receipts = Receipts(post, pulse_rows=rig.board.driver == "arduino")
        self.reopener = Reopener("board opener", self._reopen, clock)
        self._reopened = False
        self._dimmer = board if isinstance(board, Dimmer) else None
        self._level: float | None = None
        self._level_s = self._overrun_s = -math.inf
        self._overruns = 0
        self.connected = False
        self.cuts: Counter[str] = Counter()
        """How often each output was told to end. An order from before a cut must not fire."""

    @property
    def all_ended(self) -> bool:
        """Whether the board has said that every stimulus is over."""
        return not any(
            open_pulse.event.kind not in _NOT_STIMULI for open_pulse in self._receipts.open_pulses
        )

    @property
    def dropped(self) -> dict[str, int]:
        """The orders that an Arduino dropped, by its reason."""
        return dict(getattr(self._board, "refused", {}))

    def is_on(self, output: str) -> bool:
        """Say whether a pulse or train was sent to these pins, and its end is not yet known."""
        return any(self._is_for(open_pulse, output) for open_pulse in self._receipts.open_pulses)

    def is_ending(self, output: str) -> bool:
        """Say whether these pins were told to go low early, and the board has yet to confirm it."""
        return any(f.told_to_end and self._is_for(f, output) for f in self._receipts.open_pulses)

    def is_busy(self, output: str) -> bool:
        """Say whether a pulse now would give no edge of its own."""
        return self._clock.now_s() < self._free_s.get(self._pins.get(output, ()), -math.inf)

    def report_due_in_s(self, now_s: float) -> float:
        """Return how soon the board should say that a pulse has ended; infinity if none will."""
        ends_s = (one.event.time_s + one.trigger.duration_s for one in self._receipts.open_pulses)
        waits_s = (end_s + _REPORT_S - now_s for end_s in ends_s)
        return min((wait_s for wait_s in waits_s if wait_s > -_REPORT_S), default=math.inf)

    def open(self, wait: bool) -> None:
        """Open the board. If it is missing, raise; or with `wait`, report it and keep trying."""
        try:
            self._open_board()
            self.connected = True
        except DeviceError as error:
            if not wait:
                raise
            self._lose(error)

    def fire(
        self,
        event: Event,
        trigger: Trigger,
        deadline_s: float = math.inf,
        done: Future[Event] | None = None,
    ) -> Event:
        """Start a pulse or a train. Return the event with what happened, and when.

        `done` is given the event once the board has said whether it began.
        """
        group, now_s = self._pins.get(trigger.output), self._clock.now_s()
        event = replace(event, code=trigger.code)
        if not (self.connected and group):
            return self.refuse(event, "no board", done)
        if self.is_busy(trigger.output):
            return self.refuse(event, "busy", done)
        if now_s > deadline_s:
            return self.refuse(event, "late", done)
        pins = tuple(pin for bit, pin in enumerate(group) if (trigger.code or 1) >> bit & 1)
        width_s = trigger.width_ms / 1000
        try:
            rose_s = self._board.pulse(pins, width_s, trigger.count, trigger.period_s, deadline_s)
        except DeviceError as error:
            self._lose(error)
            return self.refuse(event, "no board", done)
        # Nothing can stop the system from holding up the write after the last check. So the
        # stamp is taken after the write, and is judged again.
        wrote_s = now_s if rose_s is None else rose_s
        self._free_s[group] = wrote_s + trigger.duration_s + LOW_S
        fired = replace(
            event,
            time_s=max(wrote_s, event.time_s),
            accepted=True,
            reason=FIRED_LATE if wrote_s > deadline_s else "",
            duration_s=trigger.duration_s,
        )
        begun = rose_s is not None
        return self._receipts.expect(pins, trigger, fired, now_s, deadline_s, begun, done)

    def refuse(self, event: Event, reason: str, done: Future[Event] | None = None) -> Event:
        """Return the event as not fired, now."""
        now_s = max(self._clock.now_s(), event.time_s)
        if event.output:  # nothing was put on it
            event = replace(event, duration_s=None, code=None)
        refused = replace(event, time_s=now_s, accepted=False, reason=reason)
        if done:
            done.set_result(refused)
        return refused

    def cut(self, output: str | None = None) -> None:
        """End at once the lights, long pulses and trains on one output, or on all of them."""
        with self._lock:
            self.cuts.update([output] if output else list(self._pins))
            for open_pulse in self._receipts.open_pulses:
                stimulus = open_pulse.event.kind not in _NOT_STIMULI
                brief = open_pulse.trigger.count == 1 and open_pulse.trigger.duration_s <= _BRIEF_S
                if stimulus and not brief and (output is None or self._is_for(open_pulse, output)):
                    self._cut(open_pulse)

    def set_level(self, level: float) -> None:
        """Set the PWM output of a board that has one, from 0 to 1."""
        level = round(255 * level) / 255  # finer steps would only fill the serial line
        now_s = self._clock.now_s()
        due = level != self._level or now_s - self._level_s > _RENEW_LEVEL_S
        if self.connected and due and self._dimmer:
            try:
                self._dimmer.set_level(level)
                self._level, self._level_s = level, now_s
            except DeviceError as error:
                self._lose(error)

    def poll(self) -> list[Edge] | None:
        """Return the inputs' new edges, or None while the board is away. Call it on every turn."""
        if not self.connected:
            if self.reopener.busy:
                return None
            if not self._reopened:
                self.reopener.try_again()
                return None
            # Taken up here, so that nothing fires before the inputs' levels are known again.
            self._reopened, self.connected, self._level = False, True, None
            self._free_s.clear()
            self._faults.clear("board")
        asked_s = self._clock.now_s()
        try:
            edges = self._board.poll()
        except DeviceError as error:
            self._lose(error)
            return None
        self._take_reports([edge for edge in edges if edge.pin in self._output_pins], asked_s)
        self._watch_overruns(asked_s)
        return [edge for edge in edges if edge.pin not in self._output_pins]

    def finish(self) -> None:
        """Let brief pulses end, cut the rest, and read the board's reports, after the loop."""
        if self.connected and self._receipts.open_pulses:
            self.cut()
            self._await_ends(_GRACE_S)
            for open_pulse in self._receipts.open_pulses:
                self._cut(open_pulse)
            self._await_ends(_ANSWER_S)

    def close(self) -> None:
        """Leave every output low."""
        self.reopener.wait()
        self.connected = self._reopened = False
        for open_pulse in self._receipts.open_pulses:
            open_pulse.told_to_end = True
        self._board.close()
        self._take_reports([])
        self._receipts.give_up()

    def _is_for(self, open_pulse: OpenPulse, output: str) -> bool:
        return open_pulse.pins[0] in self._pins.get(output, ())

    def _cut(self, open_pulse: OpenPulse) -> None:
        open_pulse.told_to_end = True
        with contextlib.suppress(DeviceError):  # the next poll reports it; a lost board goes low
            self._board.cut(open_pulse.pins[0])

    def _await_ends(self, duration_s: float) -> None:
        until_s = self._clock.now_s() + duration_s
        while self.connected and self._receipts.open_pulses and self._clock.now_s() < until_s:
            self._clock.sleep(_ANSWER_STEP_S)
            self.poll()

    def _take_reports(self, rises: list[Edge], asked_s: float = -math.inf) -> None:
        ends, before = self._board.ended(), self._receipts.open_pulses
        if not (rises or ends) and all(open_pulse.begun for open_pulse in before):
            return
        self._receipts.take(rises, ends, asked_s)
        # From here on the board's word says when pins are free, and no longer the plan.
        for group in {self._pins[open_pulse.event.output] for open_pulse in before}:
            left = [
                open_pulse
                for open_pulse in self._receipts.open_pulses
                if open_pulse.pins[0] in group
            ]
            falls_s = [end.rose_s + end.duration_s for end in ends if end.pin in group]
            plans_s = [
                open_pulse.event.time_s + open_pulse.trigger.duration_s for open_pulse in left
            ]
            self._free_s[group] = max(falls_s + plans_s, default=-math.inf) + LOW_S

    def _open_board(self) -> None:
        if warning := self._board.open():
            self._faults.warn("board", warning)

    def _watch_overruns(self, now_s: float) -> None:
        """Warn while the board loses input edges. The recording gets each start and end."""
        overruns = getattr(self._board, "input_overruns", 0)
        if overruns != self._overruns:
            self._overruns, self._overrun_s = overruns, now_s
            message = "Edges came too fast for the board's inputs, and some are lost."
            self._faults.warn("inputs", f"{message} Look for a loose, noisy or floating input.")
        elif now_s - self._overrun_s > _CALM_S:
            self._faults.withdraw("inputs")

    def _lose(self, error: Exception) -> None:
        self.connected = False
        self._faults.set("board", str(error))
        self._take_reports([])
        for (
            open_pulse
        ) in self._receipts.open_pulses:  # the outputs may still work, and nobody watches them
            self._cut(open_pulse)
        self._receipts.give_up()

    def _reopen(self) -> None:
        self._board.close()
        self._board.ended()  # their rows were written when the board was lost
        try:
            self._open_board()
            self._reopened = True
        except (DeviceError, SetupError) as error:
            self._faults.set("board", str(error))
