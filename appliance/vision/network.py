"""Runs the int8 segmenter on one view."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from appliance.core.errors import InputError
from appliance.vision import seal
from appliance.vision.patch import features
from appliance.vision.view import MAP_PX, Image

_SIGN = np.uint8(128)
_RUNTIMES = ("ai_edge_litert.interpreter", "tflite_runtime.interpreter")


@dataclass(slots=True)
class Maps:
    """Probabilities from 0 to 255 over the view: the whole pupil, and the gap between the lids."""

    pupil: Image
    opening: Image
    eye_prob: float
    blink_prob: float


def interpreter(model: bytes) -> Any:
    """Return a one-thread interpreter for `model`. Both runtimes use XNNPACK by themselves."""
    for name in _RUNTIMES:
        try:
            runtime = importlib.import_module(name)
        except ImportError:
            continue
        loaded = runtime.Interpreter(model_content=model, num_threads=1)
        loaded.allocate_tensors()
        return loaded
    raise InputError("No inference runtime is installed. Run: pip install ai-edge-litert")


class Network:
    """A segmenter model, int8 or float. Raises ValueError for any other file."""

    def __init__(self, model: bytes) -> None:
        seal.check(model)
        self._interpreter = interpreter(model)
        inputs = self._interpreter.get_input_details()
        outputs = {tuple(o["shape"]): o for o in self._interpreter.get_output_details()}
        shapes = ((1, MAP_PX, MAP_PX, 2), (1, 2))
        self._input = inputs[0]["index"]
        self._maps, self._flags = (outputs[shape]["index"] for shape in shapes)
        self._integer = inputs[0]["dtype"] == np.int8
        self._levels = (np.arange(256, dtype=np.float32) - 128) / 128
        if self._integer:
            scale, zero = inputs[0]["quantization"]
            self._levels = np.clip(np.round(self._levels / scale + zero), -128, 127).astype(np.int8)

    def run(self, patch: Image) -> Maps:
        """Segment a uint8 patch of the input's size."""
        runtime = self._interpreter
        given: Image
        if self._integer:
            given = features(patch, self._levels.view(np.uint8)).view(np.int8)
        else:
            given = self._levels[features(patch)]
        runtime.set_tensor(self._input, given[None])
        runtime.invoke()
        maps, (eye, blink) = self._read(self._maps), self._read(self._flags).tolist()
        return Maps(maps[:, :, 0], maps[:, :, 1], eye / 255, blink / 255)

    def _read(self, index: int) -> Image:
        values: Image = self._interpreter.get_tensor(index)[0]
        if self._integer:  # TFLite fixes a sigmoid's output at 1/256 a step, from -128
            return values.view(np.uint8) ^ _SIGN
        return np.asarray(values * 255 + 0.5, np.uint8)
