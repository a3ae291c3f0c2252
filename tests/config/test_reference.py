import re
import runpy

from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from tests.support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts/settings_reference.py"))


def test_the_settings_page_is_what_the_models_give():
    assert SCRIPT["PAGE"].read_text() == SCRIPT["page"](), "run scripts/settings_reference.py"


def test_every_setting_has_a_meaning():
    assert not re.findall(r"^\| (\S+) .*\|  \|$", SCRIPT["page"](), re.MULTILINE)


def test_its_examples_load_together(tmp_path):
    profile, rig = re.findall(r"```yaml\n(.*?)```", SCRIPT["page"](), re.DOTALL)
    (tmp_path / "p.yaml").write_text(profile)
    (tmp_path / "rig.yaml").write_text(rig)
    assert load_rig(tmp_path / "rig.yaml", load_profile(tmp_path / "p.yaml")).outputs == {
        "stimulus": 17
    }
