import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import support

# Set before anything starts DDS, and inherited by every node that a test starts.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 90)
for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(variable, None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In a parallel run, the tests that need real time go first, and one at a time."""
    items.sort(key=lambda item: "bench" not in item.fixturenames)
    for item in items:
        if "bench" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("live"))


def pytest_runtest_setup(item):
    if "PYTEST_XDIST_WORKER" in os.environ and "bench" not in item.fixturenames:
        os.nice(max(10 - os.nice(0), 0))  # The rest make way for them.


@pytest.fixture
def random():
    return np.random.default_rng(7)


def recordings(name):
    folder = Path(os.environ.get("LIDAR_EKF_DATA", "")) / name
    if not folder.is_dir():
        pytest.skip("set LIDAR_EKF_DATA to the folder of real recordings")
    return folder


@pytest.fixture(scope="session")
def indoor():
    return recordings("indoor")


@pytest.fixture(scope="session")
def outdoor():
    return recordings("outdoor")


@pytest.fixture
def bench(tmp_path):
    from live_support import open_bench

    with open_bench(tmp_path) as opened:
        yield opened


@pytest.fixture(scope="session")
def room_files(tmp_path_factory):
    """A short drive through a room as a user's files: a CARMEN log, a map and a reference."""
    return support.write_room(tmp_path_factory.mktemp("room"))
