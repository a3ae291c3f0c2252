"""Conditions that keep an output off, each on its own, so that none hides the loss of another."""

import contextlib
import threading

import pytest

from appliance.core.errors import InputError
from appliance.core.events import Sample
from appliance.vision.measurement import Measurement
from appliance.vision.observation import Observation
from hw.boards.board import Edge
from tests.daemon.rigs import rises_s, wave_daemon

ARM = {"go": {"pin": 9, "role": "arm"}}
INHIBIT = {"stop": {"pin": 9, "role": "inhibit"}}


def hear(daemon, *edges):
    """Give the inputs these levels of pin 9, each at a time from now, and then let no time pass."""
    now_s = daemon.clock.now_s()
    heard = [Edge(9, high, now_s + after_s) for high, after_s in edges]
    daemon.loop.inputs.update(heard, now_s)


def conditions(daemon):
    seen = []
    daemon.loop.decider.step = lambda sample, now: seen.append(now) or []
    daemon.loop._decide(Sample(daemon.clock.now_s(), 50))
    return seen[0]


@pytest.fixture
def opened(clock):
    with contextlib.ExitStack() as stack:

        def opened(may_arm=True, **sections):
            daemon = stack.enter_context(contextlib.closing(wave_daemon(clock, **sections)))
            daemon.open(may_arm=may_arm)
            return daemon

        yield opened


def test_an_arm_input_bars_triggers_from_its_first_falling_edge(opened):
    daemon = opened(inputs=ARM)
    hear(daemon, (True, -1))
    assert conditions(daemon).armed
    hear(daemon, (False, 0))
    assert (daemon.state.armed, conditions(daemon).armed) == (True, False)


def test_an_arm_input_that_bounces_once_it_has_held_still_arms(opened):
    daemon = opened(inputs=ARM)
    hear(daemon, (False, -2), (True, -1), (False, -0.5), (True, -0.4999))
    assert daemon.state.armed


def test_an_inhibit_whose_level_is_unknown_is_on(opened):
    daemon = opened(inputs=INHIBIT)
    assert conditions(daemon).inhibited
    hear(daemon, (False, -1))
    assert not conditions(daemon).inhibited


@pytest.mark.parametrize("trouble", ["", "inhibited", "blink", "settings changed"])
def test_the_feedback_level_is_low_whenever_a_trigger_would_be_refused(opened, trouble):
    daemon, levels = opened(inputs=INHIBIT, start_armed=True), []
    daemon.run(4.5)
    loop, now_s = daemon.loop, daemon.clock.now_s()
    loop.outputs.set_level = levels.append
    hear(daemon, (trouble == "inhibited", 0))
    loop.settling.watch(Observation(Sample(now_s, None), Measurement(trouble)))
    loop._feed_back(Sample(now_s, None if trouble == "blink" else 50))
    assert (levels[0] > 0) == (trouble == "")


def test_a_pulse_whose_sender_gave_up_is_not_fired(opened):
    daemon = opened()
    assert daemon.loop.request_pulse("peak", 10, "test").cancel()
    daemon.run(0.2)
    assert len(rises_s(daemon)) == 0


def test_a_board_that_is_not_ready_bars_arming_and_pulses(opened):
    daemon = opened()
    daemon.loop.outputs.connected = False
    with pytest.raises(InputError, match="until its board is ready"):
        daemon.commands.call("arm", {})
    done = daemon.loop.request_pulse("peak", 10, "test")
    daemon.loop.fire_requested()
    assert done.result(0).reason == "no board"


def test_start_armed_does_not_arm_after_a_reload(opened):
    assert not opened(may_arm=False, start_armed=True).state.armed


@pytest.mark.parametrize("by_command", [False, True])
def test_arming_is_one_step_that_no_disarm_can_split(opened, by_command):
    """A disarm comes after the checks. It must wait, and so end with the box disarmed."""
    daemon = opened()
    state = daemon.state
    disarm = threading.Thread(target=state.disarm, args=["command"])
    name = "arm" if by_command else "_post"
    step = getattr(state, name)

    def held(argument):
        if disarm.ident is None:
            disarm.start()
            disarm.join(0.1)  # long enough for it to overtake, if nothing stops it
        step(argument)

    setattr(state, name, held)
    daemon.commands.call("arm", {}) if by_command else state.arm("start_armed")
    disarm.join()
    assert not state.armed
