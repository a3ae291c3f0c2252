import errno
import json
import struct
from types import SimpleNamespace

import pytest
from gpiod import _ext

from appliance.box.init import best_mode
from appliance.config.profile import BUILT_IN, load_profile
from appliance.config.rig import load_rig
from hw import survey as surveying
from hw.sim.board import VirtualLines
from hw.survey import FoundCamera, Mode, Survey
from tests.fakes.gpio import SimulatedChip, gpiod_extension
from tests.support import assert_refused, pupilbox

CAMERA = FoundCamera("Eye\ncam: \x1b[2J", "/dev/v4l/by-id/a #b", modes=(Mode(320, 240, 120),))
PI = Survey([CAMERA], ["gpio-brcmstb", "pinctrl-rp1"], {"/dev/ttyACM0": "Arduino"})


class Node:
    """Answers the kernel's questions about a camera, in raw bytes."""

    def __init__(self, driver=b"uvcvideo", capabilities=0x4200001):
        self.driver, self.capabilities = driver, capabilities
        self.rates = {(640, 480): [30, 15], (320, 240): [120]}

    def ioctl(self, request, argument):
        data = memoryview(argument).cast("B")
        if request == 0x80685600:
            struct.pack_into("16s32s", data, 0, self.driver, b"Eye cam")
            return struct.pack_into("I", data, 88, self.capabilities)
        index, name, *size = struct.unpack_from("I4sII", data)
        rows = list(self.rates) if request & 0xFF == 74 else [(1, r) for r in self.rates[(*size,)]]
        if name != b"MJPG" or index >= len(rows):
            raise OSError(errno.EINVAL, "Invalid argument")
        return struct.pack_into("III", data, 8 if request & 0xFF == 74 else 16, 1, *rows[index])

    def close(self):
        pass


def test_the_survey_finds_real_cameras_by_their_lasting_names(tmp_path, monkeypatch, clock):
    nodes = {0: Node(b"bcm2835-isp"), 1: Node(), 2: Node(capabilities=0x4A00000), 3: None}
    for number in nodes:
        (tmp_path / f"video{number}").touch()
    link = tmp_path / "v4l/by-id/usb-eye-video-index0"
    link.parent.mkdir(parents=True)
    link.symlink_to("../../video1")
    chips = {4: SimulatedChip("pinctrl-rp1", VirtualLines(clock))}
    for name, part in gpiod_extension(tmp_path, chips, _ext.DIRECTION_OUTPUT).items():
        monkeypatch.setattr(_ext, name, part)
    port = SimpleNamespace(device="/dev/ttyACM0", vid=0x2341)
    monkeypatch.setattr(surveying.list_ports, "comports", lambda: [port])
    tool = tmp_path / "rpicam-hello"
    tool.write_text("#!/bin/sh\necho Available cameras\necho '0 : imx219 [3280x2464] (/base)'\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))

    def open_node(path):
        if node := nodes[int(path[-1])]:
            return node
        raise OSError(errno.EACCES, "Permission denied")

    found = surveying.survey(tmp_path, open_node)
    modes = (Mode(640, 480, 30), Mode(640, 480, 15), Mode(320, 240, 120))
    usb, ribbon = FoundCamera("Eye cam", str(link), modes=modes), FoundCamera("imx219", index=0)
    assert found.cameras == [usb, ribbon]
    assert (found.chips, found.ports) == (["pinctrl-rp1"], {"/dev/ttyACM0": "Arduino"})
    assert "group 'video'" in found.problems[0]


@pytest.mark.parametrize(
    ("best", "others"),
    [
        ((320, 240, 120), [(640, 480, 30), (160, 120, 200)]),
        ((640, 480, 60), [(640, 480, 120), (1280, 720, 60), (320, 240, 60)]),
        ((640, 480, 30), [(1920, 1080, 30), (160, 120, 60)]),
    ],
)
def test_the_mode_is_fast_enough_first_and_then_near_640_by_480(best, others):
    assert best_mode(tuple(Mode(*mode) for mode in [*others, best])) == Mode(*best)


@pytest.fixture
def init(monkeypatch, tmp_path):
    def run(found, *flags):
        monkeypatch.setattr("appliance.cli.init.survey", lambda: found)
        return pupilbox("init", *flags)

    monkeypatch.chdir(tmp_path)
    return run


def test_a_pis_rig_suits_every_profile_and_leaves_a_serial_port_alone(init):
    result = init(PI)
    assert "\x1b" not in result.output
    assert "--arduino" in result.output
    for name in BUILT_IN:
        rig = load_rig("rig.yaml", load_profile(name))
    assert (rig.camera.device, rig.camera.width_px, rig.camera.fps) == (CAMERA.device, 320, 120)
    assert (rig.board.driver, rig.start_armed) == ("gpiod", False)
    assert all(9 <= pin <= 27 for pin in rig.outputs.values())  # those are low at boot


def test_every_example_in_the_file_works_once_uncommented(init, tmp_path):
    init(PI, "--arduino")
    text = (tmp_path / "rig.yaml").read_text()
    for key in ("exposure_ms:", "roi:", "mm_per_px:", "inputs:", "  scanner:"):
        text = text.replace(f"# {key}", key)
    (tmp_path / "rig.yaml").write_text(text)
    rig = load_rig("rig.yaml", load_profile("human"))
    assert (rig.board.port, rig.inputs["scanner"].pin) == ("/dev/ttyACM0", "A0")
    assert rig.camera.roi == (160, 120, 320, 240)


def test_with_nothing_plugged_in_it_says_so(init):
    warnings = " ".join(json.loads(init(Survey(), "--json").stdout)["warnings"])
    assert "No camera" in warnings
    assert "no pin will fire" in warnings
    assert_refused(init(Survey(), "--arduino", "--force"), "No Arduino")


def test_no_rig_file_is_ever_lost(init, tmp_path):
    for number in (1, 2):
        (tmp_path / "rig.yaml").write_text(f"mine {number}")
        assert_refused(init(PI), "--force")
        init(PI, "--force")
    assert [path.read_text() for path in sorted(tmp_path.glob("*.old*"))] == ["mine 1", "mine 2"]
    assert_refused(init(PI, "--out", "nowhere/rig.yaml"), "cannot be written")


def test_a_new_camera_or_board_leaves_the_rest_of_the_rig(init, tmp_path):
    def rig():
        return load_rig("rig.yaml", load_profile("human"))

    init(Survey([], PI.chips))
    path = tmp_path / "rig.yaml"
    path.write_text(path.read_text().replace("peak: 27", "peak: 21") + "inputs: {no: {pin: 5}}\n")
    assert_refused(init(Survey(), "--only", "camera"), "No camera")
    init(PI, "--only", "camera")
    assert (rig().camera.device, rig().camera.fps, rig().outputs["peak"]) == (
        CAMERA.device,
        120,
        21,
    )
    assert "flash --port /dev/ttyACM0" in init(PI, "--only", "board", "--arduino").output
    assert (rig().board.driver, rig().outputs["peak"], len(rig().inputs)) == ("arduino", 2, 1)
    assert "header pin" not in path.read_text()
    assert "outputs.random, inputs.no" in init(PI, "--force").output


def test_the_services_rig_keeps_the_page_on_loopback(init, settings):
    settings.mkdir()
    init(PI)
    page = load_rig(settings / "rig.yaml", load_profile("human")).page
    assert (page.host, page.token_file) == ("127.0.0.1", settings / "token")


def test_a_camera_that_can_be_read_comes_first(init):
    depth = FoundCamera("Depth", "/dev/video0")
    init(Survey([depth, CAMERA]))
    assert load_rig("rig.yaml", load_profile("human")).camera.device == CAMERA.device
    assert "Depth lists no mode" in init(Survey([depth]), "--force").output


def test_a_ch340_with_no_port_is_noticed(init, tmp_path):
    for name, product in (("1-1", "7523"), ("1-2", "7523"), ("1-3", "8091")):
        (folder := tmp_path / "bus/usb/devices" / name).mkdir(parents=True)
        (folder / "idVendor").write_text("1a86\n")
        (folder / "idProduct").write_text(f"{product}\n")
    (tmp_path / "bus/usb/devices/1-1/1-1:1.0/ttyUSB0").mkdir(parents=True)
    found = surveying.survey(tmp_path, system=tmp_path)
    assert ["USB 1-2" in problem for problem in found.problems] == [True]
    assert "brltty" in init(found).output
    assert_refused(init(Survey(problems=found.problems), "--arduino", "--force"), "ch341")
