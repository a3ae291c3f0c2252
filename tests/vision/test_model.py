import numpy as np
import pytest

from appliance.vision.loading import BUILT_IN_MODEL
from appliance.vision.network import interpreter
from tests.support import assert_refused, pupilbox


def test_the_model_is_small_and_all_integer():
    model = BUILT_IN_MODEL.read_bytes()
    assert len(model) <= 300_000
    assert {tensor["dtype"] for tensor in interpreter(model).get_tensor_details()} == {
        np.int8,
        np.int32,
    }


def refused(tmp_path, model, *words):
    (tmp_path / "p.yaml").write_text(f"extends: mouse\nvision:\n  model: {model}\n")
    assert_refused(pupilbox("bench", "--profile", tmp_path / "p.yaml"), "vision.model", *words)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda model: b"weights", "not a TFLite file"),
        (lambda model: model[: len(model) // 2], "damaged"),
        (lambda model: model[:5000] + bytes(60_000) + model[65_000:], "damaged"),
        (lambda model: model[:-3000] + bytes(range(250)) * 4 + model[-2000:], "damaged"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, spoil, cause):
    (tmp_path / "lab.tflite").write_bytes(spoil(BUILT_IN_MODEL.read_bytes()))
    refused(tmp_path, "lab.tflite", cause)


def test_a_missing_model_is_refused(tmp_path):
    refused(tmp_path, "absent.tflite", "cannot be read")


def test_another_network_is_refused(shared, tmp_path):
    refused(tmp_path, shared / "score/mini_unet_float32.tflite", "another network")
