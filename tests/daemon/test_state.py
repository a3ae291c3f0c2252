"""One owner of the state: late, overtaken and racing commands, and each guard of an output."""

import threading
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.daemon.commands import StaleError
from appliance.daemon.state import STOPPING, StartingError
from appliance.vision.observation import Observation
from tests.daemon.rigs import EAGER, rises_s, wave_daemon
from tests.fakes.clock import SimulatedClock
from tests.support import read_recording, wait_until


class Log(list):
    """A listener that keeps the events."""

    on_event = list.append

    def on_sample(self, observation):
        pass

    def switches(self):
        return [event.kind for event in self if event.kind in ("armed", "disarmed")]


@pytest.fixture
def log():
    return Log()


@pytest.fixture
def daemon(clock, tmp_path, log):
    daemon = wave_daemon(clock, storage={"folder": tmp_path})
    daemon.listen(log)
    daemon.open()
    yield daemon
    daemon.close()


def call(daemon, command, seen_s=None, **arguments):
    daemon.clock.sleep(0.01)
    return daemon.commands.call(command, arguments, seen_s=seen_s)


def offer_a_peak(daemon, meanwhile=lambda: None):
    """Have the gate accept a peak, and let something happen before the loop fires it."""

    def step(sample, now):
        meanwhile()
        return [Event(sample.time_s, "peak", True, "", "peak", sample.time_s)]

    daemon.loop.decider.step = step
    daemon.loop.handle(Observation(Sample(daemon.clock.now_s(), 50)))


@pytest.mark.parametrize("overtaker", ["disarm", "record_stop"])
@pytest.mark.parametrize(("late", "arguments"), [("arm", {}), ("fire", {"output": "peak"})])
def test_a_delayed_click_cannot_undo_a_disarm_from_elsewhere(daemon, overtaker, late, arguments):
    call(daemon, "record_start")
    seen_s = daemon.clock.now_s()
    call(daemon, overtaker)
    with pytest.raises(StaleError, match="disarmed just after"):
        call(daemon, late, seen_s, **arguments)
    assert not daemon.state.armed
    assert call(daemon, "arm", daemon.clock.now_s()) == {"armed": True}


def test_a_delayed_stop_leaves_the_next_recording_alone(daemon):
    call(daemon, "record_start")
    seen_s = daemon.clock.now_s()
    call(daemon, "record_stop", seen_s)
    call(daemon, "record_start")
    call(daemon, "arm")
    with pytest.raises(StaleError, match="earlier recording"):
        call(daemon, "record_stop", seen_s)
    assert daemon.state.armed
    assert daemon.recorder


@pytest.mark.parametrize("first", ["arm", "disarm"])
def test_the_log_ends_as_the_box_does_when_two_threads_race(daemon, log, clock, first):
    """The first thread is held between its look at the state and its row in the log."""
    daemon.loop.set_armed(first == "disarm")
    other = threading.Thread(
        target=daemon.commands.call, args=("arm" if first == "disarm" else "disarm", {})
    )
    post = daemon.state._post

    def held_post(event):
        if other.ident is None:
            other.start()
            other.join(0.1)  # long enough for it to overtake, if nothing stops it
        post(event)

    daemon.state._post = held_post
    call(daemon, first)
    other.join()
    daemon.catch_up()
    assert daemon.state.armed == (first == "disarm")
    assert log.switches()[-1] == ("armed" if daemon.state.armed else "disarmed")


@given(st.lists(st.sampled_from(["arm", "disarm", "fail", "mend", "stop"]), max_size=12))
def test_the_log_follows_the_state_through_any_story(story):
    daemon, log = wave_daemon(SimulatedClock()), Log()
    daemon.listen(log)
    state, armed, bars = daemon.state, False, set()
    for step in story:
        if step == "arm":
            state.arm("")
        elif step == "mend":
            daemon.loop.faults.clear("recording")
        elif step == "fail":
            daemon.recordings._failed("The disk is full.")
        else:
            state.stop() if step == "stop" else None
            state.disarm("")
        bars = bars - {"fail"} if step == "mend" else bars | {step} & {"fail", "stop"}
        armed = not bars if step == "arm" else armed and step == "mend"
        daemon.catch_up()
        assert state.armed == armed == (log.switches()[-1:] == ["armed"])


def test_a_failed_recording_bars_triggers_before_the_disarm_that_follows(daemon):
    call(daemon, "arm")
    daemon.loop.faults.set("recording", "The disk is full.")
    assert not daemon.state.armed


def test_nothing_starts_once_a_timed_run_has_closed(daemon, tmp_path):
    daemon.run(0.1)
    daemon.close()
    for command in ("record_start", "arm"):
        with pytest.raises(InputError, match="stopping"):
            call(daemon, command)
    with pytest.raises(InputError, match="stopping"):  # as one that had passed the table by then
        daemon.start_recording(tmp_path / "late")
    assert (daemon.recorder, list(tmp_path.iterdir())) == (None, [])
    assert call(daemon, "disarm") == {"armed": False}


def test_while_starting_only_a_disarm_is_taken_and_it_holds(clock, tmp_path):
    daemon = wave_daemon(clock, start_armed=True)
    for command in ("arm", "record_start", "record_stop", "fire", "mark"):
        with pytest.raises(StartingError):
            call(daemon, command)
    call(daemon, "disarm")
    daemon.open(record_to=tmp_path)
    daemon.run(3)
    daemon.close()
    assert len(rises_s(daemon)) == 0
    assert "disarmed" in set(read_recording(tmp_path)[2].reason)


def test_a_stop_that_meets_a_starting_recording_also_disarms(daemon):
    call(daemon, "arm")
    stop = threading.Thread(target=call, args=(daemon, "record_stop"))
    with daemon.recordings.lock:
        stop.start()
        stop.join(0.1)  # it has found no recording, and waits for the lock
        call(daemon, "record_start")
    stop.join()
    assert not daemon.state.in_use


def test_every_disarm_ends_everything_even_if_one_part_fails(daemon):
    heard = []
    daemon.state.on_halt(lambda why: 1 / 0)
    daemon.state.on_halt(heard.append)
    call(daemon, "disarm")  # though it was not armed: a test pulse may be under way
    call(daemon, "record_start")
    call(daemon, "record_stop")
    daemon.close()
    assert heard == ["command", "the recording stopped", STOPPING]
    assert "may not have ended" in daemon.status()["warnings"][-1]


@pytest.mark.parametrize(
    ("meanwhile", "reason"),
    [
        (lambda daemon: None, ""),
        (lambda daemon: daemon.state.disarm("command"), "disarmed"),
        (lambda daemon: daemon.clock.sleep(EAGER.gate.max_delay_ms / 1000 + 0.001), "late"),
    ],
)
def test_what_happens_between_the_gate_and_the_write_counts(daemon, log, meanwhile, reason):
    call(daemon, "arm")
    offer_a_peak(daemon, lambda: meanwhile(daemon))
    assert [event.reason for event in log if event.kind == "peak"] == [reason]
    assert len(rises_s(daemon)) == (reason == "")


def test_no_trigger_is_written_after_a_disarm_has_returned(daemon):
    call(daemon, "arm")
    disarm = threading.Thread(target=daemon.state.disarm, args=["command"])
    fire, returned = daemon.loop.outputs.fire, []

    def slow_fire(*arguments, **named):
        disarm.start()
        disarm.join(0.1)
        returned.append(not disarm.is_alive())
        return fire(*arguments, **named)

    daemon.loop.outputs.fire = slow_fire
    offer_a_peak(daemon)
    wait_until(lambda: not daemon.state.armed)
    assert returned == [False]


def test_a_pulse_that_waits_for_the_loop_is_dropped_by_a_disarm(daemon):
    done = daemon.loop.request_pulse("peak", 10, "test")
    daemon.state.disarm("command")
    daemon.loop.turn()
    assert (done.result().reason, len(rises_s(daemon))) == ("disarmed", 0)


def test_a_part_runs_on_every_turn_and_its_events_reach_the_listeners(daemon, log):
    note = Event(0, "marker")
    daemon.loop.add_part(lambda sample, now_s: [replace(note, frame=sample and sample.frame)])
    daemon.loop.handle(None)
    daemon.loop.turn()
    assert [event.frame for event in log if event.kind == "marker"] == [None, 1]


def test_an_arm_input_goes_through_the_table_and_its_refusal_is_logged(clock, log):
    daemon = wave_daemon(clock, inputs={"go": {"pin": 9, "role": "arm"}})
    daemon.listen(log)
    daemon.open()
    daemon.loop.faults.set("recording", "The disk is full.")
    daemon.devices.virtual_lines.drive(9, True, clock.now_s() + 0.1)
    daemon.run(0.5)
    daemon.close()
    assert log.switches() == []
    (warning,) = [event.detail for event in log if event.reason == "inputs"]
    assert "input go was refused. The box cannot be armed. The disk" in warning
