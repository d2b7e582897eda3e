"""Threads that share a detector. `.ci/free_threaded` runs these without the GIL."""

import importlib
import pickle
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from registry import DETECTORS, each
from sklearn.base import clone

import skcpd

N_THREADS = 4
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def at_once(function, arguments):
    start = Barrier(len(arguments))

    def run(argument):
        start.wait()
        return function(argument)

    with ThreadPoolExecutor(len(arguments)) as threads:
        return list(threads.map(run, arguments))


@pytest.fixture
def series(rng):
    """Each has its step at another row, so that a mix-up shows."""
    return [rng.normal(20 + 6.0 * (np.arange(240) >= 60 + 30 * k)) for k in range(N_THREADS)]


@each(DETECTORS)
def test_threads_predict_from_one_fitted_detector(detector, series):
    alone = pickle.loads(pickle.dumps(detector.fit(series[0])))
    for x, found in zip(series, at_once(detector.transform, series)):
        assert_array_equal(found, alone.transform(x))
    for found in at_once(lambda _: detector.segments_, series):
        assert_frame_equal(found, alone.segments_)


@each(DETECTORS)
def test_threads_fit_clones_of_one_detector(detector, series):
    def fit(x):
        return clone(detector).fit(x).signal_

    for x, found in zip(series, at_once(fit, series)):
        assert_array_equal(found, fit(x))


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_no_kernel_turns_the_gil_on():
    root = Path(skcpd.__file__).parent
    for source in root.rglob("*.pyx"):
        importlib.import_module(".".join(source.relative_to(root.parent).with_suffix("").parts))
    assert not sys._is_gil_enabled()
