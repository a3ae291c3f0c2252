import math
import sys
from functools import partial

import pytest
from gpiod import _ext

from appliance.box import boards
from appliance.box.ownership import owning_devices
from appliance.config.rig import load_outputs
from appliance.core.errors import InputError
from hw.boards.board import Edge
from hw.boards.gpiod_lines import GpiodLines
from hw.boards.rpi_lines import RpiLines
from hw.boards.timer import TimedLines
from hw.errors import DeviceError, SetupError
from hw.sim.board import VirtualLines
from tests.daemon.rigs import wave_daemon
from tests.fakes.gpio import SimulatedChip, SimulatedRpiGpio, gpiod_extension
from tests.fakes.keeper import SimulatedKeeper
from tests.support import armed, assert_refused, pupilbox, read_recording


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
    board = TimedLines(driver, clock, silence_s=math.inf)  # and nobody serves it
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


def test_a_pulse_that_was_ended_late_does_not_run_into_the_next(wired, clock):
    board, lines = wired
    board.pulse(27, 30)
    clock.sleep(40)  # and the timer never woke
    rose_s = board.pulse(27, 30)
    fall, rise = list(lines.edges)[-2:]
    assert (fall.high, rise.high, rise.time_s) == (False, True, rose_s)
    assert rise.time_s - fall.time_s == pytest.approx(0.001)


def test_closing_in_mid_pulse_leaves_the_line_low(wired):
    board, lines = wired
    board.pulse(27, 60)
    board.close()
    assert not lines.high
    with pytest.raises(DeviceError):
        board.pulse(27, 1)


@pytest.mark.parametrize("number", [0, 4])
def test_the_chip_is_found_by_label_whatever_its_number(clock, plug, number):
    header, other = (
        SimulatedChip(name, VirtualLines(clock)) for name in ("pinctrl-rp1", "brcmstb")
    )
    driver = GpiodLines(None, ["GPIO17"], plug({number: header, 4 - number: other}))
    driver.open()
    driver.write(["GPIO17"], True)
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


def test_gpiod_gives_levels_and_then_edges_with_the_kernels_stamps(clock, plug):
    lines = VirtualLines(clock)
    dev = plug({0: SimulatedChip("pinctrl-rp1", lines)})
    driver = GpiodLines(None, [17], dev, inputs=[5, "GPIO6"], pulled_up=["GPIO6"], clock=clock)
    for _ in range(2):  # the kernel's numbering starts again with each request
        now_s = clock.now_s()
        driver.open()
        assert driver.poll() == [Edge(5, False, now_s), Edge("GPIO6", True, now_s)]
        for pin, high, after_s in [(5, True, 1), (6, False, 2), (5, False, 3), (6, True, 4)]:
            lines.drive(pin, high, now_s + after_s)
        clock.sleep(5)
        seen = [(edge.pin, edge.high, edge.time_s - now_s) for edge in driver.poll()]
        assert seen == [(5, True, 1), ("GPIO6", False, 2), (5, False, 3), ("GPIO6", True, 4)]
        assert driver.poll() == []
        driver.close()


def test_edges_that_the_kernel_dropped_are_a_fault(clock, plug):
    lines = VirtualLines(clock)
    dev = plug({0: SimulatedChip("pinctrl-rp1", lines)})
    driver = GpiodLines(None, [17], dev, inputs=[5], clock=clock)
    driver.open()
    for count in range(1100):
        lines.drive(5, count % 2 == 0, clock.now_s())
    with pytest.raises(DeviceError, match="some are lost"):
        driver.poll()
    driver.close()


def test_rpi_gpio_gives_levels_and_then_edges_stamped_by_its_callback(clock, monkeypatch):
    lines = VirtualLines(clock)
    monkeypatch.setitem(sys.modules, "RPi.GPIO", gpio := SimulatedRpiGpio(lines))
    driver, now_s = RpiLines([17], inputs=[5, 6], pulled_up=[6], clock=clock), clock.now_s()
    driver.open()
    assert driver.poll() == [Edge(5, False, now_s), Edge(6, True, now_s)]
    for high in (True, False, True):  # a bounce that is over before the callbacks run
        lines.drive(5, high, now_s)
    clock.sleep(1)
    gpio.deliver()
    assert driver.poll() == [Edge(5, True, now_s + 1)]
    driver.close()
    driver.open()
    assert [edge.high for edge in driver.poll()] == [True, True]


def test_a_missing_chip_stops_arming(clock, plug):
    daemon = wave_daemon(clock, board=TimedLines(GpiodLines(None, [0], plug({})), clock))
    daemon.open(wait_for_devices=True)
    with pytest.raises(InputError, match="No GPIO chip is labelled pinctrl-rp1"):
        daemon.commands.call("arm", {})
    daemon.close()


@pytest.mark.parametrize("driver", ["gpiod", "rpi-gpio"])
def test_the_stop_command_lowers_what_a_crash_left_high(clock, plug, monkeypatch, driver):
    first, second = (41, 42) if driver == "gpiod" else (43, 44)  # pins that no other test owns
    lines = VirtualLines(clock)
    lines.high = {first, second, 4}
    dev = plug({0: SimulatedChip("pinctrl-rp1", lines)})
    monkeypatch.setattr(boards, "GpiodLines", partial(GpiodLines, dev=dev))
    monkeypatch.setitem(sys.modules, "RPi.GPIO", SimulatedRpiGpio(lines))
    outputs = f"outputs: {{a: {first}, b: [{second}]}}"
    (dev / "rig.yaml").write_text(
        f"board: {{driver: {driver}}}\n{outputs}\ncamera: {{misspelt: 1}}"
    )
    with owning_devices(load_outputs(dev / "rig.yaml"), source=False):  # as a running box does
        assert_refused(pupilbox("outputs", "off", "--rig", dev / "rig.yaml"), "Another pupilbox")
    assert lines.high == {first, second, 4}
    assert pupilbox("outputs", "off", "--rig", dev / "rig.yaml").exit_code == 0
    assert lines.high == {4}
    assert_refused(pupilbox("outputs", "off", "--rig", dev / "absent.yaml"), "no rig file")


def test_a_line_that_will_not_fall_keeps_no_other_high(clock):
    lines, refused = VirtualLines(clock), []
    board, set_line = TimedLines(lines, clock, silence_s=math.inf), lines.set
    clock.timers.append(board)

    def stick(pin, high):
        if (pin, high) == (1, False):
            refused.append(pin)
            raise DeviceError("stuck")
        set_line(pin, high)

    lines.set = stick
    board.open()
    board.pulse(2, 10)
    board.pulse(1, 0.01)
    clock.sleep(1)
    assert refused
    clock.sleep(10)
    assert lines.high == {1}
    lines.set = set_line
    board.close()


@pytest.mark.parametrize("latches", [True, False])
@pytest.mark.parametrize("active_low", [False, True])
def test_100_pulses_of_50_microseconds_give_100_markers(clock, plug, tmp_path, latches, active_low):
    lines = VirtualLines(clock, [9], [9] * active_low)
    dev = plug({0: SimulatedChip("pinctrl-rp1", lines, latches=latches)})
    driver = GpiodLines(None, [0, 1, 2, 3, 4], dev, inputs=[9], clock=clock)
    inputs = {"scanner": {"pin": 9, "active_low": active_low}}
    daemon = wave_daemon(clock, board=SimulatedKeeper(driver, clock), inputs=inputs)
    times_s = [0.1 + 0.0123 * index for index in range(100)]
    with armed(daemon, tmp_path / "out"):
        for time_s in times_s:
            lines.drive(9, not active_low, daemon.origin_s + time_s)
            lines.drive(9, active_low, daemon.origin_s + time_s + 50e-6)
        daemon.run(1.5)
    events = read_recording(tmp_path / "out")[2]
    assert list(events.time_s[events.kind == "marker"]) == pytest.approx(times_s, abs=2e-6)
    assert (events.kind == "marker-end").sum() == 100


def test_rpi_gpio_takes_a_pulse_that_is_over_before_its_callback(clock, monkeypatch):
    lines = VirtualLines(clock, [5])
    monkeypatch.setitem(sys.modules, "RPi.GPIO", gpio := SimulatedRpiGpio(lines))
    driver = RpiLines([], inputs=[5], clock=clock)
    driver.open()
    driver.poll()
    for high in (True, False):
        lines.drive(5, high, clock.now_s() + 1)
    clock.sleep(1)
    gpio.deliver()
    assert [edge.high for edge in driver.poll()] == [True, False]


@pytest.mark.parametrize(
    ("label", "inputs", "warned"),
    [("tegra234-gpio", [9], True), ("tegra234-gpio", [], False), ("pinctrl-rp1", [9], False)],
)
def test_a_jetson_with_inputs_is_warned_of_its_missing_resistors(
    clock, plug, monkeypatch, label, inputs, warned
):
    dev = plug({0: SimulatedChip(label, VirtualLines(clock))})
    monkeypatch.setitem(sys.modules, "RPi.GPIO", gpio := SimulatedRpiGpio(VirtualLines(clock)))
    if label.startswith("tegra"):
        gpio.JETSON_INFO = {"TYPE": "JETSON_ORIN"}
    for driver in (GpiodLines(label, [0], dev, inputs=inputs), RpiLines([0], inputs=inputs)):
        daemon = wave_daemon(clock, board=SimulatedKeeper(driver, clock))
        daemon.open()
        assert any("pull-down" in text for text in daemon.status()["warnings"]) == warned
        daemon.close()
