import gc

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spare every later garbage collection a walk through the libraries and the parameters."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def quiet_floats():
    """The front doors turn NumPy's floating-point warnings off, and the engine counts on that."""
    with np.errstate(all="ignore"):
        yield
