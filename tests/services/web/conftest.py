import pytest

from tests.services.web.boxes import box


@pytest.fixture
def running_box(clock, tmp_path):
    with box(clock, tmp_path) as both:
        yield both


@pytest.fixture
def daemon(running_box):
    return running_box[0]


@pytest.fixture
def app(running_box):
    return running_box[1]


@pytest.fixture
def client(app):
    return app.test_client()
