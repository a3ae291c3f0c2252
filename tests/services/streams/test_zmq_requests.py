"""Requests over ZeroMQ."""

import msgpack
import pytest
import zmq

from tests.services.streams.box import EAGER, receive
from tests.support import wait_until

ASKING = EAGER.model_copy(update={"gate": EAGER.gate.model_copy(update={"on_request": True})})
TOPIC, ASKED = "notify.pupilbox.request", {"kind": "dilation", "timeout_s": 30, "trial": 4}


@pytest.fixture
def rig(box):
    rig = box(profile=ASKING, zmq={"port": 0, "allow": ["request"]})
    rig.daemon.loop.set_armed(True)
    return rig


def test_requests_need_their_own_word(box):
    rig = box(profile=ASKING, zmq={"port": 0, "allow": ["markers", "clock", "record", "arm"]})
    rig.daemon.loop.set_armed(True)
    assert "Add 'request' to streams.zmq.allow" in rig.ask(TOPIC, ASKED)
    assert rig.daemon.status()["request"] is None


def test_the_answer_and_the_time_out_are_published_with_their_trial(rig):
    triggers, timeouts = rig.subscribe("trigger."), rig.subscribe("event.timeout")
    assert rig.ask(TOPIC, ASKED) == "Message forwarded."
    assert "still waiting" in rig.ask(TOPIC, ASKED)
    while rig.daemon.status()["request"]:
        rig.feed()
    answer = receive(triggers)
    assert (answer["kind"], answer["trial"]) == ("dilation", "4")
    assert rig.daemon.monitor.fired == {"dilation": 1}
    rig.ask(TOPIC, ASKED | {"trial": "next"})
    rig.ask("notify.pupilbox.cancel", {})
    rig.feed()
    ended = receive(timeouts)
    assert (ended["reason"], ended["trial"]) == ("cancelled", "next")


@pytest.mark.parametrize(("kind", "port"), [(zmq.REQ, "port"), (zmq.XPUB, "PUB_PORT")])
def test_only_its_own_senders_hanging_up_withdraws_a_request(rig, kind, port):
    sender = rig.socket(kind, rig.status()[port] if port == "port" else rig.ask(port))
    if kind == zmq.XPUB:
        sender.recv()  # the box has subscribed
    sender.send_multipart([TOPIC.encode(), msgpack.packb(ASKED)])
    wait_until(lambda: rig.daemon.status()["request"])
    with rig.socket(zmq.REQ, rig.status()["port"]) as other:
        other.send(b"v")
        other.recv()
    for _ in range(20):
        rig.ask("t")
    assert rig.daemon.status()["request"]
    sender.close(0)
    wait_until(lambda: rig.daemon.status()["request"] is None)
    for _ in range(300):
        rig.feed()
    assert [event.reason for event in rig.events("timeout")] == ["client lost"]
    assert not rig.daemon.monitor.fired
