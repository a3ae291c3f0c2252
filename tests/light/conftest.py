import pytest

from appliance.light.calibration_file import load_calibration
from appliance.services.light import service
from hw.light.hub import HubLink
from hw.light.stlab import Stlab
from hw.sim.light_hub import VirtualHub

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
    hub = VirtualHub(clock, PASSWORD, luminaires=2)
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
    started, start = [], service.start_hub

    def spy(*arguments):
        hub, stlab = start(*arguments)
        started.append(hub)
        return hub, stlab

    monkeypatch.setattr(service, "start_hub", spy)
    return started
