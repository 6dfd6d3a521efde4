"""How the tests run, and which of them."""

import gc
import os
from collections import Counter

import pytest

# As in a job: one thread for linear algebra, and few garbage collections.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(200_000)


def _is_run(item, case):
    """`case` counts the cases of one test from 0."""
    is_slow = item.get_closest_marker("slow")
    if os.environ.get("SMOKEDYN_QUICK"):
        return not is_slow and case == 0
    if is_slow and not os.environ.get("SMOKEDYN_SLOW"):
        return hasattr(item, "callspec") and case % 4 == 0
    return True


def pytest_collection_modifyitems(config, items):
    seen, kept, left_out = Counter(), [], []
    for item in items:
        kind = item.function, bool(item.get_closest_marker("slow"))
        (kept if _is_run(item, seen[kind]) else left_out).append(item)
        seen[kind] += 1
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


@pytest.fixture
def build(tmp_path):
    """The scenario `s` of a study with one model and one table."""
    # Not at the top, since NumPy must load after the threads are set.
    from tests.support import Analysed, load_study, write_files

    def built(model, scenarios, table=""):
        files = {"config/models/m.yaml": model, "config/scenarios/s.yaml": scenarios}
        return Analysed(load_study(write_files(tmp_path, files | {"d.csv": table})), "s")

    return built
