import gc
import os

import pytest
from hypothesis import settings

from tests import fork_server

# The tests use every core already, so the threads of BLAS would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    # The manual's pages take longest. Started last, they would leave the other cores idle.
    items.sort(key=lambda item: item.path.name != "test_docs.py")


def pytest_collection_finish():
    # Or the collector would search every library again and again. Workers do the same.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="module", autouse=True)
def forked_processes(request):
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("real_processes"):
            fork_server.install(patch.setattr)
        yield
