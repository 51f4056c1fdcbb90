import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture
def quiet_floats():
    """The front doors turn NumPy's floating-point warnings off, and the engine counts on that."""
    with np.errstate(all="ignore"):
        yield
