"""What the Arduino and its driver do when something goes wrong."""

import contextlib
import random
import shutil

import pytest

from hw.boards import arduino_protocol as wire
from hw.boards.arduino_flash import SOURCE, build
from hw.boards.arduino_port import Port
from hw.errors import DeviceError, SetupError
from tests.hw.arduino_rig import PWM, STAMP_S, needs_simavr, rigs

pytestmark = needs_simavr
make = pytest.fixture(rigs)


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
    rig.board.pulse(4, 0.001, 3, 0.01)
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
    rig.board.pulse(4, 0.01, 1000, 0.02)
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


@pytest.mark.parametrize("version", [1, 99])
def test_another_version_is_refused_with_the_fix(make, tmp_path, version):
    header = shutil.copytree(SOURCE, tmp_path / "source") / "protocol.h"
    header.write_text(header.read_text().replace(f"VERSION {wire.VERSION}", f"VERSION {version}"))
    rig = make(opened=False, image=build(tmp_path, header.parent))
    with pytest.raises(SetupError, match=rf"protocol {version}.*pupilbox flash --port"):
        rig.board.open()
    Port(rig.sim.port).close()  # it was released


def test_a_board_without_the_firmware_and_a_port_in_use_are_named(make):
    rig = make(opened=False, boot_s=1e6)
    with pytest.raises(DeviceError, match=r"does not answer.*pupilbox flash"):
        rig.board.open()
    with contextlib.closing(Port(rig.sim.port)), pytest.raises(DeviceError, match="in use"):
        rig.board.open()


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
