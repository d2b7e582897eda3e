import json
import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from sklearn.base import clone

# Compiling stumpy takes minutes; on the short series here, interpreting it takes seconds.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

OUTSIDE_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def outside_file(name):
    """Data that the project does not ship; tests that need it skip without it."""
    if not (OUTSIDE_DATA / name).exists():
        pytest.skip(f"{name} is not available")
    return OUTSIDE_DATA / name


@pytest.fixture(scope="session")
def reference():
    """Simulated series with the results of the R packages robseg, DeCAFS and robustbase."""
    return json.loads((Path(__file__).parent / "data" / "r_packages.json").read_text())


@pytest.fixture(scope="session")
def well_log():
    return np.loadtxt(outside_file("well_log.txt"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def detector(request):
    return clone(request.param)


@pytest.fixture
def transformer(request):
    return clone(request.param)
