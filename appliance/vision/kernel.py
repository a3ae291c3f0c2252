"""Compiles the per-frame numerics with Numba.

A kernel states its types, so it is compiled, or read from the cache, when its module is imported,
and never while a box is armed.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from appliance.vision.kernel_cache import compile_or_load

Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# A region of a frame is not contiguous, and a camera's buffer may be read-only.
PICTURES = ("Array(uint8, 2, 'A', True)", "Array(uint16, 2, 'A', True)")
_TYPES = {**vars(numba.types), "V": numba.float64[::1], "M": numba.float64[:, ::1]}
# Sums may be regrouped, so that loops over the rays run on vector instructions.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


@cache
def _fingerprint(name: str) -> int:
    """Return a checksum of a module of kernels, and of the others that it imports."""
    source = (resources.files(__package__) / f"{name}.py").read_bytes()
    if b"@kernel(" not in source:
        return 0
    lines = re.findall(rf"^from {__package__}(?:\.(\w+)| import (.*))", source.decode(), re.M)
    used = [part.split()[0] for one, many in lines for part in (one or many).split(",")]
    return zlib.crc32(source + str([_fingerprint(one) for one in used]).encode())


def record(name: str, **shapes: int | tuple[int, int]) -> np.dtype[np.void]:
    """Define a group of named floats (shape 1) and arrays, which signatures can call `name`."""
    fields = [(key, float, () if shape == 1 else shape) for key, shape in shapes.items()]
    layout = np.dtype(fields, align=True)
    _TYPES[name] = numba.from_dtype(layout)
    return layout


def new(layout: np.dtype[np.void]) -> Any:
    """Return a record of zeros. Kernels write `one.field`, and Python `one["field"]`."""
    return np.zeros(1, layout)[0]


def _read_signature(text: str) -> Any:
    """Read a signature as Numba does. As arguments, `V` and `M` cannot be written to."""
    given, shared = eval(text, _TYPES), (_TYPES["V"], _TYPES["M"])
    return given.return_type(*(a.copy(readonly=True) if a in shared else a for a in given.args))


def kernel(*signatures: str) -> Callable[[Function], Function]:
    """Compile a function for these types alone. `V` is a vector of floats, and `M` a matrix."""
    words = [_read_signature(one) for one in signatures]

    def compiled(function: Function) -> Function:
        # Numba notices a change only in a kernel's own file, and not in those that it calls.
        function.__qualname__ += f"_{_fingerprint(function.__module__.rpartition('.')[2]):08x}"
        return cast(Function, compile_or_load(function, words, **_OPTIONS))

    return compiled


@kernel("void(f8[:], V)")
def copy(target: Floats, source: Floats) -> None:
    """Do `target[:] = source`, which takes Numba seconds to compile."""
    for k in range(len(target)):
        target[k] = source[k]


@kernel("f8(V, V, f8, f8)")
def quantile(values: Floats, weights: Floats, least_weight: float, share: float) -> float:
    """Return a quantile of the values whose weight is over `least_weight`, or 0 if none is."""
    chosen, count = np.empty(len(values), np.float32), 0
    for k in range(len(values)):
        chosen[k] = values[k] if weights[k] > least_weight else np.inf
        count += weights[k] > least_weight
    # Counting has no branch to mispredict, so for a hundred values it beats sorting.
    below = np.zeros(len(values), np.int32)
    for other in chosen:
        for k in range(len(values)):
            below[k] += other < chosen[k]
    rank, best = min(count - 1, int(share * count)), -np.inf
    for k in range(len(values)):
        best = max(best, chosen[k] if below[k] <= rank else best)
    return float(best) if count else 0.0
