"""The segmenter's layers, its loss, and its export to TFLite."""

from __future__ import annotations

import contextlib
import io
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from appliance.vision.seal import seal
from appliance.vision.view import INPUT_PX, Image
from hw.errors import require

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

keras: Any = require("keras", "train")
tf: Any = require("tensorflow", "train")

Model = Any
Tensor = Any


def _conv(x: Tensor, channels: int, stride: int = 1) -> Tensor:
    x = keras.layers.Conv2D(channels, 3, stride, "same", use_bias=False)(x)
    # A bounded activation keeps int8 steps small.
    return keras.layers.ReLU(6.0)(keras.layers.BatchNormalization(momentum=0.97)(x))


def _double(x: Tensor, channels: int) -> Tensor:
    # The same sums as a transposed convolution, but quicker in XNNPACK.
    x = keras.layers.Conv2D(4 * channels, 1)(x)
    return keras.layers.Lambda(lambda cells: tf.nn.depth_to_space(cells, 2))(x)


def build() -> Model:
    """Return a U-Net that gives logits: (pupil, opening) maps, and (eye, blink)."""
    pixels = keras.Input((INPUT_PX, INPUT_PX, 2))
    quarter = _conv(_conv(_conv(pixels, 8, 2), 16, 2), 16)
    eighth = _conv(_conv(quarter, 32, 2), 32)
    bottom = _conv(eighth, 56, 2)
    bottom = bottom + _conv(_conv(bottom, 56), 56)
    up = _conv(_double(bottom, 32) + eighth, 32)
    up = _conv(_double(up, 16) + quarter, 16)
    maps = _double(up, 2)
    summary = keras.layers.GlobalAveragePooling2D()(_conv(bottom, 48, 2))
    return keras.Model(pixels, [maps, keras.layers.Dense(2)(summary)])


def freeze_statistics(model: Model) -> None:
    """Keep the batch statistics, which a few pictures of one rig would only occlusions."""
    for layer in model.layers:
        layer.trainable = not isinstance(layer, keras.layers.BatchNormalization)


def to_input(pixels: Image) -> Image:
    """Return uint8 channels as the float network takes them."""
    return (pixels.astype(np.float32) - 128) / 128


def loss(outputs: tuple[Tensor, Tensor], maps: Tensor, flags: Tensor) -> Tensor:
    """Return the loss of each view of a batch; `maps` and `flags` are as in `TrainingView`."""
    entropy = tf.nn.sigmoid_cross_entropy_with_logits
    map_logits, flag_logits = outputs
    eye, blink, opening_known = tf.unstack(flags, axis=1)
    pupil, opening = tf.unstack(tf.sigmoid(map_logits), axis=3)
    true_pupil, true_opening = tf.unstack(maps, axis=3)
    # A real mask holds only what the lids leave in view.
    known, everywhere = (f(opening_known)[:, None, None] for f in (tf.math.ceil, tf.floor))
    seen = pupil * (known + (1 - known) * (0.7 * opening + 0.3))
    overlap = tf.reduce_sum(seen * true_pupil, (1, 2))
    total = tf.reduce_sum(seen * seen + true_pupil * true_pupil, (1, 2))
    dice = 1 - (2 * overlap + 1) / (total + 1)
    pupil_entropy, opening_entropy = tf.unstack(entropy(maps, map_logits), axis=3)
    near_pupil = tf.nn.max_pool2d(true_pupil[..., None], 7, 1, "SAME")[..., 0]
    opening_weight = everywhere * (0.15 + 3 * near_pupil) + (1 - known) * 0.5 * true_opening
    opening_weight += (known - everywhere) * 4 * true_pupil
    return (
        # A picture labelled as a blink may still show some pupil.
        dice * (1 - 0.7 * blink)
        + 6 * tf.reduce_mean(pupil_entropy, (1, 2))
        + 1.5 * tf.reduce_mean(opening_weight * opening_entropy, (1, 2))
        + 0.25 * entropy(eye, flag_logits[:, 0])
        + 0.3 * eye * entropy(blink, flag_logits[:, 1])
    )


def save_weights(model: Model, path: Path) -> None:
    """Write the float weights as plain arrays, which any Keras version can take."""
    np.savez_compressed(path, *model.get_weights())


def load_weights(path: Path) -> Model:
    """Return the network with the weights that `save_weights` wrote."""
    model = build()
    with np.load(path) as arrays:
        model.set_weights([arrays[f"arr_{index}"] for index in range(len(arrays))])
    return model


def export(model: Model, calibration: Iterable[Image] | None = None) -> bytes:
    """Return a TFLite model of probabilities: full-integer if given `calibration` views."""
    pixels = keras.Input((INPUT_PX, INPUT_PX, 2), batch_size=1)
    deployed = keras.Model(pixels, [keras.ops.sigmoid(logits) for logits in model(pixels)])
    converter = tf.lite.TFLiteConverter.from_keras_model(deployed)
    if calibration is not None:

        def inputs() -> Iterator[list[Image]]:
            return ([to_input(view)[None]] for view in calibration)

        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = inputs
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
        converter.inference_input_type = converter.inference_output_type = tf.int8
        # tflite-runtime 2.14 cannot read dense layers quantised per channel.
        converter._experimental_disable_per_channel_quantization_for_dense_layers = True
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seal(bytes(converter.convert()))
