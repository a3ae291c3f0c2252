"""The Arduino's timing."""

import random

import numpy as np
import pytest

from hw.boards import arduino_protocol as wire
from hw.boards.board import Edge
from hw.errors import SetupError
from tests.hw.arduino_rig import INPUTS, OUTPUTS, STAMP_S, WIDTH_S, needs_simavr, rigs

pytestmark = needs_simavr
make = pytest.fixture(rigs)


@pytest.mark.parametrize("drift", [0, 0.005, -0.005])
def test_widths_and_reported_starts_are_true(make, drift):
    rig = make(drift=drift)
    rig.run(3)
    for pin, width_s in zip(OUTPUTS, [1e-4, 5e-4, 1e-3, 0.01, 0.032768, 0.1, 1, 10], strict=True):
        asked_s = rig.sim.now_s()
        rig.board.pulse(pin, width_s)
        [edge] = rig.run(width_s + 0.01, step_s=0.05)
        [(began_s, true_s)] = rig.sim.pulses(pin)
        assert true_s == pytest.approx(width_s, abs=WIDTH_S)
        assert 0 < began_s - asked_s < 0.001
        assert edge == Edge(pin, True, pytest.approx(began_s, abs=STAMP_S))


def test_widths_hold_when_all_outputs_end_together_in_a_storm_of_input_edges(make):
    rig, rng = make(), random.Random(1)
    rig.run(3)
    for _ in range(25):
        start_s, widths_s = rig.sim.now_s(), {}
        for index, pin in enumerate(OUTPUTS):
            at_s = start_s + 0.001 * index
            widths_s[pin] = start_s + 0.018 - at_s + rng.uniform(0, 3e-5)
            rig.board.pulse(pin, widths_s[pin])
            rig.sim.sleep(0.001)
        storm_s, gap_s = start_s + rng.uniform(0.0178, 0.0187), rng.uniform(4e-6, 3e-5)
        for index in range(200):
            rig.sim.drive(INPUTS[index % 4], index % 8 < 4, storm_s + gap_s * index)
        rig.run(0.05)
        for pin, width_s in widths_s.items():
            began_s, true_s = rig.sim.pulses(pin)[-1]
            assert began_s > start_s
            assert true_s == pytest.approx(width_s, abs=WIDTH_S)


def test_a_train_keeps_its_period_and_each_pulse_is_reported(make):
    rig = make(drift=0.003)
    rig.run(2)
    rig.board.pulse(4, 0.002, 100, 0.005)
    rig.board.pulse(9, 0.01, 3, 0.05)
    edges = rig.run(1)
    starts_s = [began_s for began_s, _ in rig.sim.pulses(4)]
    at_s = starts_s[0]
    assert starts_s == pytest.approx([at_s + 0.005 * n for n in range(100)], abs=STAMP_S)
    assert [e.time_s for e in edges if e.pin == 4] == pytest.approx(starts_s, abs=STAMP_S)
    assert [width_s for _, width_s in rig.sim.pulses(9)] == pytest.approx([0.01] * 3, abs=WIDTH_S)


def test_a_train_whose_time_has_passed_and_a_pulse_on_a_busy_pin_are_refused(make):
    rig = make()
    rig.sim.delay_s = 0.02
    rig.board.pulse(4, 0.001, 5, 0.01)
    rig.run(0.04)
    rig.sim.delay_s = 0
    rig.board.pulse(2, 0.02)
    rig.board.pulse(2, 0.05)
    assert [edge.pin for edge in rig.run(0.2)] == [2]
    assert len(rig.sim.edges) == 2
    assert rig.sim.pulses(2)[0][1] == pytest.approx(0.02, abs=WIDTH_S)
    assert rig.board.refused == {"late": 1, "busy": 1}


def test_the_first_poll_gives_levels_and_later_ones_every_edge(make):
    rig, rng = make(opened=False, drift=-0.002), random.Random(2)
    rig.sim.drive("A4", True)
    rig.board.open()
    levels = {edge.pin: edge.high for edge in rig.board.poll()}
    assert levels == {8: False, 7: False, "A4": True, "A5": False}
    true, at_s = [], rig.sim.now_s()
    for _ in range(1500):  # 3000 a second, some of them a bounce apart
        pin, at_s = rng.choice(INPUTS), at_s + rng.uniform(3e-5, 6.3e-4)
        levels[pin] = not levels[pin]
        rig.sim.drive(pin, levels[pin], at_s)
        true.append(Edge(pin, levels[pin], pytest.approx(at_s, abs=STAMP_S)))
    assert rig.run(0.6) == true
    assert rig.board.input_overruns == 0


def test_a_screaming_input_is_counted_and_stops_no_trigger(make):
    rig = make()
    for index in range(10_001):
        rig.sim.drive(8, index % 2 == 0, rig.sim.now_s() + 1e-5 * index)
    rig.run(0.02)
    assert rig.fires()
    assert rig.run(0.2)[-1].high
    assert rig.board.input_overruns > 0


def test_a_jittery_line_keeps_the_map_true_from_the_start(make, monkeypatch):
    rig, rng = make(opened=False, drift=0.004), random.Random(4)
    sleep = rig.sim.sleep

    def jittery(duration_s):  # USB frames, and one hold-up in ten
        rig.sim.delay_s = rng.uniform(0, 0.001) + 0.02 * (rng.random() < 0.1)
        sleep(duration_s)

    monkeypatch.setattr(rig.sim, "sleep", jittery)
    rig.board.open()
    told_s = []
    for _ in range(150):
        rig.board.pulse(2, 0.01)
        told_s += [edge.time_s for edge in rig.run(0.06) if edge.pin == 2]
    starts_s, widths_s = zip(*rig.sim.pulses(2), strict=True)
    assert 120 < len(starts_s) == 150 - rig.board.refused["late"] < 150
    assert told_s == pytest.approx(starts_s, abs=0.001)
    assert widths_s == pytest.approx([0.01] * len(widths_s), abs=WIDTH_S)


def test_a_line_that_is_unsteady_while_opening_gives_no_false_drift(make, monkeypatch):
    rig, rng = make(opened=False, boot_s=0.1), random.Random(5)
    sleep, start_s = rig.sim.sleep, rig.sim.now_s()

    def easing(duration_s):
        left_s = max(0, 0.8 - (rig.sim.now_s() - start_s))
        rig.sim.delay_s = left_s * rng.uniform(0.01, 0.03)
        sleep(duration_s)

    monkeypatch.setattr(rig.sim, "sleep", easing)
    rig.board.open()
    rig.run(0.2)
    rig.board.pulse(2, 0.1)
    [edge] = rig.run(0.2)
    [(began_s, width_s)] = rig.sim.pulses(2)
    assert edge.time_s == pytest.approx(began_s, abs=STAMP_S)
    assert width_s == pytest.approx(0.1, abs=WIDTH_S)


def test_pings_that_always_queue_behind_pulses_do_not_shift_the_map(make):
    rig = make()
    for _ in range(240):
        rig.board.pulse(2, 0.001)
        rig.board.pulse(4, 0.001)
        edges = rig.board.poll()
        rig.sim.sleep(0.05)
    assert edges[0].time_s == pytest.approx(rig.sim.pulses(2)[-2][0], abs=STAMP_S)


@pytest.mark.parametrize("pin", wire.PWM_PINS)
def test_pwm_duty_follows_the_level(make, pin):
    rig = make(pwm=pin)
    for level in (0.1, 0.5, 1, 0.9, 0):
        rig.board.set_level(level)
        rig.run(0.02)
        if level in (0, 1):
            assert rig.sim.is_high(pin) == level
            assert rig.sim.edges[-1].time_s < rig.sim.now_s() - 0.018
        else:
            (first_s, width_s), (second_s, _) = rig.sim.pulses(pin)[-2:]
            assert second_s - first_s == pytest.approx(128e-6, abs=1e-6)
            assert width_s / 128e-6 == pytest.approx(level, abs=0.01)


@pytest.mark.parametrize("drift", [0.01, -0.01])
def test_pulses_and_edges_are_true_across_the_clocks_wrap(make, drift):
    rig = make(drift=drift)
    rig.sim.connect(4, 8)
    assert rig.board._ticks_at(rig.sim.now_s()) > 0.99 * wire.WRAP
    rig.run(1)
    rig.board.pulse(2, 1)
    rig.board.pulse(4, 0.01, 50, 0.02)
    edges = rig.run(1.1)
    assert rig.board._ticks_at(rig.sim.now_s()) < 0.01 * wire.WRAP
    assert rig.sim.pulses(2)[0][1] == pytest.approx(1, abs=WIDTH_S)
    true_s = [edge.time_s for edge in rig.sim.edges if edge.pin == 4]
    assert len(true_s) == 100
    assert [e.time_s for e in edges if e.pin == 8] == pytest.approx(true_s, abs=STAMP_S)
    assert rig.fires()


def test_requests_beyond_the_limits_are_refused(make):
    rig = make()
    for call, told in [
        (lambda: rig.board.pulse(5, 0.01), "not one of the outputs"),
        (lambda: rig.board.pulse(2, 11), "cannot last"),
        (lambda: rig.board.pulse(2, float("nan")), "cannot last"),
        (lambda: rig.board.pulse(2, 0.01, 2, 0.01), "period"),
        (lambda: rig.board.pulse(2, 0.001, 0, 0.01), "1 to 65535"),
        (lambda: rig.board.pulse(2, 0.001, 2, 601), "to 600 s"),
        (lambda: rig.board.set_level(1.1), "0 to 1"),
    ]:
        with pytest.raises(SetupError, match=told):
            call()
    assert rig.run(0.1) == rig.sim.edges == []


def edge_errors_s(rig, pin, width_s, count, period_s):
    """Return how far each edge of a pin's last train was from its place."""
    pulses = rig.sim.pulses(pin)[-count:]
    assert len(pulses) == count
    rises_s = np.array([began_s for began_s, _ in pulses])
    plan_s = rises_s[0] + period_s * np.arange(count)
    return np.abs([rises_s - plan_s, np.sum(pulses, axis=1) - plan_s - width_s])


@pytest.mark.parametrize("drift", [0, 0.005, -0.005])
def test_every_edge_of_a_train_is_right_while_the_board_is_busy(make, drift):
    rig, rng = make(drift=drift), random.Random(6)
    rig.run(3)
    at_s = rig.sim.now_s()
    for index in range(2000):
        rig.sim.drive(8, index % 2 == 0, at_s := at_s + rng.uniform(5e-5, 1e-3))
    rig.board.pulse(2, 0.005, 20, 0.05)
    rig.board.pulse((9, "A0"), 0.001, 100, 0.01)
    for _ in range(200):
        rig.board.pulse(4, 0.0005)  # as frame pulses would
        rig.run(0.005)
    rig.run(0.02)
    assert edge_errors_s(rig, 2, 0.005, 20, 0.05).max() < WIDTH_S
    assert edge_errors_s(rig, "A0", 0.001, 100, 0.01).max() < WIDTH_S
    [end] = [end for end in rig.board.ended() if end.pin == 2]
    assert (end.pulses, end.cut) == (20, False)
    assert end.duration_s == pytest.approx(0.955, abs=WIDTH_S)


def test_a_group_on_three_ports_moves_within_a_microsecond(make):
    rig = make()
    rig.board.pulse(tuple(OUTPUTS), 0.01)
    rig.board.pulse(9, 0.01)
    rig.run(0.05)
    for high in (True, False):
        times_s = [edge.time_s for edge in rig.sim.edges if edge.high == high]
        assert len(times_s) == len(OUTPUTS)
        assert max(times_s) - min(times_s) < 1e-6
    assert rig.board.refused == {"busy": 1}


@pytest.mark.parametrize("after_s", [0.11, 0.14], ids=["high", "between pulses"])
def test_a_cut_ends_one_train_at_once_and_says_how_long_it_ran(make, after_s):
    rig = make(drift=0.003)
    rig.board.pulse(2, 0.02, 100, 0.05)
    rig.board.pulse(4, 0.3)
    rig.run(after_s)
    cut_s = rig.sim.now_s()
    rig.board.cut(2)
    rig.run(0.3)
    cut, whole = rig.board.ended()
    pulses = rig.sim.pulses(2)
    assert sum(pulses[-1]) < cut_s + 0.001
    assert (cut.pin, cut.pulses, cut.cut, whole.cut, len(pulses)) == (2, 3, True, False, 3)
    assert cut.duration_s == pytest.approx(sum(pulses[-1]) - pulses[0][0], abs=WIDTH_S)
    assert rig.sim.pulses(4)[0][1] == pytest.approx(0.3, abs=WIDTH_S)
    assert rig.fires()
