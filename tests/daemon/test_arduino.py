"""The daemon on the real driver and the real firmware, under simavr."""

import numpy as np
import pytest

from appliance.box.boards import build_board
from appliance.config.rig import Rig
from appliance.core.errors import InputError
from appliance.core.events import PHASES
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import Devices
from appliance.tasks.latency import LatencyTest, Wiring, summarise
from tests.daemon.rigs import EAGER, Wave, triggers
from tests.fakes.avr import SimulatedArduino, missing_tools
from tests.support import armed, read_recording

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason=missing_tools())


@pytest.fixture
def sim(tmp_path):
    with SimulatedArduino(tmp_path, boot_s=0.1, drift=0.002) as board:
        yield board


def box(sim, profile=EAGER, feedback_pin=None, **sections):
    rig = Rig.model_validate(
        {
            "board": {"driver": "arduino", "port": sim.port, "feedback_pin": feedback_pin},
            "outputs": dict.fromkeys(PHASES, 2) | {"cam": 4},
            **sections,
        }
    )
    return Daemon(profile, rig, Devices(Wave(sim), build_board(rig, sim)[0]), sim)


def assert_rows_are_the_pulses(sim, daemon, rows, pin=2):
    began_s = [began_s - daemon.origin_s for began_s, _ in sim.pulses(pin)]
    assert len(began_s) > 1
    assert list(rows.time_s) == pytest.approx(began_s, abs=0.001)


def test_rows_have_the_boards_own_times(sim, tmp_path):
    daemon = box(sim, inputs={"lick": {"pin": 8}}, sync={"frame": {"output": "cam"}})
    with armed(daemon, tmp_path):
        sim.drive(8, True, daemon.origin_s + 1.2345)
        daemon.run(3)
    events = read_recording(tmp_path)[2]
    assert_rows_are_the_pulses(sim, daemon, triggers(events))
    assert_rows_are_the_pulses(sim, daemon, events.query("kind == 'frame'"), 4)
    assert_rows_are_the_pulses(sim, daemon, events.query("kind == 'pulse' and output == 'cam'"), 4)
    assert list(events.query("kind == 'marker'").time_s) == pytest.approx([1.2345], abs=0.001)
    assert daemon.monitor.fired.total() == len(triggers(events))


def test_a_pulse_that_the_board_refused_is_not_logged_as_fired(sim, tmp_path):
    with armed(box(sim), tmp_path) as daemon:
        daemon.run(2.5)
        sent = daemon.monitor.fired.total()
        sim.delay_s = 0.03
        while daemon.monitor.fired.total() == sent:
            daemon.loop.turn()
        sim.sleep(0.02)
        sim.delay_s = 0
        daemon.run(4.5)
    events = read_recording(tmp_path)[2]
    assert_rows_are_the_pulses(sim, daemon, triggers(events))
    assert list(events.accepted[events.reason == "unconfirmed"]) == [0, 0]  # the event, its pulse
    assert daemon.status()["refused"]["unconfirmed"] == 1
    assert daemon.monitor.fired.total() == len(triggers(events))


def test_a_recording_stopped_on_a_running_box_waits_for_its_last_pulse(sim, tmp_path):
    daemon = box(sim, sync={"frame": {"output": "cam"}})
    with armed(daemon, tmp_path):
        daemon.run(1)
        daemon.catch_up = daemon.loop.turn  # the loop goes on, as it would on its own thread
        daemon.commands.call("record_stop", {})
    _, samples, events = read_recording(tmp_path)
    frames = events.query("kind == 'frame'")
    assert list(frames.frame) == list(samples.frame)
    assert frames.accepted.all()


def test_each_spell_of_lost_edges_is_in_the_recording(sim, tmp_path):
    with armed(box(sim, inputs={"lick": {"pin": 8}}), tmp_path) as daemon:
        for until_s in (5.5, 6):
            for index in range(2000):
                sim.drive(8, index % 2 == 0, sim.now_s() + 1e-5 * index)
            daemon.run(until_s)
    told = read_recording(tmp_path)[2].query("reason == 'inputs'")
    assert list(told.kind) == ["warning", "recovered", "warning"]
    assert "floating" in told.detail.iloc[0]


def test_with_the_cable_pulled_nothing_fires_and_nothing_is_sent_late(sim, tmp_path):
    def run(duration_s):
        end_s = sim.now_s() + duration_s
        while sim.now_s() < end_s:
            daemon.loop.turn()
            daemon.loop.outputs.reopener.wait()

    with armed(box(sim), tmp_path) as daemon:
        run(2)
        daemon.loop.request_pulse("cam", 10_000, "test")
        run(0.1)
        assert sim.is_high(4)
        sim.unplug(powered=True)
        run(2.5)
        assert not sim.is_high(4)
        with pytest.raises(InputError, match="Plug the board in"):
            daemon.commands.call("arm", {})
        sim.plug()
        run(4.5)
    events = read_recording(tmp_path)[2]
    fired = triggers(events)
    assert_rows_are_the_pulses(sim, daemon, fired)
    lost_s, *_, back_s = events.time_s[events.reason == "board"]
    assert "no board" in set(events.reason)
    assert not fired.time_s.between(lost_s, back_s).any()
    assert fired.time_s.max() > back_s
    assert np.max(fired.delay_ms) < 5


def test_feedback_follows_the_pupil_and_is_low_when_disarmed_or_blind(sim, tmp_path):
    def duty(at_s):
        daemon.run(at_s + 0.05)
        begin_s = daemon.origin_s + at_s
        on_s = [width_s for rose_s, width_s in sim.pulses(6) if rose_s > begin_s]
        return sum(on_s) / (sim.now_s() - begin_s) if on_s else float(sim.is_high(6))

    with armed(box(sim, feedback_pin=6), tmp_path) as daemon:
        assert duty(1) == 0  # too early for a percentile
        assert duty(4.5) > 0.8  # the wave's top
        assert duty(4.5) == pytest.approx(daemon.status()["level"], abs=0.1)
        assert 0 < duty(5.25) < 0.5
        daemon.loop.set_armed(False)
        assert duty(6.3) == 0
        daemon.loop.set_armed(True)
        assert duty(6.5) > 0.8
        daemon.devices.source.read = sim.sleep
        assert duty(6.75) == 0


def test_latency_uses_the_boards_stamps_for_the_led_and_the_wire(sim):
    def picture(number):
        seen_s = source.began_s + number / source.fps - 0.02
        lit = sum(edge.pin == 4 and edge.time_s <= seen_s for edge in sim.edges) % 2
        return np.full((8, 8), 200 * lit, np.uint8)

    source, board = Wave(sim, picture=picture), box(sim, inputs={"back": {"pin": 8}}).devices.board
    sim.connect(2, 8)
    test = LatencyTest(EAGER, Devices(source, board), Wiring(4, (2, 8)), sim)
    result = summarise(list(test.trials(15)), test.period_s)
    assert result["missed"] == 0
    assert result["camera_delay_ms"] == pytest.approx(20, abs=1.5)
    assert 0 < result["stages"]["output"]["median_ms"] < 3


def test_100_pulses_of_50_microseconds_give_100_markers(sim, tmp_path):
    times_s = [0.1 + 0.0123 * index for index in range(100)]
    with armed(box(sim, inputs={"scanner": {"pin": 8}}), tmp_path) as daemon:
        for time_s in times_s:
            sim.drive(8, True, daemon.origin_s + time_s)
            sim.drive(8, False, daemon.origin_s + time_s + 50e-6)
        daemon.loop.request_pulse("cam", 1, "test", count=250, period_ms=5)
        daemon.run(1.5)
    events = read_recording(tmp_path)[2]
    assert list(events.time_s[events.kind == "marker"]) == pytest.approx(times_s, abs=0.001)


@pytest.mark.parametrize("how", ["disarm", "stall", "close"])
def test_a_train_that_is_cut_has_its_true_length(sim, tmp_path, how):
    with armed(box(sim), tmp_path) as daemon:
        daemon.loop.request_pulse("cam", 20, "test", count=100, period_ms=50)
        daemon.run(0.3)
        last_s = sim.now_s() + (0.55 if how == "stall" else 0.001)
        if how != "close":
            daemon.commands.call("disarm", {}) if how == "disarm" else sim.sleep(3)
            daemon.loop.turn()
            daemon.loop.turn()
    [row], pulses = read_recording(tmp_path)[2].query("kind == 'test'").itertuples(), sim.pulses(4)
    assert not sim.is_high(4)
    assert sum(pulses[-1]) < last_s
    assert (row.accepted, row.reason) == (1, "cut")
    assert row.detail.startswith(f"cut after {len(pulses)} of 100 pulses")
    assert row.duration_s == pytest.approx(sum(pulses[-1]) - pulses[0][0], abs=1e-4)


def test_a_code_sets_its_pins_lowest_bit_first(sim, tmp_path):
    outputs = dict.fromkeys(PHASES, 2) | {"eeg": [5, 6, 7, 8, 9, "A0", "A1", "A2"]}
    with armed(box(sim, outputs=outputs), tmp_path) as daemon:
        daemon.loop.request_pulse("eeg", 10, "test", code=0b10001010)
        daemon.run(0.1)
    assert {edge.pin for edge in sim.edges} == {6, 8, 16}
    [row] = read_recording(tmp_path)[2].query("kind == 'test'").itertuples()
    assert (row.code, row.duration_s) == (138, pytest.approx(0.01, abs=5e-5))
