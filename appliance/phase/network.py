"""The forecast's small perceptron. `scripts/train_forecast.py` makes its weights."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray

Weights = Mapping[str, NDArray[np.float32]]

LEADS_MS = (0, 100, 200, 300, 400, 500)
# The logits for each lead: the four phases by the strict rule; the same by the paper's; and
# whether a near peak, or trough, has passed. The last two outputs serve every lead: the logit that
# the pupil moves at all; and the merit, 0 to 1, of the best turn to expect in the next 3 s.
PAPER, PASSED, PER_LEAD = 4, 8, 10
MOVING, PROMISE = -2, -1
OUTPUTS = PER_LEAD * len(LEADS_MS) + 2


@cache
def built_in_weights() -> Weights:
    """Return the weights that ship with the package."""
    with (resources.files(__package__) / "forecast.npz").open("rb") as file:
        return dict(np.load(file))


class Network:
    """Features to the logits for one lead, which may lie between those that were trained."""

    def __init__(self, weights: Weights, lead_ms: float) -> None:
        shares = [np.interp(lead_ms, LEADS_MS, row) for row in np.eye(len(LEADS_MS))]
        pick = np.zeros((OUTPUTS, PER_LEAD + 2), np.float32)
        pick[:MOVING, :MOVING] = np.kron(np.array(shares)[:, None], np.eye(PER_LEAD))
        pick[MOVING:, MOVING:] = np.eye(2)
        self._hidden = [(weights[f"w{layer}"], weights[f"b{layer}"]) for layer in (0, 1)]
        self._out, self._out_bias = weights["w2"] @ pick, weights["b2"] @ pick

    def hidden(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the last hidden layer, for one row of features or many."""
        for weight, bias in self._hidden:
            features = features.dot(weight)
            features += bias
            np.maximum(features, 0, out=features)
        return features

    def __call__(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        logits: NDArray[np.float32] = self.hidden(features).dot(self._out)
        logits += self._out_bias
        return logits
