import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.analysis.align import align
from appliance.core.errors import InputError


def train(rng, count, mean_s=1.0):
    return np.cumsum(mean_s * rng.uniform(0.5, 1.5, count))


def frames(rng, count, jitter_s=0.0005, fps=60):
    return np.arange(count) / fps + rng.exponential(jitter_s, count)


def seen(rng, true_s, missing=0, glitches=0, rate_hz=20_000):
    """Edges as a recorder gives them: to the nearest sample, some lost, some that never were."""
    kept_s = np.delete(true_s, rng.choice(len(true_s), missing, replace=False))
    edges_s = np.r_[kept_s, rng.uniform(true_s[0] - 2, true_s[-1] + 2, glitches)]
    return np.sort(np.round(edges_s * rate_hz) / rate_hz)


def worst_ms(pulses_s, edges_s, other):
    """The largest error wherever the map claims to hold, which must be nearly everywhere."""
    times_s = np.linspace(pulses_s[0] - 1, pulses_s[-1] + 1, 500)
    errors_s = align(pulses_s, edges_s).to_other_s(times_s) - other(times_s)
    assert np.isfinite(errors_s).mean() > 0.9
    return 1000 * np.nanmax(np.abs(errors_s))


def clock(offset_s=123.4, drift=50e-6):
    return lambda time_s: offset_s + time_s * (1 + drift)


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.floats(-1e4, 2e9),
    st.floats(-9e-4, 9e-4),
    st.integers(0, 40),
    st.integers(0, 400),
    st.sampled_from([1000, 20_000]),
)
def test_within_a_millisecond_despite_drift_glitches_and_missing_pulses(
    seed, offset_s, drift, missing, glitches, rate_hz
):
    rng, other = np.random.default_rng(seed), clock(offset_s, drift)
    pulses_s = train(rng, 200)
    assert worst_ms(pulses_s, seen(rng, other(pulses_s), missing, glitches, rate_hz), other) < 1


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_drift_that_wanders_is_followed_across_a_gap(rng):
    def other(time_s):
        return 7 + time_s * (1 + 30e-6) + 0.008 * np.sin(time_s / 600)

    pulses_s = train(rng, 3600)
    edges_s = np.delete(seen(rng, other(pulses_s), 30, 30), np.s_[1000:1120])
    assert worst_ms(pulses_s, edges_s, other) < 0.5


def test_edges_from_a_short_part_map_that_part_and_no_more(rng):
    pulses_s = train(rng, 1000)
    found = align(pulses_s, seen(rng, clock()(pulses_s[700:740])))
    inside_s, outside_s = pulses_s[[700, 739]], pulses_s[[0, 600, 999]]
    assert found.to_other_s(inside_s) == pytest.approx(clock()(inside_s), abs=1e-4)
    assert found.to_own_s(clock()(inside_s)) == pytest.approx(inside_s, abs=1e-4)
    assert np.isnan(found.to_other_s(outside_s)).all()
    assert found.drift == pytest.approx(50e-6, abs=2e-6)


@pytest.mark.parametrize("after_s", [0.0003, 0.02, 0.3])
def test_ringing_and_falling_edges_do_not_shift_the_map(rng, after_s):
    pulses_s = train(rng, 100)
    true_s = clock()(pulses_s)
    edges_s = np.sort(np.r_[seen(rng, true_s, 3), seen(rng, true_s + after_s)])
    assert worst_ms(pulses_s, edges_s, clock()) < 0.1


@pytest.mark.parametrize("glitches", [0, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_another_session_is_refused(seed, glitches):
    rng = np.random.default_rng(seed)
    with pytest.raises(InputError, match="do not match"):
        align(train(rng, 100), seen(rng, train(rng, 100), 0, glitches))


def test_a_train_that_repeats_is_refused(rng):
    pulses_s = train(rng, 60)
    with pytest.raises(InputError, match="more than one place"):
        align(pulses_s, np.r_[pulses_s[:40] + 5, pulses_s + 500])


@pytest.mark.parametrize("jump_s", [-12.3, -0.002, 0.004, 0.05])
def test_a_clock_that_jumps_is_refused_with_the_place(rng, jump_s):
    pulses_s = train(rng, 300)
    with pytest.raises(InputError, match=r"jumps near (19|20)\d s"):
        align(pulses_s, seen(rng, clock()(pulses_s) + jump_s * (pulses_s > 200)))


def test_a_jump_just_before_the_end_is_not_mapped_across(rng):
    pulses_s = train(rng, 100)
    edges_s = clock()(pulses_s) + 0.1 * (pulses_s > pulses_s[95])
    assert np.isnan(align(pulses_s, edges_s).to_other_s(pulses_s[96:])).all()


def test_too_few_or_too_coarse_edges_are_refused(rng):
    pulses_s = train(rng, 600)
    with pytest.raises(InputError, match="takes 8 of each"):
        align(pulses_s, pulses_s[:5])
    edges_s = seen(rng, clock()(pulses_s), rate_hz=250)
    with pytest.raises(InputError, match="cannot fix the time to 1 ms"):
        align(pulses_s[:20], edges_s[:20])
    assert worst_ms(pulses_s, edges_s, clock()) < 1


def test_frame_pulses_are_placed_by_their_jitter_and_extras_are_named(rng):
    all_s, lost = frames(rng, 5000), [0, 1, 2500, 4999]
    pulses_s, edges_s = np.delete(all_s, lost), seen(rng, clock()(all_s))
    assert worst_ms(pulses_s, edges_s, clock()) < 0.1
    places = align(pulses_s, edges_s).pulse_of_each(edges_s, pulses_s)
    assert list(np.flatnonzero(places < 0)) == lost


def test_even_pulses_need_shared_gaps_or_equal_counts(rng):
    even_s = frames(rng, 1000, jitter_s=0)
    with pytest.raises(InputError, match="more than one place"):
        align(even_s[:-4], clock()(even_s))
    found = align(even_s, clock()(even_s))
    assert "equal counts" in found.notes[0]
    assert found.to_other_s(even_s) == pytest.approx(clock()(even_s), abs=1e-5)
    gappy_s = np.delete(even_s, [100, 230, 470, 600, 777, 901])
    assert worst_ms(gappy_s[20:-30], clock()(gappy_s), clock()) < 0.1


@pytest.mark.parametrize("jitter_s", [0.00005, 0.0005])
def test_frame_pulses_of_another_session_are_refused(rng, jitter_s):
    with pytest.raises(InputError):
        align(frames(rng, 2000, jitter_s), seen(rng, frames(rng, 2100, jitter_s)))
