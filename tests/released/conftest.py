import functools
import shutil
from pathlib import Path

import pytest

from tests.released import surface
from tests.released.box import running_box

STORED = Path(__file__).with_name("stored")


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """A copy of the stored files, so that nothing can write beside them."""
    return shutil.copytree(STORED, tmp_path_factory.mktemp("released") / "lab")


@pytest.fixture(autouse=True)
def _in_the_lab(lab, monkeypatch):
    monkeypatch.chdir(lab)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)


@pytest.fixture(scope="session")
def offline(lab):
    """Gives the figures and the folder of one of `surface.OFFLINE`, which is run only once."""

    @functools.cache
    def result(name):
        out = lab / "out" / name
        return surface.offline(name, out), out

    return result


@pytest.fixture(scope="module")
def box(lab):
    with running_box(lab, "busy.yaml", "rig.yaml") as running:
        yield running
