"""The daemon's light: its commands, its status, and the one thread that talks to the hub."""

from __future__ import annotations

import contextlib
import functools
import itertools
import json
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from appliance.config.light import LightSettings
from appliance.config.protocol import Protocol, load_protocol, protocol_files
from appliance.config.section import explain
from appliance.core.errors import InputError, RunError
from appliance.core.events import Event, Sample
from appliance.core.workers import Worker
from appliance.daemon.daemon import Daemon
from appliance.daemon.state import STOPPING
from appliance.light.calibration import Calibration
from appliance.light.calibration_file import fingerprint, load_calibration
from appliance.light.connection import connect
from appliance.light.dose import Dose, dose_file
from appliance.light.engine import INSPECT_EVERY_S, Engine
from appliance.light.plan import Plan, check_rig, plan_for_rig
from appliance.light.safety import Guard
from appliance.phase.blocks import LAST_BLOCK
from appliance.services.light.runner import Place, Run
from appliance.services.light.state import Lights
from appliance.services.light.virtual import (
    VIRTUAL_SOURCE,
    VirtualOptics,
    start_hub,
    virtual_calibration,
)
from hw.clock import Clock
from hw.errors import DeviceError

_TICK_S, _RETRY_S = 0.05, 2.0
_HALTS = {
    STOPPING: "The box was stopped.",
    "the recording stopped": "The recording was stopped.",
    LAST_BLOCK: "The profile's last block ended. Make the blocks longer than the protocol.",
}
_THIS_COMPUTER = ("127.0.0.1", "::1", "localhost")  # a hub here is a simulated one
_log = logging.getLogger(__name__)


class SingleRun(LightSettings):
    """The `light` section of a box that runs one protocol and stops. Its own keys are not saved."""

    protocol: Protocol
    """What to run, once the box is armed and recording."""
    on_end: Callable[[dict[str, Any]], None]
    """Is given the light's last status."""


def build_guard(settings: LightSettings, clock: Clock) -> Guard:
    """Return the guard of a rig, with its calibration and the dose so far."""
    calibration = rig_calibration(settings)
    if settings.driver == "virtual":
        return Guard(settings, calibration or virtual_calibration(), Dose(clock))
    return Guard(settings, calibration, Dose(clock, dose_file(f"{settings.host}:{settings.port}")))


def rig_calibration(settings: LightSettings) -> Calibration | None:
    """Return the calibration that the rig names."""
    calibration = load_calibration(settings.calibration) if settings.calibration else None
    if calibration and settings.driver != "virtual":
        _check_calibration(settings, calibration.about)
    return calibration


def _check_calibration(settings: LightSettings, about: Mapping[str, Any]) -> None:
    """Refuse one that is known to be of another light: every level and dose would be wrong."""
    if about.get("source") == VIRTUAL_SOURCE and settings.host not in _THIS_COMPUTER:
        raise InputError(
            f"{settings.calibration} was measured on the virtual STLAB, and says nothing of a "
            "real one. Run `pupilbox light calibrate` on this rig."
        )
    if about.get("address", settings.address) != settings.address:
        raise InputError(
            f"{settings.calibration} was measured at address {about['address']}, and "
            f"light.address is {settings.address}, which may light other luminaires. Set it back, "
            "or calibrate again."
        )


class LightService:
    """Runs the light for a daemon.

    Commands only plan and hand over; `maintain`, on the light's own thread, does the waiting.
    """

    def __init__(self, daemon: Daemon, guard: Guard, engine: Engine | None, clock: Clock) -> None:
        assert daemon.rig.light
        self._daemon, self._guard, self._engine, self._clock = daemon, guard, engine, clock
        self._settings, self._faults = daemon.rig.light, daemon.loop.faults
        self._run: Run | None = None
        self._starting = threading.Lock()
        self._look_s = clock.now_s()
        self.lights = Lights(daemon, engine)

    def status(self) -> dict[str, Any]:
        engine, calibrated = self._engine, self._guard.calibration is not None
        return {
            "driver": self._settings.driver,
            "hub": engine and engine.name,
            "state": self.lights.state,
            "temperature_c": engine and engine.temperature_c,
            "calibrated": calibrated,
            "dose_percent": round(self._guard.dose.percent, 4) if calibrated else None,
            "max_dose_percent": self._settings.limits.max_dose_percent,
            "protocol": self._run and self._run.progress(),
        }

    def light_protocols(self) -> dict[str, Any]:
        return {"protocols": list_protocols(self._settings)}

    def light_start(
        self,
        protocol: str | dict[str, Any],
        seed: int | None = None,
        repeats: int | None = None,
        adaptation_s: float | None = None,
        interval_s: float | None = None,
    ) -> dict[str, Any]:
        """Start a protocol, given by its name or in full. Return what it will show."""
        given = {"seed": seed, "repeats": repeats, "adaptation_s": adaptation_s}
        changes = {k: v for k, v in (given | {"interval_s": interval_s}).items() if v is not None}
        if isinstance(protocol, str):
            known = protocol_files(self._settings.protocols)
            if protocol.lower() not in known:
                raise InputError(
                    f"This box has no protocol {protocol[:40]!r}. It has: {', '.join(known)}."
                )
            protocol = load_protocol(known[protocol.lower()]).model_dump()
        try:
            wanted = Protocol.model_validate(protocol | changes)
        except ValidationError as error:
            raise InputError(explain(error)) from error
        return self.start(self.plan(wanted))

    def light_abort(self) -> dict[str, Any]:
        """End the protocol. The LED goes dark now, and the STLAB as soon as the hub answers."""
        run = self._run
        if running := bool(run and run.state == "running"):
            self.abort("It was aborted by a command.")
        if led := self._settings.led:  # a test pulse may have lit it
            self._daemon.loop.outputs.cut(led.output)
        return {"aborted": running}

    def abort(self, why: str) -> None:
        if run := self._run:
            run.abort(why)

    def on_halt(self, why: str) -> None:
        self.abort(_HALTS.get(why, "The box was disarmed."))

    def before_recording_stops(self) -> None:
        if run := self._run:
            run.end_with_recording()

    def step(self, sample: Sample | None, now_s: float) -> list[Event]:
        self.lights.watch()
        return []

    def plan(self, protocol: Protocol) -> Plan:
        return plan_for_rig(protocol, self._daemon.rig, self._daemon.profile, self._guard)

    def start(self, plan: Plan) -> dict[str, Any]:
        daemon = self._daemon
        with self._starting:
            if self._run and self._run.state == "running":
                raise InputError(
                    "A protocol is running. Wait, or end it with `pupilbox light abort`."
                )
            for part, message in self._faults.active.items():
                raise InputError(f"No protocol can start while the {part} has a fault. {message}")
            halts, recorder, last = daemon.state.halts, daemon.recorder, self._run
            if not (recorder and daemon.state.armed):
                raise InputError(
                    "A protocol needs the box to be recording and armed. Use the page, or "
                    "`pupilbox record start` and `pupilbox arm`."
                )
            self._check_region()
            before = last.last_trial if last and last.recorder is recorder else 0
            place = self._save(plan, recorder.writer.folder, before)
            with daemon.state.lock:
                if halts != daemon.state.halts or recorder is not daemon.recorder:
                    raise InputError("The box was disarmed just then. Arm it, and try again.")
                self._run = Run(plan, place, daemon, self._engine, self.lights, self._clock)
                self._run.log_start()
        return plan.summary()

    def maintain(self) -> None:
        """Do what is due: darken, run a protocol, or see that the hub is still there."""
        engine, run = self._engine, self._run
        if engine and self._clock.now_s() >= self._look_s:
            try:
                if engine.state != "dark" or "light" in self._faults:
                    engine.darken()
                engine.inspect()
                self._faults.clear("light")
            except (DeviceError, RunError) as error:
                engine.state = "unknown"
                self._faults.set("light", str(error))
            self._look_s = self._clock.now_s() + (
                _RETRY_S if "light" in self._faults else INSPECT_EVERY_S
            )
        if run and run.state == "running":
            self._look_s = self._clock.now_s()
            run.perform()

    def _check_region(self) -> None:
        roi, latest = self._settings.onset.roi, self._daemon.monitor.latest
        if roi and latest and latest.image is not None:
            height, width = latest.image.shape[:2]
            if roi[0] + roi[2] > width or roi[1] + roi[3] > height:
                raise InputError(
                    f"light.onset.roi leaves the frame of {width} x {height}. Move it."
                )

    def _save(self, plan: Plan, folder: Path, trials_before: int) -> Place:
        """Save the protocol, and what it achieves, in the recording."""
        calibration = self._guard.calibration
        content = {
            **plan.summary(),
            "first_trial": trials_before + 1,
            "definition": plan.protocol.model_dump(mode="json"),
            "calibration": calibration
            and {**calibration.about, "sha256": fingerprint(calibration)},
        }
        number = next(n for n in itertools.count(1) if not (folder / f"protocol-{n}.json").exists())
        (folder / f"protocol-{number}.json").write_text(json.dumps(content, indent=1))
        return Place(number, trials_before)


def list_protocols(settings: LightSettings | None) -> list[dict[str, Any]]:
    """Describe each protocol on offer. One whose file is wrong has a `problem`."""
    found = []
    for name, path in protocol_files(settings.protocols if settings else None).items():
        entry = {"name": name, "description": "", "trials": 0, "length_s": 0.0, "problem": ""}
        try:
            one = load_protocol(path)
            trials = one.repeats * len(one.conditions)
            length_s = one.adaptation_s + trials * one.interval_s
            entry |= {"description": one.description, "trials": trials, "length_s": length_s}
        except InputError as error:
            entry["problem"] = str(error)
        found.append(entry)
    return found


@contextlib.contextmanager
def opened(daemon: Daemon, clock: Clock) -> Iterator[LightService]:
    """Offer the light's commands, and leave it dark at the end. The caller calls `maintain`."""
    settings = daemon.rig.light
    assert settings
    check_rig(daemon.rig, daemon.profile)
    guard, hub, engine = build_guard(settings, clock), None, None
    with contextlib.ExitStack() as cleanup:
        if settings.driver == "virtual":
            hub, stlab = start_hub(settings, clock)
            cleanup.callback(hub.close)
            engine = Engine(stlab, guard)
        elif settings.driver == "stlab":
            engine = Engine(connect(settings), guard)
        if settings.driver != "stlab":
            VirtualOptics(daemon.rig, daemon.devices, hub)
        service = LightService(daemon, guard, engine, clock)
        daemon.commands.add("light_protocols", service.light_protocols, "reads")
        daemon.commands.add("light_start", service.light_start, "starts")
        daemon.commands.add("light_abort", service.light_abort, "ends", quick=True)
        daemon.status_parts["light"] = service.status
        daemon.state.on_halt(service.on_halt, service.lights.hub_is_dark)
        daemon.recordings.before_stop.append(service.before_recording_stops)
        daemon.loop.add_part(service.step)
        if isinstance(settings, SingleRun):
            cleanup.callback(lambda: settings.on_end(service.status()))
        if engine:
            cleanup.callback(_leave_dark, engine, daemon)
        yield service


def _leave_dark(engine: Engine, daemon: Daemon) -> None:
    try:
        engine.darken()
    except DeviceError as error:
        _log.error("%s", error)
        daemon.loop.faults.set("light", str(error))
    engine.close()


def _run_once(service: LightService, daemon: Daemon, plan: Plan) -> None:
    if daemon.stopping or not (daemon.recorder and daemon.loop.armed and daemon.monitor.latest):
        return
    try:
        service.start(plan)
        service.maintain()
    except (InputError, OSError) as error:
        daemon.loop.faults.set("light", str(error))
    finally:
        daemon.stop()


@contextlib.contextmanager
def attach(daemon: Daemon) -> Iterator[None]:
    """Run the light beside the daemon. A hub that is away is a fault, and is tried again."""
    settings = daemon.rig.light
    with opened(daemon, daemon.clock) as service:
        job = service.maintain
        if isinstance(settings, SingleRun):  # someone is watching, so all is checked at once
            plan = service.plan(settings.protocol)
            for warning in plan.warnings():
                _log.warning("Warning: %s", warning)
            service.maintain()
            if fault := daemon.loop.faults.active.get("light"):
                raise DeviceError(fault)
            job = functools.partial(_run_once, service, daemon, plan)
        worker = Worker("light", job, _TICK_S, last_call=False)
        worker.start()
        try:
            yield
        finally:
            while not worker.stop(0):  # again and again, as a protocol may be just starting
                service.on_halt(STOPPING)
                service.lights.watch()  # the loop has stopped, and the hub may be silent
                daemon.catch_up()
                worker.stop(_TICK_S)
