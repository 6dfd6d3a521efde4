"""How the tests run, and which of them."""

import gc
import os
from collections import Counter

import pytest

# As in a job: one thread for linear algebra, and few garbage collections.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(200_000)


def pytest_collection_modifyitems(config, items):
    """Unless SMOKEDYN_SLOW is set, a slow test runs on one in four of its cases, or on none."""
    seen, left_out = Counter(), []
    for item in (item for item in items if item.get_closest_marker("slow")):
        if seen[item.function] % 4 or not hasattr(item, "callspec"):
            left_out.append(item)
        seen[item.function] += 1
    if not os.environ.get("SMOKEDYN_SLOW"):
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]


@pytest.fixture
def build(tmp_path):
    """The scenario `s` of a study with one model and one table."""
    # Not at the top, since NumPy must load after the threads are set.
    from tests.support import Analysed, load_study, write_files

    def built(model, scenarios, table=""):
        files = {"config/models/m.yaml": model, "config/scenarios/s.yaml": scenarios}
        return Analysed(load_study(write_files(tmp_path, files | {"d.csv": table})), "s")

    return built
