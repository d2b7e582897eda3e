"""A constant column has no say in what AutoDetector finds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recorded_fits import SERIES, STEPS, draw
from sklearn.base import clone

from skcpd import AutoDetector, ChangeFilter, LogScale, RobustFPOP, SeasonalDetector, SpikeFilter

MORE = {
    "spread": lambda rng: rng.normal(0, 1 + 3 * (STEPS > 0.5)),
    "correlation": lambda rng: np.cumsum(
        rng.standard_normal((len(STEPS), 2)) * np.c_[1 + 0 * STEPS, 0.3 + 3 * (STEPS > 0.5)], axis=1
    ),
    "two modes": lambda rng: rng.normal(
        (STEPS > 0.5) * rng.choice([-0.95, 0.95], len(STEPS)), np.where(STEPS > 0.5, 0.2, 1)
    ),
    "two curves": lambda rng: rng.normal(np.sin(np.outer(np.arange(400), [0.01, 0.023])), 0.01),
}


def table(name):
    X = MORE[name](np.random.default_rng(0)) if name in MORE else draw(name, 0)
    return pd.DataFrame(X).add_prefix("x")


@pytest.mark.parametrize("name", [*SERIES, *MORE])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_constant_columns_change_nothing(name, has_gaps):
    X = table(name)
    idle = np.where(np.arange(len(X)) % 3 == 1, np.nan, 5.0) if has_gaps else 5.0
    wide = X.assign(idle=idle)
    wide.insert(0, "off", 0.0)
    alone, model = AutoDetector().fit(X), AutoDetector().fit(wide)
    assert model.model_ == alone.model_
    assert_array_equal(model.change_points_, alone.change_points_)
    assert model.summary()["kind"].tolist() == alone.summary()["kind"].tolist()
    assert model.candidates_["model"].tolist() == alone.candidates_["model"].tolist()
    assert_array_equal(model.predict(wide), alone.predict(X))
    if name in ("spread", "correlation"):
        assert_allclose(model.summary()["strength"], alone.summary()["strength"], rtol=0.01)
    assert "'off'" not in model.explain()
    assert_allclose(model.signal_[:, [0, -1]] - [0, 5], 0, atol=1e-9)
    if not has_gaps:
        assert_array_equal(clone(model.detector_).fit(wide).change_points_, model.change_points_)


def test_a_log_scale_passes_over_a_constant_zero(rng):
    x = np.exp(rng.normal(np.repeat([0, 2], 50), 0.1))
    model = LogScale(RobustFPOP()).fit(np.c_[np.zeros(100), x])
    assert 50 in model.change_points_
    assert_array_equal(model.change_points_, LogScale(RobustFPOP()).fit(x).change_points_)
    assert_array_equal(model.segments_["level_x0"], 0)
    with pytest.raises(ValueError, match="needs positive values"):
        model.fit(np.zeros((100, 2)))


def test_later_gaps_do_not_shift_the_changes_of_a_model_of_whole_rows():
    X = table("correlation")
    model = AutoDetector().fit(X)
    assert not model.detector_.takes_missing_cells()
    X.iloc[:40:2, 0] = np.nan
    assert_array_equal(model.predict(X), model.detector_.predict(X))


@pytest.mark.parametrize("wrap", [ChangeFilter, SpikeFilter, SeasonalDetector])
def test_a_wrapper_leaves_out_the_rows_that_auto_detector_does(wrap):
    whole = table("correlation").assign(idle=5.0)
    X = whole.copy()
    X.iloc[:40:2, :2] = np.nan  # only the constant column is left there
    model = wrap(AutoDetector()).fit(X)
    assert_array_equal(model.change_points_, model.detector_.change_points_)
    whole.iloc[:40:2, 0] = np.nan
    assert_array_equal(model.predict(whole), model.predict(X))
