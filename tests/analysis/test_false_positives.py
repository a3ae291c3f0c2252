"""Small, seeded runs of `scripts/simulate_studies.py`. The docs give a larger one."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from appliance.analysis.contrasts import compare_figures
from appliance.analysis.statistics import find_clusters
from appliance.analysis.subjects import Labels, subjects_of
from tests.analysis.test_statistics import TIME_S, slow_noise
from tests.support import ROOT

POOLED = "one phase, with events pooled"


@pytest.fixture(scope="module")
def shares():
    return runpy.run_path(str(ROOT / "scripts/simulate_studies.py"))["shares"]


def is_about_alpha(share, studies):
    low, high = stats.binom.interval(0.99, studies, 0.05)
    return low <= round(share * studies) <= high


def test_accuracy_across_subjects_keeps_its_alpha_where_pooled_events_do_not(shares):
    found = shares("phase", 40, 0)
    assert not is_about_alpha(found.pop(POOLED), 40)
    assert all(is_about_alpha(share, 40) for share in found.values()), found


@pytest.mark.parametrize("name", ["phase", "events", "plr", "pipr", "arousal"])
def test_each_test_finds_a_planted_effect(shares, name):
    found = shares(name, 1, 3)
    assert found.pop("interaction", 0) == 0  # none was planted among the lights
    assert set(found.values()) == {1}


def test_conditions_and_unequal_groups_keep_their_alpha():
    subjects = subjects_of(Labels(f"s{n}", group="ab"[n < 5]) for n in range(14))
    table = pd.DataFrame([one.cells() | {"condition": name} for one in subjects for name in "xy"])
    found = []
    for random in map(np.random.default_rng, range(120)):
        own = np.repeat(random.normal(0, 10, (14, 2)), 2, 0) + random.normal(0, 1, (28, 2))
        table[["size", "latency"]] = own * np.where(table.group == "b", 3, 1)[:, None]
        tests, _ = compare_figures(table, ["size", "latency"], subjects)
        found.append(tests.groupby("family").p_holm.min() < 0.05)
    share = pd.DataFrame(found).mean()
    assert share.index.tolist() == ["conditions", "groups", "interaction"]
    assert all(is_about_alpha(one, 120) for one in share), share


def test_the_cluster_test_between_groups_keeps_its_alpha():
    found = [
        (find_clusters(TIME_S, np.split(slow_noise(seed, 12), [5]), 100).p < 0.05).any()
        for seed in range(150)
    ]
    assert is_about_alpha(np.mean(found), 150)
