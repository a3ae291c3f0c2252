import numpy as np
import pytest

from appliance.core.events import Sample
from appliance.phase.decider import Decider
from appliance.phase.gate import Conditions
from tests.phase.test_published import events_of, wander
from tests.support import profile_with


def fired_s(events, kind=None):
    return [e.time_s for e in events if e.accepted and kind in (None, e.kind)]


def test_the_interval_is_shared_or_per_kind():
    samples = wander(2, 120)
    assert np.diff(fired_s(events_of(samples))).min() >= 3 - 1e-5
    apart = events_of(samples, gate={"interval_per_kind": True})
    assert np.diff(fired_s(apart)).min() < 2
    assert np.diff(fired_s(apart, "peak")).min() >= 3 - 1e-5


def test_a_kind_that_is_off_is_not_logged_and_uses_no_interval():
    samples = wander(2, 120)
    alone = events_of(samples, triggers=dict.fromkeys(["dilation", "constriction", "trough"]))
    assert {event.kind for event in alone} == {"peak"}
    used_s = np.array([event.time_s for event in alone if event.reason != "interval"])
    for event in alone:
        assert event.time_s - used_s[used_s <= event.time_s].max() < 3


@pytest.mark.parametrize(
    ("now", "reason"),
    [
        (Conditions(armed=False), "disarmed"),
        (Conditions(age_s=0.101), "late"),
        (Conditions(inhibited=True), "inhibited"),
    ],
)
def test_every_refusal_has_its_reason(now, reason):
    decider = Decider(profile_with(phase={"detector": "published"}))
    events = [event for sample in wander(3) for event in decider.step(sample, now)]
    assert not fired_s(events)
    assert {event.reason for event in events} - {"interval", "warm-up"} == {reason}


def test_random_events_follow_their_seed_and_not_the_pupil():
    def times_s(pupil_seed, seed):
        events = events_of(wander(pupil_seed, 600, 20), random={"per_min": 4, "seed": seed})
        assert np.diff(fired_s(events)).min() >= 3 - 1e-5
        return fired_s(events, "random")

    assert times_s(1, 7) == times_s(2, 7) != times_s(1, 8)
    assert 28 < len(times_s(1, 7)) < 52


def test_a_random_event_in_a_blink_is_refused():
    events = events_of([Sample(n / 10, None) for n in range(1200)], random={"per_min": 6})
    assert {(event.kind, event.reason) for event in events} == {("random", "invalid")}
