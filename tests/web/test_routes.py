import cv2
import numpy as np
import pytest

from appliance.web.app import create_app
from tests.support import armed, virtual_daemon


@pytest.fixture
def client(clock, tmp_path):
    with armed(virtual_daemon(clock), tmp_path) as daemon:
        daemon.run(1)
        yield create_app(daemon).test_client()


def test_status_tells_the_state(client):
    status = client.get("/api/status").json
    assert (status["state"], status["armed"], status["fps"]) == ("running", True, 30)
    assert 40 < status["pupil"] < 75


def test_the_trace_can_be_fetched_in_pieces(client):
    whole = client.get("/api/trace").json
    assert client.get("/api/trace?after_s=0.51").json["points"] == whole["points"][16:]
    assert "armed" in [event["kind"] for event in whole["events"]]


def test_the_picture_shows_the_fit(client):
    picture = cv2.imdecode(
        np.frombuffer(client.get("/api/frame.jpg").data, np.uint8), cv2.IMREAD_COLOR
    )
    middle = picture[60:180, 80:240].astype(int)
    assert (middle[..., 1] - middle[..., 2] > 40).sum() > 100


def test_another_sites_name_for_this_machine_sees_nothing(client):
    assert client.get("/api/frame.jpg", headers={"Host": "rebound.example"}).status_code == 403
