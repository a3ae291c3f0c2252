import numpy as np
import pytest
from scipy import ndimage, stats

from appliance.analysis.statistics import cluster_test, holm, paired_tests, sample_anova

TIME_S = np.arange(60) / 20


def slow_noise(seed, *shape):
    noise = np.random.default_rng(seed).normal(size=(*shape, len(TIME_S)))
    return ndimage.gaussian_filter1d(noise, 3, mode="wrap") * 3.3


def test_the_false_positive_rate_is_about_alpha():
    found = [(cluster_test(TIME_S, slow_noise(n, 7)).p < 0.05).any() for n in range(500)]
    assert 0.03 <= np.mean(found) <= 0.07


@pytest.mark.parametrize("sign", [1, -1])
def test_a_planted_effect_is_found_where_it_is(sign):
    curves = slow_noise(0, 12) + sign * 2 * ((TIME_S >= 1) & (TIME_S <= 2))
    curves[0, 5] = np.nan
    (found,) = cluster_test(TIME_S, curves).query("p < 0.05").itertuples()
    assert [found.start_s, found.end_s] == pytest.approx([1, 2], abs=0.3)
    assert np.sign(found.t_sum) == sign


def test_holm_steps_down_and_never_falls():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_paired_tests_agree_with_scipy_and_skip_what_cannot_be_tested():
    a, b = slow_noise(0, 2)[:, ::6]
    table = paired_tests({"one": a - b, "two": a + 1, "flat": np.ones(5), "alone": np.ones(1)})
    assert table.contrast.tolist() == ["one", "two"]
    assert table.p[0] == pytest.approx(stats.ttest_rel(a, b).pvalue)
    assert table.p_holm.min() == pytest.approx(2 * table.p.min())


def test_with_two_conditions_the_anova_is_the_paired_t_test():
    curves = slow_noise(0, 9, 2)
    test = stats.ttest_rel(curves[:, 0], curves[:, 1])
    table = sample_anova(TIME_S, curves)
    np.testing.assert_allclose(table.f, test.statistic**2)
    np.testing.assert_allclose(table.p_fdr, stats.false_discovery_control(test.pvalue))


def test_the_anova_finds_a_third_condition_that_differs_despite_unlike_subjects():
    curves = slow_noise(1, 10, 3) + 50 * np.arange(10)[:, None, None]
    curves[:, 2, 20:30] += 4
    found = np.flatnonzero(sample_anova(TIME_S, curves).p_fdr < 0.01)
    assert found.tolist() == list(range(20, 30))
