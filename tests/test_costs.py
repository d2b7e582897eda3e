import numpy as np
import pandas as pd
import pytest
from naive.costs import make_cost
from naive.partition import best_objective
from numpy.testing import assert_allclose, assert_array_equal
from registry import STEP, noise
from scipy import signal

import skcpd
from skcpd import PELT, costs

N = 600


def draw(name, rng, changed):
    """Noise of the cost's own kind; if `changed`, different in the second half."""
    late = (np.arange(N) >= N // 2) * changed
    z, x = rng.normal(size=(2, N))
    if name == "ar":
        parts = zip([0.6, 0.6 - 1.2 * changed], np.split(z, 2))
        return np.concatenate([signal.lfilter([1], [1, -phi], e) for phi, e in parts])
    if name == "covariance":
        return np.c_[z, (0.8 - 1.6 * late) * z + 0.6 * x]
    return {
        "l2": z + 2 * late,
        "l1": rng.laplace(size=N) + 3 * late,
        "normal": z * (1 + 2 * late) + late,
        "variance": z * (1 + 2 * late),
        "poisson": rng.poisson(3 + 4 * late),
        "bernoulli": rng.random(N) < 0.15 + 0.7 * late,
        "gamma": rng.gamma(3, 1 + 2 * late),
        "linear": z + 0.02 * np.arange(N) - 0.1 * late * (np.arange(N) - N // 2 + 30),
        "regression": np.c_[z + (2 - 3 * late) * x, x],
        "rank": rng.standard_cauchy(N) + 4 * late,
        "empirical": z * (1 + 4 * late),
        "rbf": z * (1 + 4 * late),
    }[name]


@pytest.mark.parametrize("name", [*costs.COSTS, "covariance"])
def test_defaults_find_their_kind_of_change_and_are_quiet_without(name, rng):
    model = PELT("normal" if name == "covariance" else name)
    found = [model.fit(draw(name, rng, True)).change_points_ for _ in range(20)]
    assert sum(len(c) == 1 and abs(c[0] - 300) <= 15 for c in found) >= 17
    assert sum(len(model.fit(draw(name, rng, False)).change_points_) > 0 for _ in range(40)) <= 4


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("normal", {"level": [0, 1], "variance": [1, 9]}),
        ("variance", {"variance": [1, 9]}),
        ("poisson", {"rate": [3, 7]}),
        ("bernoulli", {"probability": [0.15, 0.85]}),
        ("gamma", {"scale": [1, 3]}),
        ("linear", {"slope": [0.02, -0.08]}),
        ("regression", {"coef_x1": [2, -1], "intercept": [0, 0]}),
        ("ar", {"lag1": [0.6, -0.6]}),
        ("empirical", {"iqr": [1.35, 6.75]}),
        ("covariance", {"covariance_x0_x1": [0.8, -0.8]}),
    ],
)
def test_parameters_are_reported(name, expected, rng):
    segments = PELT("normal" if name == "covariance" else name).fit(draw(name, rng, True)).segments_
    for column, values in expected.items():
        assert_allclose(segments[column], values, rtol=0.25, atol=0.2 * (0 in values))


@pytest.mark.parametrize("name", sorted(set(costs.COSTS) - {"poisson", "bernoulli"}))
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units(name, factor, rng):
    X, offset = draw(name, rng, True), 0 if name == "gamma" else 1e3
    expected = PELT(name).fit(X).change_points_
    assert_array_equal(PELT(name).fit((X + offset) * factor).change_points_, expected)


@pytest.mark.parametrize("name", costs.COSTS)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [2, 30])
def test_constant_data(name, n):
    X = np.ones((n, 2))
    model = PELT(name).fit(pd.DataFrame(X, columns=["a", "b"]))
    assert len(model.change_points_) == 0
    assert np.isfinite(model.objective_)
    assert_allclose(model.transform(X), X)


@pytest.mark.parametrize(
    ("name", "x", "message"),
    [
        ("poisson", [1, np.nan, 2.5], "PoissonCost needs counts.*2.5 at row 2"),
        ("poisson", [1, -1], "PoissonCost needs counts"),
        ("bernoulli", [[0, 1], [1, 2], [0, 0]], "BernoulliCost needs zeros and ones.*column 'x1'"),
        ("gamma", [1, -1], "GammaCost needs positive values"),
        ("regression", [1, 2, 3], "RegressionCost needs the response"),
    ],
)
def test_data_outside_the_domain_is_refused_by_name(name, x, message):
    with pytest.raises(ValueError, match=message):
        PELT(name).fit(x)


def test_predict_checks_the_domain_too():
    with pytest.raises(ValueError, match="needs counts"):
        PELT("poisson").fit([1, 2, 3]).predict([0.5, 1])


def test_flat_stretch():
    x = np.r_[noise(20) + 5, np.zeros(20), noise(20) + 5]
    model = PELT("normal", 25, 5, scale=1).fit(x)
    assert model.change_points_.tolist() == [20, 40]
    assert np.isfinite(model.objective_)


def test_tied_neighbours():
    x = noise(40)
    x[21] = x[20]
    assert len(PELT("normal", 3 * np.log(40), 2, scale=1).fit(x).change_points_) == 0


@pytest.mark.parametrize("name", ["normal", "variance"])
def test_rounded_noise_is_no_change_in_variance(name, rng):
    assert len(PELT(name).fit(rng.normal(0, 0.8, 3000).round()).change_points_) == 0


def test_linear_cost_follows_uneven_time(rng):
    seconds = np.cumsum(rng.choice([1, 50], 300))
    series = pd.Series(0.5 * seconds + rng.normal(size=300), pd.to_datetime(seconds, unit="s"))
    assert PELT("linear").fit(series).segments_["slope"].tolist() == [pytest.approx(0.5, rel=1e-3)]


def test_evaluate_gives_the_definition(rng):
    X = rng.normal(size=(30, 2))
    assert costs.L1Cost().evaluate(X) == pytest.approx(make_cost("l1", X, None)(0, 30))


class SquaredError(costs.BaseCost):
    min_length = 3

    def evaluate(self, segment):
        assert len(segment) >= 3
        return len(segment) * segment.var()

    def parameters(self, segment):
        return {"peak": segment.max()}


@pytest.mark.parametrize(
    "search",
    [
        "PELT",
        "SegmentNeighborhood",
        "BinSeg",
        "WildBinSeg",
        "SeededBinSeg",
        "SlidingWindow",
        "BottomUp",
    ],
)
def test_a_users_cost_works_with_every_search(search):
    x = np.repeat([0.0, 8, 3], [60, 90, 51]) + noise(201)
    model = getattr(skcpd, search)(SquaredError())
    if search == "SegmentNeighborhood":
        model.set_params(n_change_points=2)
    assert model.fit(x).change_points_.tolist() == [60, 150]
    assert model.segments_["peak"][0] == x[:60].max()
    assert model.summary()["lower"].tolist() == [60, 150]
    assert np.isfinite(model.score(x))


def test_a_users_cost_is_searched_exactly(rng):
    x = np.cumsum(rng.normal(size=300))
    ours = PELT(SquaredError(), 6).fit(x).objective_
    assert ours == pytest.approx(PELT("l2", 6, 3, scale=1).fit(x).objective_)


def test_a_cost_that_splitting_can_raise_is_not_pruned(rng):
    class Reluctant(costs.BaseCost):
        def evaluate(self, segment):
            return len(segment) * segment.var() + 8 * np.sqrt(len(segment))

    x = np.cumsum(rng.normal(size=70))
    best = best_objective(lambda a, b: Reluctant().evaluate(x[a:b]), 70, 0.5)
    assert PELT(Reluctant(), 0.5).fit(x).objective_ == pytest.approx(best)


def test_a_users_errors_reach_the_user():
    class Broken(costs.BaseCost):
        def evaluate(self, segment):
            return np.nan

    with pytest.raises(ValueError, match="must be finite"):
        PELT(Broken()).fit(STEP)
    with pytest.raises(NotImplementedError, match="must define evaluate"):
        PELT(costs.BaseCost()).fit(STEP)
