"""Compiles the per-frame numerics with Numba.

A kernel states its types, so it is compiled, or read from the cache, when its module is imported,
and never while a box is armed. Numba renews the cache when the kernel's own file changes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# A region of a frame is not contiguous, and a camera's buffer may be read-only.
PICTURES = ("Array(uint8, 2, 'A', True)", "Array(uint16, 2, 'A', True)")


def kernel(*signatures: str) -> Callable[[Function], Function]:
    """Compile a function for these types alone. `V` is a vector of floats, and `M` a matrix."""
    words = [one.replace("V", "f8[::1]").replace("M", "f8[:, ::1]") for one in signatures]

    def compiled(function: Function) -> Function:
        jit: Any = numba.njit
        try:
            return cast(Function, jit(words, cache=True, error_model="numpy")(function))
        except (RuntimeError, OSError):  # no folder can be written, so compile at each start
            return cast(Function, jit(words, error_model="numpy")(function))

    return compiled


@kernel("f8(V, V, f8, f8)")
def quantile(values: Floats, weights: Floats, least_weight: float, share: float) -> float:
    """Return a quantile of the values whose weight is over `least_weight`, or 0 if none is."""
    chosen, count = np.empty(len(values)), 0
    for k in range(len(values)):
        if weights[k] > least_weight:
            chosen[count] = values[k]
            count += 1
    if count == 0:
        return 0.0
    rank, first, last = min(count - 1, int(share * count)), 0, count - 1
    while first < last:  # Hoare's selection
        pivot, low, high = chosen[rank], first, last
        while low <= high:
            while chosen[low] < pivot:
                low += 1
            while pivot < chosen[high]:
                high -= 1
            if low <= high:
                chosen[low], chosen[high] = chosen[high], chosen[low]
                low, high = low + 1, high - 1
        first, last = (low if high < rank else first), (high if rank < low else last)
    return float(chosen[rank])
