import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.config.profile import BUILT_IN, load_profile
from appliance.config.rig import load_rig
from appliance.core.errors import InputError

CLEAN = "extends: mouse\ngate:\n  interval_s: 2.5\nvision:\n  eye: left\n"
RIG = "board: {driver: gpiod}\noutputs: {dilation: 17, peak: 27, constriction: 22, trough: 22}\n"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "lab.yaml").write_bytes(text.encode(encoding))
    return load_profile(tmp_path / "lab.yaml")


@pytest.mark.parametrize(
    ("name", "interval_s", "per_kind", "baseline_s"),
    [
        ("human", 3, False, 5),
        ("mouse", 1, False, 5),
        ("mouse-2p", 1, False, 5),
        ("monkey", 1.5, True, 0.5),
    ],
)
def test_built_in_profiles_carry_the_papers_values(name, interval_s, per_kind, baseline_s):
    profile = load_profile(name)
    assert (profile.name, profile.gate.interval_s) == (name, interval_s)
    assert profile.gate.interval_per_kind == per_kind
    assert profile.phase.published.baseline_s == baseline_s
    assert set(profile.pulses) == {"dilation", "peak", "constriction", "trough"}
    assert "random" in BUILT_IN[name].read_text()


def test_a_profile_changes_only_what_it_names(tmp_path):
    profile = load(
        tmp_path, "extends: mouse-2p\ngate:\ntriggers:\n  peak: {width_ms: 50}\n  trough: off\n"
    )
    assert (profile.name, profile.species, profile.gate.interval_s) == ("lab", "Mus musculus", 1)
    assert (profile.pulses["peak"].output, profile.pulses["peak"].width_ms) == ("peak", 50)
    assert "trough" not in profile.pulses


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-le"),
        ("# für Mäuse\n" + CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace("2.5", "2,5"), "utf-8"),
        (CLEAN.replace("  ", "\u00a0\u00a0"), "utf-8"),
        (CLEAN.upper(), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding).model_dump(exclude={"extends"}) == load(
        tmp_path, CLEAN
    ).model_dump(exclude={"extends"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gate:\n  intervall_s: 2\n", ["line 2", "gate.intervall_s", "Did you mean 'interval_s'"]),
        ("extends: human\n\ngate:\n  interval_s: -1\n", ["line 4", "gate.interval_s", "-1"]),
        ("gate:\n  interval_s: 3 s\n", ["line 2", "no unit"]),
        ("gate:\n  interval_s: 1,500\n", ["line 2", "plain number"]),
        ("gate:\n  interval_s: true\n", ["line 2", "true or false"]),
        ("gate:\n  interval_s: .nan\n", ["line 2", "finite"]),
        ("gate:\n  interval_s: 1\n  Interval_s: 2\n", ["line 3", "already set on line 2"]),
        ("gate:\n\tinterval_s: 1\n", ["line 2", "tabs"]),
        ("gate: 3\n", ["line 1", "group"]),
        ("extends: cat\n", ["line 1", "mouse-2p"]),
        ("vision:\n  eye: middle\n", ["line 2", "'left'"]),
        ("vision:\n  min_diameter_mm: 20\n", ["must be below"]),
        ("triggers:\n  peak: {width_ms: 5}\n", ["line 2", "triggers.peak.output", "needed"]),
        ("triggers:\n  peak: {output: '=1+1'}\n", ["line 2", "letter"]),
        ("random:\n  per_min: 2\n", ["line 2", "under triggers"]),
        ("extends: human\nrandom:\n  per_min: 20\n", ["line 3", "at most 10"]),
        ("vision:\n  model: ~no-such-user/a.tflite\n", ["line 2", "no home folder"]),
        ('vision:\n  model: "models\\01.tflite"\n', ["line 2", "single quotes"]),
        ("# nothing\n", ["no settings"]),
        ("- 1\n", ["key: value"]),
        ("a: &a [*a]\n", ["too deeply"]),
        ("#" * 300_000, ["limit"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_gives_the_file_the_line_and_the_fix(tmp_path, text, words):
    with pytest.raises(InputError) as error:
        load(tmp_path, text)
    for word in ["lab.yaml", *words]:
        assert word in str(error.value)


PIECES = [
    "gate",
    "vision",
    "triggers",
    "peak",
    "eye",
    "extends",
    "interval_s",
    "human",
    "!!x",
    "2001-13-45",
]


@given(st.lists(st.sampled_from([*PIECES, *"\n\n::  -[]{}&*'\"#1.,?", ": ", ":\n  "]), max_size=20))
def test_no_text_gives_anything_but_a_profile_or_a_message(tmp_path_factory, pieces):
    with contextlib.suppress(InputError):
        assert load(tmp_path_factory.mktemp("fuzz"), "".join(pieces)).gate.interval_s >= 0


def test_a_rig_gives_pins_to_names(tmp_path):
    (tmp_path / "rig.yaml").write_text(RIG + "camera:\n  roi: 1,2,30,40\n  format: mjpg\n")
    rig = load_rig(tmp_path / "rig.yaml", load_profile("human"))
    assert (rig.outputs["peak"], rig.camera.roi, rig.camera.format) == (27, (1, 2, 30, 40), "MJPG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RIG.replace("peak: 27, ", ""), "line 2: outputs has no 'peak'"),
        (RIG.replace("27", "-3"), "line 2: outputs.peak: should be a pin"),
        (RIG.replace("board: {driver: gpiod}", ""), "board: this key is needed"),
        (RIG + "camera: {roi: [1, 2, 3]}", "line 3: camera.roi: a region is"),
    ],
)
def test_a_wrong_rig_is_refused(tmp_path, text, message):
    (tmp_path / "rig.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_rig(tmp_path / "rig.yaml", load_profile("human"))


def test_a_word_processors_quotes_are_quotes_and_a_control_character_has_its_line(tmp_path):
    path = tmp_path / "p.yaml"
    path.write_text("extends: \u2018mouse\u2019\nspecies: \u201cRattus norvegicus\u201d", "utf-8")
    assert load_profile(path).species == "Rattus norvegicus"
    path.write_text("extends: mouse\n\fspecies: rat")
    with pytest.raises(InputError, match="line 2"):
        load_profile(path)
