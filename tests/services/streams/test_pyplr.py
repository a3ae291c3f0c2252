"""PyPlr's own client, unchanged. Install it with: pip install --no-deps pyplr==1.0.3"""

import numpy as np
import pytest

from tests.support import read_recording, wait_until


@pytest.fixture
def pair(box):
    client = pytest.importorskip("pyplr.pupil", reason="pip install --no-deps pyplr==1.0.3")
    zmq = {"port": 0, "frames": True, "allow": ["markers", "clock", "record"]}
    rig = box(unit="mm", zmq=zmq, eye="left")
    core = client.PupilCore("127.0.0.1", str(rig.status()["port"]))
    yield rig, core
    core.remote.close(0)
    core.pub_socket.close(0)
    core.context.destroy(0)


def test_it_grabs_diameters_in_millimetres(pair):
    rig, core = pair
    fed = {}
    grabbing = core.pupil_grabber("pupil.1.3d", seconds=0.3)

    def done():
        sample = rig.feed()
        fed[sample.time_s] = sample.pupil
        return grabbing.done()

    wait_until(done)
    data = grabbing.result()
    assert data
    assert [datum["diameter_3d"] for datum in data] == [fed[datum["timestamp"]] for datum in data]
    assert data[0]["diameter"] == pytest.approx(10 * data[0]["diameter_3d"])


def test_its_light_stamper_marks_the_first_bright_frame_in_the_recording(pair):
    rig, core = pair
    core.command("T 0")
    core.command("R plr")
    folder = rig.daemon.recorder.writer.folder
    core.annotation_capture_plugin("start")
    core.freeze_3d_model(1, True)

    def publishing():  # a PUB socket loses what it sends before it has connected
        core.send_annotation(core.new_annotation("hello"))
        return rig.events("marker")

    wait_until(publishing)
    light = core.new_annotation("LIGHT_ON", {"color": "blue"})
    stamping = core.light_stamper(light, timeout=30)
    wait_until(lambda: rig.status()["subscriptions"])
    watcher = rig.subscribe("frame.eye")
    for level in (20, 22, 90):
        rig.feed(np.full((24, 32), level, np.uint8))
        watcher.recv_multipart()  # only the newest picture is sent, so let each go out
    assert stamping.result(30) == (True, pytest.approx(0.055))
    wait_until(lambda: any("LIGHT" in event.detail for event in rig.events("marker")))
    core.command("r")
    _, samples, events = read_recording(folder)
    marker = events[events.detail == 'LIGHT_ON {"color": "blue"}']
    assert marker.time_s.item() == samples.time_s.iloc[-1]
    assert rig.status()["refused"] == 0
