"""Runs one protocol beside the loop. It may wait for the hub; the loop never waits for it."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from appliance.core.errors import InputError, RunError
from appliance.core.events import Event
from appliance.daemon.daemon import Daemon
from appliance.daemon.receipts import CUT, OVERRUN, UNCONFIRMED, Ended
from appliance.light.engine import INSPECT_EVERY_S, Engine
from appliance.light.plan import Plan, Trial
from appliance.light.stimuli import Designed
from appliance.services.light.light_record import NOT_SEEN, LightRecord
from appliance.services.light.onset import OnsetWatch
from appliance.services.light.state import Lights
from appliance.vision.observation import Observation
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_LOAD_AHEAD_S = 15.0
_PULSE_WAIT_S = 2.0
_LAST_ROWS_S = 8.0  # the hub's longest known stall, and then the commands that darken it
_QUICK_S, _SLOW_S = 0.004, 0.025  # how often it looks


class _AbortedError(Exception):
    """The user ended the protocol."""


class Place(NamedTuple):
    """Where a protocol stands in its recording. Trials are numbered through the recording."""

    number: int
    trials_before: int


class Run:
    """One run of a protocol.

    `perform` takes a thread of its own. Any thread may call the other methods.
    """

    def __init__(
        self,
        plan: Plan,
        place: Place,
        daemon: Daemon,
        engine: Engine | None,
        lights: Lights,
        clock: Clock,
    ) -> None:
        assert daemon.rig.light
        self._plan, self._daemon, self._engine, self._clock = plan, daemon, engine, clock
        self._settings, self._loop, self._lights = daemon.rig.light, daemon.loop, lights
        self.place, self.recorder = place, daemon.recorder
        self._watch = OnsetWatch(self._settings.onset)
        self._abort, self._step, self._message = "", "adapting", ""
        self._trial: Trial | None = None
        self._seen = self._missed = 0
        self._phase_s = -math.inf
        self._end_s = clock.now_s() + plan.length_s
        self._showing: LightRecord | None = None
        self._light_row: Event | None = None
        self._logging, self._over = threading.RLock(), threading.Event()
        self._thread: int | None = None
        self.state = "running"

    def log_start(self) -> None:
        plan, protocol = self._plan, self._plan.protocol
        text = (
            f"{protocol.name} started: {len(plan.trials)} trials, seed {plan.seed}. It takes about "
            f"{plan.length_s:.0f} s, the first {protocol.adaptation_s:g} in the dark."
        )
        self._loop.post(Event(self._clock.now_s(), "protocol", reason="started", detail=text))

    @property
    def last_trial(self) -> int:
        """The recording's number for the latest trial that was begun."""
        return self.place.trials_before + (self._trial.number if self._trial else 0)

    def abort(self, why: str) -> None:
        """End the protocol. This never waits: the LED and the cue end now, and the hub soon."""
        if self.state == "running":
            self._abort = self._abort or why
            self._interrupt()

    def end_with_recording(self) -> None:
        """Abort, and see that the last rows are posted before the recording ends."""
        self.abort("The recording was stopped.")
        if self._showing and self._thread != threading.get_ident():
            self._over.wait(_LAST_ROWS_S)  # real time: this waits for a thread
        self._log_showing()
        failure = self._loop.faults.active.get("recording")
        self._conclude(*(("failed", failure) if failure else ("aborted", self._abort)))

    def progress(self) -> dict[str, Any]:
        trial, running = self._trial, self.state == "running"
        return {
            "name": self._plan.protocol.name,
            "state": self.state,
            "step": self._step if running else "",
            "trial": trial.number if trial else 0,
            "trials": len(self._plan.trials),
            "condition": trial.condition if trial else "",
            "onsets_seen": self._seen,
            "onsets_missed": self._missed,
            "remaining_s": round(max(0, self._end_s - self._clock.now_s()), 1) if running else 0,
            "seed": self._plan.seed,
            "message": self._message,
        }

    def on_sample(self, observation: Observation) -> None:
        self._watch.on_sample(observation)

    def on_event(self, event: Event) -> None:
        self._watch.on_event(event)
        if event.accepted and event.kind == self._plan.protocol.on_phase:
            self._phase_s = event.time_s
        light = self._showing
        if light and isinstance(event, Ended) and event.started.kind == "led":
            light.answered_s, light.overran = event.started.time_s, event.kind == OVERRUN
            if event.end is None or event.kind in (CUT, OVERRUN):
                light.interrupted_s = light.interrupted_s or event.time_s
            else:
                light.interrupted_s = None  # it was whole before any abort reached the board
            light.off_s, light.stopped_s = event.time_s if event.end else None, event.time_s

    def perform(self) -> None:
        """Give every trial. However it ends, the light has been told to go dark."""
        state, message = "failed", "An unexpected error; see the log."
        self._thread = threading.get_ident()
        self._daemon.listen(self)
        try:
            self._trials()
            state, message = "finished", ""
        except _AbortedError as error:
            state, message = "aborted", str(error)
        except (InputError, RunError, SetupError) as error:
            message = str(error)
        except DeviceError as error:
            message = str(error)
            self._loop.faults.set("light", message)
        finally:
            self._daemon.ignore(self)
            self._conclude(state, message)

    def _conclude(self, state: str, message: str) -> None:
        with self._logging:
            if self.state == "running":
                where = f" during trial {self.last_trial}" * (self._step == "light")
                text = f"{self._plan.protocol.name} {state}{where}. {message}".strip()
                self._loop.post(Event(self._clock.now_s(), "protocol", reason=state, detail=text))
                self._message, self.state = message, state
        self._over.set()

    def _trials(self) -> None:
        plan, protocol = self._plan, self._plan.protocol
        self._check(lit=False)
        due_s = self._clock.now_s() + protocol.adaptation_s
        if self._engine and any(one.video for one in plan.stimuli.values()):
            self._engine.begin()
        for trial in plan.trials:
            self._end_s = due_s + (len(plan.trials) - trial.number + 1) * protocol.interval_s
            stimulus, lead_s = plan.stimuli[trial.condition], trial.cue_lead_s or 0
            self._rest(due_s - lead_s - _LOAD_AHEAD_S)
            if self._engine and stimulus.video:
                self._engine.load(stimulus.video)
            self._wait(due_s - lead_s)
            self._trial = trial
            if protocol.cue and self._settings.cue_output:
                self._step = "cue"
                cue = self._fired(
                    self._order(self._settings.cue_output, protocol.cue.width_ms, "cue")
                )
                self._wait(cue.time_s + lead_s)
            phase_s = self._moment()
            due_s = self._show(trial, stimulus, phase_s) + protocol.interval_s
            self._step = "resting"
        self._rest(due_s)

    def _rest(self, until_s: float) -> None:
        """Wait in the dark, and make sure now and then that it is dark."""
        while self._engine and until_s - self._clock.now_s() > 1.5 * INSPECT_EVERY_S:
            self._wait(self._clock.now_s() + INSPECT_EVERY_S)
            with contextlib.suppress(DeviceError):  # if it lasts, the next trial finds out
                self._engine.inspect()
        self._wait(until_s)

    def _moment(self) -> float | None:
        """Wait until the light may come. Return the time of the phase, if it waits for one."""
        protocol, from_s = self._plan.protocol, self._clock.now_s()
        if protocol.on_phase is None:
            self._step = "inhibited" if self._loop.inputs.inhibited else self._step
            self._wait(math.inf, lambda: not self._loop.inputs.inhibited)
            return None
        self._step = f"waiting for a {protocol.on_phase}"
        if not self._wait(from_s + protocol.phase_timeout_s, lambda: self._phase_s >= from_s):
            raise RunError(
                f"No {protocol.on_phase} fired in {protocol.phase_timeout_s:g} s. "
                "Check that the pupil is in view, or raise phase_timeout_s."
            )
        return self._phase_s

    def _show(self, trial: Trial, stimulus: Designed, phase_s: float | None) -> float:
        """Give one stimulus and log it. Return when it began, as nearly as is known."""
        self._check(lit=True)
        if self._engine and stimulus.video:
            self._engine.count_dose()  # before the last check, since the disk may be slow
        light = LightRecord(stimulus, self._facts(trial, stimulus), self._clock.now_s(), phase_s)
        with self._daemon.state.lock:  # so that an abort either stops this or finds it
            self._check(lit=True)
            self._lights.aborting, self._step = False, "light"
            self._showing, self._light_row = light, None
        self._watch.begin(light.asked_s + stimulus.first_step()[0])
        # Written first, so that even a crash in the middle of the light leaves a row.
        text = f"Trial {self.last_trial}, {trial.condition}."
        self._loop.post(Event(light.asked_s, "light_request", detail=text))
        try:
            if self._engine and stimulus.video:
                return self._show_video(self._engine, light)
            self._show_led(light)
            return light.asked_s
        finally:
            self._log_showing()

    def _show_video(self, engine: Engine, light: LightRecord) -> float:
        def note(step: str) -> None:
            if step == "stopped":
                light.stopped_s = light.stopped_s or self._clock.now_s()
            elif light.stopped_s:  # or the video would light it again
                light.off_s = light.off_s or self._clock.now_s()

        try:
            engine.start()
            began_s = light.answered_s = self._clock.now_s()
            if onset_s := self._await_onset(light):
                began_s = max(began_s, onset_s - light.stimulus.onset_s)
            doubt_s = 0 if onset_s else self._settings.onset.timeout_s
            self._wait(began_s + doubt_s + light.stimulus.length_s, lit=True)
            return began_s  # so that a stall does not eat into the next rest
        except BaseException:
            self._interrupt()
            raise
        finally:
            try:
                engine.darken(note)
            except DeviceError:
                light.off_s = None
                raise
            self._lights.watch()  # it takes back its fault before the next trial can meet it

    def _show_led(self, light: LightRecord) -> None:
        assert self._settings.led
        done = None
        try:
            done = self._order(self._settings.led.output, 1000 * light.stimulus.duration_s, "led")
            began_s = light.answered_s = self._fired(done).time_s
            self._await_onset(light)
            end_s = began_s + light.stimulus.duration_s + _PULSE_WAIT_S
            self._wait(end_s, lambda: light.stopped_s is not None, lit=True)
        except BaseException:
            self._interrupt()
            until_s = self._clock.now_s() + _PULSE_WAIT_S
            while _may_have_fired(done) and not light.stopped_s and self._clock.now_s() < until_s:
                self._clock.sleep(_QUICK_S)
            if not _may_have_fired(done):
                self._showing = None
            raise

    def _await_onset(self, light: LightRecord) -> float | None:
        """Look for the light, log it, and return the time of its onset if that was measured."""
        assert light.answered_s is not None
        until_s = light.answered_s + light.stimulus.first_step()[0] + self._settings.onset.timeout_s
        self._wait(until_s, lambda: self._watch.seen is not None, lit=True)
        light.first_step = self._watch.seen
        if onset := light.onset:
            self._wait(onset.time_s, lit=True)
        self._log_light(light)
        return onset.time_s if onset else None

    def _interrupt(self) -> None:
        """Note that the trial is ending early, and end the pulses."""
        with self._daemon.state.lock:
            self._lights.aborting = True
            if (light := self._showing) and not (light.interrupted_s or light.stopped_s):
                light.interrupted_s = self._clock.now_s()
            led = self._settings.led
            for output in filter(None, (led.output if led else None, self._settings.cue_output)):
                self._loop.outputs.cut(output)

    def _facts(self, trial: Trial, stimulus: Designed) -> dict[str, Any]:
        wanted = self._plan.protocol.conditions[trial.condition]
        facts = {
            "trial": self.last_trial,
            "condition": trial.condition,
            "duration_s": stimulus.duration_s,
            "shape": "dsf" if wanted.dsf else wanted.shape,
            "protocol": self._plan.protocol.name,
            "protocol_number": self.place.number,
            "protocol_trial": trial.number,
        }
        if "background" in stimulus.achieved:
            facts |= {"before_s": wanted.before_s, "after_s": wanted.after_s}
        return facts

    def _log_light(self, light: LightRecord) -> Event:
        """Post the `light` row, unless that is done already, and return it."""
        with self._logging:
            if self._light_row is None:
                light.first_step = light.first_step or self._watch.seen
                self._watch.begin(math.inf)
                row = self._light_row = light.light_row()
                self._loop.post(row)
                self._seen += row.accepted
                self._missed += row.reason == NOT_SEEN
            return self._light_row

    def _log_showing(self) -> None:
        """Post whatever rows the present light still lacks."""
        with self._logging:
            light, self._showing = self._showing, None
            if light and (cut := light.cut_row(self._log_light(light).time_s)):
                self._loop.post(cut)

    def _order(self, output: str, width_ms: float, kind: str) -> Future[Event]:
        with self._daemon.state.lock:  # an abort that comes after this cancels the order
            self._check(lit=True)
            return self._loop.request_pulse(output, width_ms, kind)

    def _fired(self, done: Future[Event]) -> Event:
        """Wait until the board has begun a pulse, and return its event."""
        try:
            self._wait(self._clock.now_s() + _PULSE_WAIT_S, done.done)
        finally:
            done.cancel()  # never later than this
        if done.cancelled() or not done.done():
            raise RunError("A pulse did not fire: the loop is not running.")
        if not (event := done.result()).accepted:
            raise RunError(
                f"The {event.kind} pulse on '{event.output}' did not fire: {event.reason}."
            )
        return event

    def _wait(
        self, until_s: float, done: Callable[[], bool] | None = None, lit: bool = False
    ) -> bool:
        """Wait until a time, or return True as soon as `done` does."""
        while True:
            self._check(lit)
            if done and done():
                return True
            left_s = until_s - self._clock.now_s()
            if left_s < 1e-6:
                return False
            self._clock.sleep(min(left_s, _QUICK_S if done else _SLOW_S))

    def _check(self, lit: bool) -> None:
        """Raise if the protocol must end.

        A fault that passes while the subject sits in the dark does no harm.
        """
        faults = self._loop.faults.active
        if "recording" in faults:  # before the abort, since this disarms the box too
            raise RunError(f"The recording has a fault. {faults['recording']}")
        if self._abort:
            raise _AbortedError(self._abort)
        for part, message in faults.items() if lit else ():
            raise RunError(f"The {part} has a fault. {message}")


def _may_have_fired(done: Future[Event] | None) -> bool:
    if done is None or done.cancelled():
        return False
    return not done.done() or done.result().accepted or done.result().reason == UNCONFIRMED
