"""Shares with their trials, rates with their exposure, and readings with their precision."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skcpd
from skcpd import PELT, CROPSSearchCV, RobustFPOP

HALF = np.arange(200) >= 100
# Before release 1.7, GridSearchCV gives no weights to score, and the detector says so.
SCORES_WITHOUT_WEIGHTS = pytest.mark.xfail(
    sklearn.__version__.startswith("1.6."), reason="score gets no weights", raises=UserWarning
)


def shares(rng, step=0.02, spread=0.0):
    trials = rng.lognormal(5, 1.5, 200).astype(int) + 1
    chances = (0.1 + step * HALF) * rng.lognormal(0, spread, 200)
    return rng.binomial(trials, chances) / trials, trials


def rates(rng, step=0.2, spread=0.0):
    exposure = rng.lognormal(3, 1.5, 200)
    return rng.poisson(
        exposure * (1 + step * HALF) * rng.lognormal(0, spread, 200)
    ) / exposure, exposure


def readings(rng, step=0.2, spread=0.0):
    weights = rng.lognormal(3, 1.5, 200)
    return rng.normal(9 + step * HALF, np.sqrt(1 / weights + spread**2)), weights


KINDS = [
    (PELT("bernoulli"), shares),
    (PELT("poisson"), rates),
    (PELT(), readings),
    (RobustFPOP(), readings),
]
each_kind = pytest.mark.parametrize(
    ("detector", "draw"), KINDS, ids=[repr(kind[0]) for kind in KINDS], indirect=["detector"]
)


@pytest.mark.parametrize("penalty", [1.1, 4.3])
@pytest.mark.parametrize("cost", ["l2", "poisson", "bernoulli"])
@pytest.mark.parametrize("width", [1, 2])
def test_a_whole_weight_equals_that_many_rows(cost, penalty, width, rng):
    x = rng.poisson(np.repeat([0.2, 3, 1], 20)[:, None], (60, width)) * 1.0
    x = {"l2": rng.normal(x), "poisson": x, "bernoulli": x.clip(0, 1)}[cost]
    weights = rng.integers(4, size=60)
    weighted = PELT(cost, penalty, scale=1).fit(x, sample_weight=weights)
    repeated = PELT(cost, penalty, scale=1).fit(x.repeat(weights, axis=0))
    assert len(weighted.change_points_) > 1
    assert_allclose(weighted.signal_.repeat(weights, axis=0), repeated.signal_)


@pytest.mark.parametrize("detector", [skcpd.BinSeg, skcpd.BottomUp, PELT])
def test_shares_are_their_trials_one_by_one(detector, rng):
    trials = rng.integers(1, 30, 40)
    ones = rng.binomial(trials, np.repeat([0.1, 0.7], 20))
    model = detector("bernoulli", 15).fit(ones / trials, sample_weight=trials)
    assert model.change_points_.tolist() == [20]
    pooled = ones.reshape(2, 20).sum(axis=1) / trials.reshape(2, 20).sum(axis=1)
    assert_allclose(model.segments_["probability"], pooled)


@each_kind
def test_weights_show_a_change_with_its_size(detector, draw, rng):
    found, held = 0, 0
    for _ in range(30):
        x, weights = draw(rng)
        table = detector.fit(x, sample_weight=weights).summary()
        if len(table) == 1 and abs(table["position"][0] - 100) < 15:
            found += 1
            held += table["size_lower"][0] < draw.__defaults__[0] < table["size_upper"][0]
    assert found >= 26
    assert held >= 0.85 * found


@each_kind
@pytest.mark.parametrize("spread", [0, 0.15])
def test_overdispersion_is_no_change(detector, draw, spread, rng):
    fits = (detector.fit(x, sample_weight=w) for x, w in (draw(rng, 0, spread) for _ in range(60)))
    assert sum(len(each.change_points_) > 0 for each in fits) <= 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "wrap",
    [
        skcpd.SpikeFilter,
        skcpd.SeasonalDetector,
        skcpd.ChangeFilter,
        skcpd.LogScale,
        CROPSSearchCV,
        lambda detector: skcpd.SpikeFilter(CROPSSearchCV(detector)),
        pytest.param(
            lambda detector: GridSearchCV(detector, {"penalty": [15, 30]}),
            marks=SCORES_WITHOUT_WEIGHTS,
        ),
    ],
)
def test_they_pass_through_wrappers_and_searches(wrap, rng):
    weights = np.where(np.arange(200) % 50 < 10, 1e-4, 1)
    x = pd.Series(rng.normal(1000 + 3 * HALF, weights**-0.5))
    model = wrap(PELT()).fit(x, sample_weight=weights)
    assert_allclose(np.flatnonzero(np.diff(model.predict(x))), [104], atol=6)


@pytest.mark.parametrize("search", [clone, CROPSSearchCV])
@pytest.mark.parametrize("is_routed", [False, True])
def test_they_pass_through_pipelines(search, is_routed, rng):
    x, trials = shares(rng, 0.1)
    with config_context(enable_metadata_routing=is_routed):
        detector = PELT("bernoulli")
        if is_routed:
            detector.set_fit_request(sample_weight=True)
        model = search(make_pipeline(FunctionTransformer(), detector))
        model.fit(x[:, None], **{"sample_weight" if is_routed else "pelt__sample_weight": trials})
        assert_allclose(np.flatnonzero(np.diff(model.predict(x[:, None]))), [99], atol=2)


def test_later_data_brings_its_weights_or_is_told(rng):
    (x, trials), (later, others) = shares(rng), shares(rng, 0.1)
    trials[[0, 50]] = 0
    model = PELT("bernoulli").fit(x, sample_weight=trials)
    assert_array_equal(model.predict(x), model.labels_)
    assert_allclose(model.predict_change_points(later, sample_weight=others), [100], atol=2)
    with pytest.warns(UserWarning, match="gets a typical one"):
        model.predict(later)
    with pytest.raises(ValueError, match="only if the first had them"):
        PELT().fit(x).predict_change_points(later, sample_weight=others)


@pytest.mark.parametrize(
    "detector",
    [
        PELT("normal"),
        skcpd.DeCAFS(),
        skcpd.CAPA(),
        skcpd.AutoDetector(),
        skcpd.SpikeFilter(skcpd.BOCPD()),
    ],
    ids=repr,
)
def test_a_detector_that_cannot_use_them_says_so(detector, rng):
    with pytest.raises(ValueError, match="cannot use sample_weight"):
        detector.fit(rng.normal(size=50), sample_weight=np.ones(50))


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1, 2], "one value for each of the 3 rows"),
        ([1, -1, 1], "not negative"),
        ([0, 0, 0], "above zero"),
        ([1e-20, 1, 1e20], "differ over"),
        (pd.Series([1, 2, 3], [2, 1, 0]), "another order"),
    ],
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(ValueError, match=words):
        PELT().fit(pd.Series([1, 2, 4]), sample_weight=weights)


@pytest.mark.parametrize(
    "detector",
    [skcpd.PiecewiseLinear(), PELT("linear"), PELT("ar")],
    ids=["joined", "linear", "ar"],
)
def test_growing_traffic_makes_no_changes_in_a_curve(detector):
    weights, n_marked = np.geomspace(5, 1e5, 300), 0
    for seed in range(10):
        y = np.random.default_rng(seed).normal(0, np.sqrt(1 / weights + 0.01))
        n_marked += len(clone(detector).fit(y, sample_weight=weights).change_points_) > 0
    assert n_marked <= 1
