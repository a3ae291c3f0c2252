"""A phase fires only on a change that clearly exceeds the measurement's error."""

import numpy as np
import pytest

from appliance.config.profile import load_profile
from appliance.core.events import Sample
from appliance.phase.decider import Decider
from appliance.phase.requests import Request
from tests.support import profile_with

TIMES_S = np.arange(3600) / 30
SIZES = 50 * (1 + 0.01 * np.sin(1.3 * TIMES_S) + 0.004 * np.sin(3.1 * TIMES_S))


def samples(errors):
    errors = np.broadcast_to(errors, TIMES_S.shape).tolist()
    rows = zip(TIMES_S.tolist(), SIZES.tolist(), errors, strict=True)
    return [Sample(time_s, size, error_fraction=error) for time_s, size, error in rows]


def fired_s(errors, profile=None):
    decider = Decider(profile or load_profile("mouse"))
    events = (event for sample in samples(errors) for event in decider.step(sample))
    return np.array([event.time_s for event in events if event.accepted])


def test_the_same_trace_fires_with_a_small_error_and_not_with_a_large_one():
    plain = fired_s(None)
    assert len(plain) > 15
    assert fired_s(0.0001).tolist() == plain.tolist()
    assert not len(fired_s(0.008))


def test_events_that_an_artefact_cost_are_not_made_up_afterwards():
    fired = fired_s(np.where((TIMES_S > 40) & (TIMES_S < 90), 0.02, 0.0001))
    plain = fired_s(None)
    assert not ((fired > 40) & (fired < 90)).any()
    assert 0 < (fired >= 90).sum() <= (plain >= 90).sum() + 2


def test_the_published_detector_ignores_the_error():
    published = profile_with("mouse", phase={"detector": "published"})
    assert len(fired_s(None, published))
    assert fired_s(0.02, published).tolist() == fired_s(None, published).tolist()


@pytest.mark.parametrize(("error", "answer"), [(0.0001, "peak"), (0.02, "timeout")])
def test_a_request_times_out_rather_than_take_an_artefact(error, answer):
    decider, kinds = Decider(profile_with("mouse", gate={"on_request": True})), []
    for sample in samples(error)[:1800]:
        if sample.time_s == 30:
            decider.ask(Request(time_s=30, kind="peak", timeout_s=20, trial="1"), True)
        kinds += [event.kind for event in decider.step(sample)]
    assert kinds == [answer]
