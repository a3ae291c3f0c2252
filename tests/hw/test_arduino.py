"""The real driver against the real firmware, which runs under simavr as the test's clock ticks."""

import contextlib
import random
import shutil

import pytest

from hw import arduino_protocol as wire
from hw.arduino import ArduinoBoard
from hw.arduino_flash import SOURCE, build
from hw.arduino_port import Port
from hw.board import Edge
from hw.errors import DeviceError, SetupError
from hw.sim.avr import SimulatedArduino, missing_tools

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason=missing_tools())

OUTPUTS = [2, 4, "A3", 9, 10, 12, "A0", "A1"]
INPUTS = [8, 7, "A4", "A5"]
PWM = 3
WIDTH_S = 50e-6
STAMP_S = 250e-6


class Rig:
    def __init__(self, sim, pwm):
        self.sim, self.board = sim, ArduinoBoard(sim.port, OUTPUTS, INPUTS, sim, pwm)

    def run(self, duration_s, step_s=0.02):
        """Poll as the loop would, and return the edges."""
        edges, end_s = [], self.sim.now_s() + duration_s
        while self.sim.now_s() < end_s - 1e-9:
            self.sim.sleep(min(step_s, end_s - self.sim.now_s()))
            edges += self.board.poll()
        return edges

    def raw(self, pin, width_s):
        """A pulse command that is fresh now, which the driver has not checked."""
        sent = self.board._ticks_at(self.sim.now_s())
        return wire.command(wire.PULSE, pin, sent, round(width_s * wire.TICKS_PER_S))

    def fires(self):
        before = len(self.sim.pulses(2))
        self.board.pulse(2, 0.005)
        told = [edge for edge in self.run(0.04) if edge.pin == 2]
        return len(told) == len(self.sim.pulses(2)) - before == 1


@pytest.fixture
def make(tmp_path):
    with contextlib.ExitStack() as stack:

        def make(opened=True, pwm=PWM, **settings):
            rig = Rig(stack.enter_context(SimulatedArduino(tmp_path, **settings)), pwm)
            stack.callback(rig.board.close)
            if opened:
                rig.board.open()
                rig.board.poll()
            return rig

        yield make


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
            at_s = start_s + 0.012 + 0.0005 * index
            widths_s[pin] = start_s + 0.018 - at_s + rng.uniform(0, 3e-5)
            rig.board.train(pin, widths_s[pin], 1, 1, at_s)
        storm_s, gap_s = start_s + rng.uniform(0.0172, 0.018), rng.uniform(4e-6, 3e-5)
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
    at_s = rig.sim.now_s() + 0.3
    rig.board.train(4, 0.002, 0.005, 100, at_s)
    rig.board.train(9, 0.01, 0.05, 3)
    edges = rig.run(1)
    starts_s = [began_s for began_s, _ in rig.sim.pulses(4)]
    assert starts_s == pytest.approx([at_s + 0.005 * n for n in range(100)], abs=STAMP_S)
    assert [e.time_s for e in edges if e.pin == 4] == pytest.approx(starts_s, abs=STAMP_S)
    assert [width_s for _, width_s in rig.sim.pulses(9)] == pytest.approx([0.01] * 3, abs=WIDTH_S)


def test_a_train_whose_time_has_passed_and_a_pulse_on_a_busy_pin_are_refused(make):
    rig = make()
    rig.board.train(4, 0.001, 0.01, 5, rig.sim.now_s() - 0.02)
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


def test_a_screaming_input_is_counted_and_stops_no_trigger(make, caplog):
    rig = make()
    for index in range(10_001):
        rig.sim.drive(8, index % 2 == 0, rig.sim.now_s() + 1e-5 * index)
    rig.run(0.02)
    assert rig.fires()
    assert rig.run(0.2)[-1].high
    assert rig.board.input_overruns > 0
    assert "floating" in caplog.text


def test_garbage_and_cut_or_damaged_frames_fire_nothing(make):
    rig, rng = make(), random.Random(3)
    for _ in range(40):
        rig.sim.inject(bytes(rng.choice([rng.randrange(256), *b"\xa5\xa6P\2"]) for _ in range(300)))
        rig.run(0.02)
    for place in range(14):
        for spoil in (
            lambda frame, at=place: frame[:at],
            lambda frame, at=place: frame[:at] + frame[at + 1 :],
            *(
                lambda f, at=place, bit=bit: f[:at] + bytes([f[at] ^ 1 << bit]) + f[at + 1 :]
                for bit in range(8)
            ),
        ):
            rig.sim.inject(spoil(rig.raw(2, 0.001)))
            rig.run(0.01)
    assert rig.sim.edges == []
    assert not rig.board.refused
    rig.sim.inject(rig.raw(4, 0.001)[:7] + rig.raw(2, 0.001))  # whole, such a frame does fire
    assert [edge.pin for edge in rig.run(0.02)] == [2]


def test_the_board_itself_refuses_pins_that_are_not_outputs(make):
    rig = make()
    for pin in (0, 1, 13, 8, PWM, 200):
        rig.sim.inject(rig.raw(pin, 0.001))
        rig.run(0.01)
    assert rig.sim.edges == []
    assert rig.board.refused == {"invalid": 6}


def test_a_command_held_up_in_the_line_is_dropped_not_fired_late(make):
    rig = make()
    rig.sim.delay_s = 0.006
    rig.board.pulse(2, 0.01)
    rig.board.train(4, 0.001, 0.01, 3, rig.sim.now_s())
    rig.board.set_level(1)
    assert rig.run(0.1) == rig.sim.edges == []
    assert rig.board.refused == {"late": 3}
    rig.sim.delay_s = 0.003
    rig.board.pulse(2, 0.01)
    [edge] = rig.run(0.1)
    assert edge.time_s == pytest.approx(rig.sim.pulses(2)[0][0], abs=STAMP_S)


def test_a_line_that_stays_slow_is_a_fault_and_never_becomes_normal(make):
    rig = make()
    rig.sim.delay_s = 0.03

    def keep_firing():
        for _ in range(40):
            rig.board.pulse(2, 0.001)
            rig.run(0.05)

    with pytest.raises(DeviceError, match="stopped answering in time"):
        keep_firing()
    with pytest.raises(DeviceError, match="too long to time pulses"):
        rig.board.open()
    assert rig.sim.edges == []


def test_host_silence_lowers_pulses_trains_and_pwm(make):
    rig = make()
    rig.board.pulse(2, 5)
    rig.board.train(4, 0.01, 0.02, 1000)
    rig.board.set_level(0.5)
    silent_s = rig.sim.now_s()
    rig.sim.sleep(2)
    for pin in (2, 4, PWM):
        assert not rig.sim.is_high(pin)
        assert 0.47 < sum(rig.sim.pulses(pin)[-1]) - silent_s < 0.55
    assert len(rig.board.poll()) == 1 + len(rig.sim.pulses(4))  # what did fire is told first
    with pytest.raises(DeviceError, match="heard nothing"):
        rig.board.poll()


def test_a_host_that_pauses_with_nothing_on_carries_on(make):
    rig = make()
    rig.run(1)
    rig.sim.sleep(5)
    assert rig.board.poll() == []
    assert rig.fires()


@pytest.mark.parametrize("pin", [2, PWM])
def test_an_output_on_too_long_is_lowered_though_the_host_lives(make, pin):
    rig = make()
    if pin == PWM:
        rig.board.set_level(1)
    else:
        rig.sim.inject(rig.raw(pin, 60))
    with pytest.raises(DeviceError, match="over 10 s"):
        rig.run(11, step_s=0.05)
    assert rig.sim.pulses(pin)[0][1] == pytest.approx(10.2, abs=0.04)


def test_hung_firmware_is_reset_by_the_chips_watchdog(make):
    rig = make()
    rig.board.pulse(2, 5)
    rig.run(0.02)
    rig.sim.hang()
    with pytest.raises(DeviceError, match="has reset"):
        rig.run(0.5)
    assert rig.sim.pulses(2)[0][1] < 0.3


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


def test_nothing_is_accepted_or_sent_late_while_the_board_boots(make):
    rig = make(opened=False, boot_s=2)
    start_s = rig.sim.now_s()
    with pytest.raises(DeviceError, match="not open"):
        rig.board.pulse(2, 0.01)
    rig.board.open()
    assert rig.sim.now_s() - start_s > 2
    rig.run(1)
    assert rig.sim.edges == []
    assert rig.fires()


def test_a_board_that_does_not_reset_on_opening_is_asked_and_lowered(make):
    rig = make(auto_reset=False)
    rig.board.pulse(4, 5)
    rig.run(0.02)
    rig.board.close()
    rig.sim.sleep(0.002)
    assert len(rig.sim.pulses(4)) == 1
    rig.board.open()
    assert rig.fires()


def test_another_version_is_refused_with_the_fix(make, tmp_path):
    header = shutil.copytree(SOURCE, tmp_path / "source") / "protocol.h"
    header.write_text(header.read_text().replace(f"VERSION {wire.VERSION}", "VERSION 99"))
    rig = make(opened=False, image=build(tmp_path, header.parent))
    with pytest.raises(SetupError, match=r"protocol 99.*pupilbox flash --port"):
        rig.board.open()
    Port(rig.sim.port).close()  # it was released


def test_a_board_without_the_firmware_and_a_port_in_use_are_named(make):
    rig = make(opened=False, boot_s=1e6)
    with pytest.raises(DeviceError, match=r"does not answer.*pupilbox flash"):
        rig.board.open()
    with contextlib.closing(Port(rig.sim.port)), pytest.raises(DeviceError, match="in use"):
        rig.board.open()


@pytest.mark.parametrize("drift", [0.01, -0.01])
def test_pulses_and_edges_are_true_across_the_clocks_wrap(make, drift):
    rig = make(drift=drift)
    rig.sim.connect(4, 8)
    assert rig.board._ticks_at(rig.sim.now_s()) > 0.99 * wire.WRAP
    rig.run(1)
    rig.board.pulse(2, 1)
    rig.board.train(4, 0.01, 0.02, 50)
    edges = rig.run(1.1)
    assert rig.board._ticks_at(rig.sim.now_s()) < 0.01 * wire.WRAP
    assert rig.sim.pulses(2)[0][1] == pytest.approx(1, abs=WIDTH_S)
    true_s = [edge.time_s for edge in rig.sim.edges if edge.pin == 4]
    assert len(true_s) == 100
    assert [e.time_s for e in edges if e.pin == 8] == pytest.approx(true_s, abs=STAMP_S)
    assert rig.fires()


@pytest.mark.parametrize("powered", [False, True])
def test_cable_pulled_and_plugged_in_again(make, powered):
    rig = make()
    rig.board.pulse(4, 10)
    rig.run(0.1)
    rig.sim.unplug(powered)
    for call in (lambda: rig.board.pulse(9, 0.01), rig.board.poll):
        with pytest.raises(DeviceError, match="unplugged"):
            call()
    rig.sim.sleep(0.55)
    assert not rig.sim.is_high(4)
    with pytest.raises(DeviceError, match="is not there"):
        rig.board.open()
    rig.sim.plug()
    rig.board.open()
    assert rig.fires()
    assert [edge.pin for edge in rig.sim.edges] == [4, 4, 2, 2]


@pytest.mark.parametrize(("boot_s", "told"), [(0.1, "has reset"), (2, "stopped answering")])
def test_a_reset_is_noticed_and_fires_nothing(make, boot_s, told):
    rig = make(boot_s=boot_s)
    rig.sim.reset()
    rig.board.pulse(2, 0.01)
    with pytest.raises(DeviceError, match=told):
        rig.run(1.2)
    with pytest.raises(DeviceError, match=told):
        rig.board.pulse(2, 0.01)
    rig.board.open()
    assert rig.sim.edges == []
    assert rig.fires()


def test_a_lost_report_is_a_fault(make):
    rig = make()
    rig.run(0.05)
    rig.sim.lose_reports(3)
    rig.board.pulse(2, 0.001)
    with pytest.raises(DeviceError, match="may be unlogged"):
        rig.run(0.3)


def test_requests_beyond_the_limits_are_refused(make):
    rig = make()
    for call, told in [
        (lambda: rig.board.pulse(5, 0.01), "not one of the outputs"),
        (lambda: rig.board.pulse(2, 11), "cannot last"),
        (lambda: rig.board.pulse(2, float("nan")), "cannot last"),
        (lambda: rig.board.train(2, 0.01, 0.01, 2), "period"),
        (lambda: rig.board.train(2, 0.001, 0.01, 0), "1 to 65535"),
        (lambda: rig.board.train(2, 0.001, 0.01, 2, rig.sim.now_s() + 601), "within 600 s"),
        (lambda: rig.board.set_level(1.1), "0 to 1"),
    ]:
        with pytest.raises(SetupError, match=told):
            call()
    assert rig.run(0.1) == rig.sim.edges == []
