import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from registry import PENALTIES, STEP, each, having
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skcpd import RobustFPOP
from skcpd.datasets import load_nile
from skcpd.penalties import AICPenalty, BICPenalty, HannanQuinnPenalty, MBICPenalty


@pytest.mark.parametrize(
    ("name", "cls", "expected"),
    [
        ("bic", BICPenalty, 2 * np.log(40)),
        ("mbic", MBICPenalty, 3 * np.log(40)),
        ("aic", AICPenalty, 4),
        ("hq", HannanQuinnPenalty, 4 * np.log(np.log(40))),
    ],
)
def test_values_count_observed_samples(name, cls, expected):
    x = np.r_[STEP, np.nan]
    assert cls(factor=3).fit(x).penalty_ == pytest.approx(3 * expected)
    assert RobustFPOP(penalty=name).fit(x).penalty_ == pytest.approx(expected)


@each(having("penalty"))
@each(PENALTIES[:1], "transformer")
def test_nested_and_pipeline_agree(detector, transformer):
    flow = load_nile()
    nested = clone(detector).set_params(penalty=transformer).fit(flow)
    assert not hasattr(transformer, "penalty_")
    pipeline = make_pipeline(transformer, detector.set_params(penalty="precomputed")).fit(flow)
    assert pipeline[-1].penalty_ == nested.penalty_
    assert pipeline[-1].change_times_.equals(nested.change_times_)
    assert_array_equal(pipeline.predict(flow), nested.labels_)
    assert pipeline.transform(flow).shape == (100, 1)
    assert pipeline.get_feature_names_out().tolist() == ["flow"]


@pytest.mark.parametrize("X", [STEP, pd.Series(STEP), pd.DataFrame(STEP)])
@pytest.mark.filterwarnings("error")
def test_a_penalty_column_without_precomputed_is_noticed(X):
    with pytest.raises((ValueError, UserWarning), match='penalty="precomputed"'):
        make_pipeline(BICPenalty(), RobustFPOP()).fit(X)


@each(having("penalty"))
def test_an_infinite_penalty_forbids_its_row(detector):
    penalty = np.where(np.arange(40) == 23, np.inf, 20.0)
    changes = detector.set_params(penalty="precomputed").fit(np.c_[STEP, penalty]).change_points_
    assert 23 not in changes
    assert {22, 24} & set(changes)


@pytest.mark.parametrize(
    ("X", "message"),
    [(STEP, "only one column"), (np.c_[STEP, -STEP], "at row 1"), ([[1, np.nan], [2, 1]], "nan")],
)
def test_bad_penalty_columns(X, message):
    with pytest.raises(ValueError, match=message):
        RobustFPOP(penalty="precomputed").fit(X)
