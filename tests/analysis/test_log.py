import numpy as np
import pandas as pd

from appliance.analysis.log import choose, logged_events
from appliance.core.trace import Trace

ROWS = [
    (1.0, "peak", 1, "", ""),
    (2.0, "marker", 0, "", "peak"),
    (3.0, "photodiode", 0, "", "on"),
    (4.0, "photodiode", 0, "", "off"),
]
LOGGED = logged_events(
    Trace(np.arange(6.0), np.ones(6)),
    pd.DataFrame(ROWS, columns=["time_s", "kind", "accepted", "reason", "detail"]),
)


def test_a_marker_named_like_a_trigger_is_no_trigger():
    assert list(choose(LOGGED, ["phase"]).onset_s) == [1.0]


def test_an_inputs_two_edges_are_two_conditions():
    assert list(choose(LOGGED, ["photodiode"]).condition) == ["photodiode on", "photodiode off"]
