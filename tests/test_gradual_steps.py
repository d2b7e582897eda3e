"""Steps that take time to settle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from skcpd import PELT, AutoDetector, DeCAFS, GradualSteps, RobustFPOP, SpikeFilter

pytestmark = pytest.mark.filterwarnings("error")
ROWS, STARTS = np.arange(900), [200, 450, 700]
STEPS = np.repeat([0.0, 30, 5, 40], np.diff([0, *STARTS, 900]))
PATHS = {  # and the rows that 95% of a step takes
    "abrupt": (STEPS, 0),
    "lag": (signal.lfilter([0.15], [1, -0.85], STEPS), 18),
    "ramp": (signal.lfilter(np.ones(25) / 25, [1], STEPS), 23),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("detector", [PELT(), RobustFPOP()], ids=repr)
@pytest.mark.parametrize("name", PATHS)
def test_one_change_for_each_step_with_its_duration(name, detector, sign, rng):
    path, duration = PATHS[name]
    model = GradualSteps(detector).fit(sign * rng.normal(path))
    table = model.summary()
    assert_allclose(table["position"], STARTS, atol=2)
    assert_allclose(table["duration"], duration, atol=3)
    assert_allclose(sign * table["size"], [30, -25, 35], atol=1)
    assert np.std(model.signal_.ravel() - sign * path) < 0.4


def test_a_staircase_keeps_its_stairs(rng):
    model = GradualSteps(PELT()).fit(rng.normal(np.arange(10).repeat(60) * 4))
    assert set(range(60, 600, 60)) <= set(model.change_points_)
    assert not model.summary()["duration"].any()


def test_a_start_up_is_no_change(rng):
    x = rng.normal(40 * np.exp(-ROWS / 15) + 20 * (ROWS >= 500))
    assert GradualSteps(PELT()).fit(x).change_points_.tolist() == [500]


def test_a_long_ramp_is_not_cut_where_a_stair_looks_flat_by_chance():
    ramp = np.interp(ROWS, [150, 750], [0, 25])
    fits = (GradualSteps(PELT()).fit(np.random.default_rng(k).normal(ramp)) for k in range(30))
    assert sum(len(each.change_points_) == 1 for each in fits) >= 24


def test_a_duration_counts_the_missing_rows_too(rng):
    x = rng.normal(PATHS["ramp"][0], 0.3)
    x[1::3] = np.nan
    assert_allclose(GradualSteps(PELT()).fit(x).summary()["duration"], 23, atol=3)


def test_columns_share_a_transition(rng):
    X = rng.normal(np.outer(PATHS["lag"][0], [1, -0.5, 0]))
    assert_allclose(GradualSteps(PELT()).fit(X).change_points_, STARTS, atol=2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("detector", [DeCAFS(), SpikeFilter(PELT()), PELT("linear")], ids=repr)
def test_it_refuses_a_detector_of_more_than_levels(detector, rng):
    with pytest.raises(ValueError, match="needs a detector of levels"):
        GradualSteps(detector).fit(rng.normal(STEPS))


def test_auto_detector_chooses_it_and_tells_the_duration(rng):
    x = pd.Series(rng.normal(PATHS["ramp"][0], 0.2))
    model = AutoDetector().fit(x)
    assert (model.model_, model.change_points_.tolist()) == ("settling", STARTS)
    assert "over 23 rows" in model.explain()
    assert AutoDetector().fit(rng.normal(STEPS)).model_ == "levels"


@pytest.mark.parametrize("seed", range(4))
def test_the_rows_of_a_ramp_are_no_outliers(seed):
    x = np.random.default_rng(seed).normal(np.interp(range(400), [150, 300], [0, 60]))
    model = GradualSteps(RobustFPOP()).fit(x)
    assert model.outliers_.sum() <= 5
