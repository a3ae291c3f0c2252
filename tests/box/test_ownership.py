"""A second box beside a first."""

import json
from pathlib import Path

import pytest

from appliance.box.ownership import owning_devices
from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from tests.daemon.rigs import rig_with
from tests.fakes.light_hub import FaultyHub
from tests.support import assert_refused, pupilbox, virtual_daemon

OUTPUTS = "outputs: {{peak: 2, trough: 2, dilation: 2, constriction: 2}}\n"
DEVICES = {
    "camera": "camera: {{device: {place}}}\nboard: {{driver: virtual}}",
    "Arduino": "camera: {{driver: virtual}}\nboard: {{driver: arduino, port: {place}}}",
    "hub": "camera: {{driver: virtual}}\nboard: {{driver: virtual}}",
    "tracker": "tracker: {{driver: pupil-core, host: {host}, port: {port}, eye: left}}\n"
    "board: {{driver: virtual}}",
}


@pytest.fixture
def hub(clock):
    hub = FaultyHub(clock)
    yield hub
    hub.close()


@pytest.mark.parametrize("device", DEVICES)
def test_a_second_box_is_refused_under_any_name_and_touches_nothing(tmp_path, hub, device):
    (tmp_path / "link").symlink_to("device")
    light = "light: {{host: {host}, port: {port}}}\n"
    for name, place, host in (("first", "device", "127.0.0.1"), ("second", "link", "localhost")):
        text = OUTPUTS + light * (name == "second" or device == "hub") + DEVICES[device]
        (tmp_path / name).write_text(text.format(place=tmp_path / place, host=host, port=hub.port))
    second = ("--profile", "human", "--rig", tmp_path / "second")
    with owning_devices(load_rig(tmp_path / "first", load_profile("human"))):
        run = ("run", *second, "--port", 0, "--seconds", 1, "--out", tmp_path / "out")
        assert_refused(pupilbox(*run), f"drives the {device}")
        assert pupilbox(*run, "--wait-for-devices").exit_code == 1  # so systemd tries again
        checks = json.loads(pupilbox("doctor", *second, "--json").stdout)["checks"]
        assert any(f"drives the {device}" in check["text"] for check in checks)
        if device == "hub":  # as after the service's refused start
            assert "left to it" in pupilbox("light", "off", "--unless-owned", *second[2:]).output
    assert not hub.heard
    assert not (tmp_path / "out").exists()


def test_a_live_recording_is_not_called_crashed(clock, tmp_path):
    first, second = (
        virtual_daemon(clock, rig=rig_with(storage={"folder": tmp_path})) for _ in range(2)
    )
    first.open()
    folder = first.commands.call("record_start", {})["recording"]
    second.recordings.warn_if_cut_off()
    Path(folder).rename(f"{folder}-m12")
    second.recordings.warn_if_cut_off()
    first.close()
    assert second.status()["warnings"] == []
