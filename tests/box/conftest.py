import pytest


@pytest.fixture(autouse=True)
def settings(tmp_path, monkeypatch):
    """Where an installed box would keep its settings. It does not exist yet."""
    monkeypatch.setenv("PUPILBOX_SETTINGS_DIR", str(tmp_path / "etc"))
    return tmp_path / "etc"
