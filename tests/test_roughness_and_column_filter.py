"""The wrappers that search the size of the moves, and that ignore some columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcpd import PELT, ColumnFilter, Roughness


def walk(rng):
    return rng.normal(0, np.repeat([1, 5, 1], 200)).cumsum()


@pytest.mark.parametrize("form", ["plain", "mirrored", "ties", "gaps"])
def test_roughness_searches_the_stated_logarithms(form, rng):
    x = walk(rng)
    gappy = np.where(rng.random(600) < 0.1, np.nan, x)
    x = {"plain": x, "mirrored": -x, "ties": x.round(), "gaps": gappy}[form]
    moves = pd.Series(x).dropna().diff().abs().bfill()
    logs = np.log(moves / moves.mean() + 0.3).reindex(range(600))
    model, twin = Roughness(PELT(penalty=8, scale=0.5)).fit(x), PELT(penalty=8, scale=0.5).fit(logs)
    assert_array_equal(model.change_points_, twin.change_points_)
    segment = model.predict(x)
    assert_allclose(model.segments_["roughness"], moves.groupby(segment[moves.index]).mean())
    assert_allclose(model.segments_["level"], pd.Series(x).groupby(segment).mean())


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_roughness_is_found_whatever_the_level_does(unit, rng):
    assert_allclose(Roughness(PELT()).fit(unit * walk(rng)).change_points_, [200, 400], atol=6)


def three_columns(rng):
    levels = np.repeat([[0, 0, 7], [5, 0, 7], [5, 5, 7]], 100, axis=0)
    return pd.DataFrame(rng.normal(levels), columns=["a", "b", "c"])


@pytest.mark.parametrize(
    ("ignore", "expected"), [((), [100, 200]), (["a"], [200]), ([1], [100]), ([0, "b"], [])]
)
def test_ignored_columns_have_no_say(ignore, expected, rng):
    model = ColumnFilter(PELT(), ignore=ignore).fit(X := three_columns(rng))
    assert model.change_points_.tolist() == model.predict_change_points(X).tolist() == expected


def test_an_ignored_column_keeps_one_level(rng):
    model = ColumnFilter(PELT(), ignore=["c"]).fit(X := three_columns(rng))
    assert_allclose(model.segments_["level_c"], X["c"].median(), atol=0.05)


@pytest.mark.parametrize("ignore", [["d"], [3], [-1], [0.5]])
def test_an_unknown_column_is_refused(ignore, rng):
    with pytest.raises(ValueError, match="no name or position"):
        ColumnFilter(PELT(), ignore=ignore).fit(three_columns(rng))


@pytest.mark.filterwarnings("error")
def test_gaps_in_an_ignored_column_cost_no_rows(rng):
    X = three_columns(rng)
    X.loc[50:250, "c"] = np.nan
    model = ColumnFilter(PELT("normal"), ignore=["c"]).fit(X)
    assert model.change_points_.tolist() == [100, 200]
