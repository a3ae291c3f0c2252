import random

import pytest

from appliance.core.markers import marker_text, split_marker


def test_any_label_and_fields_come_back_as_they_were():
    rng = random.Random(0)

    def text():
        return "".join(rng.choices('a é{}":,\\1', k=rng.randint(1, 8)))

    for _ in range(2000):
        values = (text(), 3, -0.25, None, True, [1, text()], {text(): 2})
        label, fields = text(), {text(): rng.choice(values) for _ in range(rng.randint(1, 3))}
        assert split_marker(marker_text(label, fields)) == (label, fields)


@pytest.mark.parametrize("text", ["go", "set {a}", 'cut {"trial": 1', 'a {"b": 1} c', "a {}"])
def test_other_text_is_all_label(text):
    assert split_marker(marker_text(text, {})) == (text, {})
