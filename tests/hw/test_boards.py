import sys

import pytest
from gpiod import _ext

from hw.board import TimedLines
from hw.clock import MonotonicClock
from hw.errors import DeviceError, SetupError
from hw.gpiod_lines import GpiodLines
from hw.rpi_lines import RpiLines
from hw.sim.board import VirtualLines
from hw.sim.gpio import SimulatedChip, SimulatedRpiGpio, gpiod_extension
from tests.support import wait_until


@pytest.fixture
def plug(monkeypatch, tmp_path):
    def chips(by_number):
        for name, part in gpiod_extension(tmp_path, by_number, _ext.DIRECTION_OUTPUT).items():
            monkeypatch.setattr(_ext, name, part)
        return tmp_path

    return chips


@pytest.fixture(params=["gpiod", "rpi-gpio"])
def wired(request, clock, plug, monkeypatch):
    """Each real driver, and the lines behind it. Line 17 was left high by a crash."""
    lines = VirtualLines(clock)
    lines.set(17, True)
    monkeypatch.setitem(sys.modules, "RPi.GPIO", SimulatedRpiGpio(lines))
    dev = plug({0: SimulatedChip("pinctrl-bcm2711", lines)})
    driver = GpiodLines(None, [17, 27], dev) if request.param == "gpiod" else RpiLines([17, 27])
    board = TimedLines(driver, clock)
    board.open()
    yield board, lines
    board.close()


def test_outputs_start_low(wired):
    assert not wired[1].high


def test_pulses_return_at_once_and_each_has_its_own_width(wired, clock):
    board, lines = wired
    began_s = clock.now_s()
    board.pulse(17, 30)
    board.pulse(27, 10)
    assert (clock.now_s(), lines.high) == (began_s, {17, 27})
    for step_s, high in [(9, {17, 27}), (1, {17}), (20, set())]:
        clock.sleep(step_s)
        board.poll()
        assert lines.high == high


def test_closing_in_mid_pulse_leaves_the_line_low(wired):
    board, lines = wired
    board.pulse(27, 60)
    board.close()
    assert not lines.high
    with pytest.raises(DeviceError):
        board.pulse(27, 1)


def test_a_pulse_ends_although_the_loop_never_comes_back():
    clock = MonotonicClock()
    lines = VirtualLines(clock)
    board = TimedLines(lines, clock)
    board.open()
    board.pulse(1, 0.01)
    wait_until(lambda: lines.pulses)
    assert [edge.high for edge in lines.edges] == [True, False]
    board.close()


@pytest.mark.parametrize("number", [0, 4])
def test_the_chip_is_found_by_label_whatever_its_number(clock, plug, number):
    header, other = (
        SimulatedChip(name, VirtualLines(clock)) for name in ("pinctrl-rp1", "brcmstb")
    )
    driver = GpiodLines(None, ["GPIO17"], plug({number: header, 4 - number: other}))
    driver.open()
    driver.set("GPIO17", True)
    assert (header.lines.high, other.lines.high) == ({17}, set())
    driver.close()
    assert not header.lines.high | header.taken


@pytest.mark.parametrize(
    ("label", "pin", "error", "message"),
    [
        (None, 17, DeviceError, "Set board.chip to one of: tegra234-gpio"),
        ("tegra234-gpio", 99, SetupError, "no line 99"),
        ("tegra234-gpio", "PZ.99", SetupError, "no line PZ.99"),
        ("tegra234-gpio", 5, DeviceError, "Another program"),
    ],
)
def test_gpiod_says_what_is_wrong(clock, plug, label, pin, error, message):
    dev = plug({0: SimulatedChip("tegra234-gpio", VirtualLines(clock), taken={5})})
    with pytest.raises(error, match=message):
        GpiodLines(label, [pin], dev).open()


def test_a_line_that_will_not_fall_is_reported(clock, plug):
    chip = SimulatedChip("pinctrl-rp1", VirtualLines(clock))
    board = TimedLines(GpiodLines(None, [17], plug({0: chip})), clock)
    board.open()
    board.pulse(17, 1)
    chip.broken = True
    clock.sleep(2)
    with pytest.raises(DeviceError, match="line 17"):
        board.poll()
    board.close()


@pytest.mark.parametrize(
    ("module", "driver", "advice"),
    [
        ("gpiod", GpiodLines(None, [17]), r"pupilbox\[gpio\]"),
        ("RPi.GPIO", RpiLines([17]), "rpi-lgpio"),
    ],
)
def test_a_missing_library_is_an_error_with_its_install_command(
    monkeypatch, module, driver, advice
):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SetupError, match=advice):
        driver.open()
