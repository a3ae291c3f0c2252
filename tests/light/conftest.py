import pytest

from appliance.light.calibration_file import load_calibration
from hw.light.hub import HubLink
from hw.light.stlab import Stlab
from tests.fakes.light_hub import FaultyHub, use_faulty_hubs

PASSWORD = "sésame-7"


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data" / "light"


@pytest.fixture(scope="session")
def sphere(data):
    """The calibration of the PyPlr paper's rig."""
    return load_calibration(data / "stlab_sphere_spectra.csv.gz")


@pytest.fixture
def hub(clock):
    hub = FaultyHub(clock, PASSWORD, luminaires=2)
    yield hub
    hub.close()


@pytest.fixture
def stlab(hub):
    link = HubLink(hub.host, hub.port, password=PASSWORD, timeout_s=60)
    yield Stlab(link)
    link.close()


@pytest.fixture
def hubs(monkeypatch):
    """Collects the virtual hubs that the service starts."""
    return use_faulty_hubs(monkeypatch)
