import os
from importlib.util import find_spec

import pytest
from hypothesis import settings

from cctmpc_ros.threads import single_threaded

pytest.register_assert_rewrite("browser", "examples", "peer")
collect_ignore = [] if find_spec("rclpy") else ["ros"]
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    is_worker = "PYTEST_XDIST_WORKER" in os.environ  # those share their designs
    os.environ["CCTMPC_CACHE"] = str((folder.parent if is_worker else folder) / "cache")
    with single_threaded():
        yield


@pytest.fixture(autouse=True)
def empty_folder(tmp_path_factory, monkeypatch):
    """No test may depend on what lies in the folder that the tests are started from."""
    monkeypatch.chdir(tmp_path_factory.mktemp("cwd"))
