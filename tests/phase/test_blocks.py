"""Blocks, in the decider and in `replay`."""

import pytest

from appliance.config.profile import Profile, load_profile
from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.phase.decider import Decider
from appliance.phase.gate import Conditions
from appliance.phase.requests import Request
from appliance.tasks.cues import Cue, CuedDecider, request_cue
from tests.phase.traces import events_of, pupil, samples_of, write_trace
from tests.support import profile_with, pupilbox, read_recording

SAMPLES = samples_of(*pupil(200, 10, seed=3))
BLOCKS = [
    {"name": "rest", "duration_s": 60, "fire": False},
    {"name": "troughs", "duration_s": 60, "kinds": ["trough"]},
    {"name": "all", "duration_s": 50},
]


def blocked(blocks=BLOCKS, **sections):
    return Profile.model_validate({**profile_with(**sections).model_dump(), "blocks": blocks})


def rows_of(profile, cues=(), samples=SAMPLES):
    decider = CuedDecider(profile, cues)
    return [row for sample in samples for row in decider.step(sample)]


def test_blocks_change_what_fires_and_never_which_events_are_found():
    controls = {"random": {"per_min": 3, "seed": 1}}
    plain, rows = events_of(SAMPLES, **controls), rows_of(blocked(**controls))
    assert [(r.time_s, r.kind, r.block, r.duration_s) for r in rows if not r.output] == [
        (0, "block", "rest", 60),
        (60, "block", "troughs", 60),
        (120, "block", "all", 50),
        (170, "disarmed", "", None),
    ]
    seen = set()
    for free, row in zip(plain, (row for row in rows if row.output), strict=True):
        assert (row.time_s, row.kind) == (free.time_s, free.kind)
        assert row.block == (
            "" if row.time_s >= 170 else ("rest", "troughs", "all")[int(row.time_s // 60)]
        )
        if free.accepted:
            by_block = {"rest": "block", "all": "", "": "disarmed"}
            reason = by_block.get(row.block, "" if row.kind == "trough" else "block")
            assert (row.accepted, row.reason) == (not reason, reason)
            seen.add((row.block, reason))
    assert len(seen) == 5


def test_blocks_begin_again_at_each_arming_even_between_two_samples():
    switches = [(20.03, "armed"), (90.01, "disarmed"), (90.02, "armed")]
    rows = rows_of(blocked(), [Cue(time_s, Event(time_s, kind)) for time_s, kind in switches])
    starts = [(round(row.time_s, 2), row.block) for row in rows if row.kind == "block"]
    assert starts == [(20.03, "rest"), (80.03, "troughs"), (90.02, "rest"), (150.02, "troughs")]
    assert not [row for row in rows if row.accepted and 90 < row.time_s < 150]


def test_blocks_keep_time_while_no_samples_come():
    decider, now = Decider(blocked()), Conditions(armed_s=5.0)
    assert [row.time_s for row in decider.advance(130, now)] == [5, 65, 125]
    status = {"name": "all", "number": 3, "count": 3, "left_s": 45, "fires": True}
    assert decider.blocks.status(130) == status
    assert (decider.blocks.ended_s(174.9), decider.blocks.ended_s(176)) == (None, 175)


def test_a_control_block_uses_up_no_shams():
    blocks = [{"name": "a", "duration_s": 37, "fire": False}, {"name": "b", "duration_s": 999}]
    sham = {"share": 0.5, "seed": 4}
    orders = [
        [row.accepted for row in rows if row.kind == "peak" and row.reason in ("", "sham")][:6]
        for rows in (rows_of(blocked(blocks, sham=sham)), events_of(SAMPLES, sham=sham))
    ]
    assert orders[0] == orders[1]


def test_a_request_gets_a_control_in_a_control_block_and_ends_with_the_last_block():
    asked = [(20, "dilation", 10), (130, "dilation", 10), (169.95, "peak", 10), (180, "peak", 5)]
    cues = [request_cue(Request(*one)) for one in asked]
    rows = rows_of(blocked(gate={"on_request": True}), cues)
    assert [(r.kind, r.accepted, r.reason, r.block) for r in rows if r.kind != "block"] == [
        ("request", False, "", "rest"),
        ("dilation", False, "block", "rest"),
        ("request", False, "", "all"),
        ("dilation", True, "", "all"),
        ("request", False, "", "all"),
        ("timeout", False, "disarmed", ""),
        ("disarmed", False, "", ""),
        ("request", False, "disarmed", ""),
    ]


def test_a_replay_counts_blocks_from_its_first_sample(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "extends: mouse\nblocks:\n  - {name: 1, duration_s: 30, fire: no}\n"
        "  - {name: '=laser on', duration_s: 30, kinds: Trough}\n"
    )
    trace = write_trace(tmp_path / "t.csv", *pupil(70, 10))
    result = pupilbox("replay", trace, "--profile", tmp_path / "p.yaml", "--out", tmp_path / "o")
    assert "Blocks      1, =laser on" in result.output
    events = read_recording(tmp_path / "o")[2]
    fired = events[events.accepted == 1]
    assert set(zip(fired.kind, fired.block, strict=True)) == {("trough", "'=laser on")}
    assert fired.time_s.between(30, 60).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("blocks: {name: a, duration_s: 5}", "line 2: blocks: should be a list"),
        ("blocks:\n- {name: a}", "line 3: blocks.0.duration_s: this key is needed"),
        ("blocks:\n- {name: a, duration_s: 0}", "greater than 0"),
        ("blocks:\n- {name: a, duration_s: 5, kinds: [tonic_low]}", "line 3.*not turned on"),
        ("blocks:\n- {name: a, duration_s: 5, kinds: [top]}", "line 3.*'peak'"),
        ("blocks:\n- {name: a, duration_s: 5, kinds: peak, fire: false}", "no kind fires"),
        (
            "gate: {on_request: true}\nyoked: {times_s: [1]}\ntriggers: {yoked: {output: a}}",
            "cannot wait for requests",
        ),
    ],
)
def test_a_design_that_cannot_work_is_refused(tmp_path, text, words):
    (tmp_path / "p.yaml").write_text(f"extends: human\n{text}\n")
    with pytest.raises(InputError, match=words):
        load_profile(tmp_path / "p.yaml")
