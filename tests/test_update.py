"""Appending rows: the result is that of the whole series, and final changes stay."""

import copy
import pickle
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skcpd import (
    PELT,
    AutoDetector,
    BinSeg,
    ChangeFilter,
    ColumnFilter,
    DeCAFS,
    GradualSteps,
    LogScale,
    RobustFPOP,
    Roughness,
    SeasonalDetector,
    SpikeFilter,
)
from skcpd.exceptions import MisfitWarning

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")

N, TRAINED = 1500, 560


def levels(rng, size=4):
    return size * (np.arange(N) // 130 % 3) + 30.0


def steps(rng):
    return rng.normal(levels(rng))


def weak(rng):
    return rng.normal(rng.normal(0, 1, N // 20).repeat(20))


def spiky(rng):
    return steps(rng) + 25 * (rng.random(N) < 0.02)


def gappy(rng):
    x = steps(rng)
    x[700:790] = x[rng.random(N) < 0.1] = np.nan
    return x


def drifting(rng):
    noise = signal.lfilter([1], [1, -0.4], rng.normal(size=N))
    return levels(rng, 10) + rng.normal(0, 0.3, N).cumsum() + noise


def spiky_drift(rng):
    return drifting(rng) + 25 * (rng.random(N) < 0.02)


def wide(rng):
    return np.column_stack([steps(rng), gappy(rng)[::-1], rng.normal(size=N)])


def whole_rows(rng):
    return np.column_stack([steps(rng), rng.normal(size=N)])


def spreads(rng):
    return rng.normal(0, 3 ** (levels(rng, 1) - 30))


def counts(rng):
    return rng.poisson(levels(rng, 10) - 27)


def seasonal(rng):
    return steps(rng) + 6 * np.sin(np.arange(N) * np.pi / 12)


def seasonal_counts(rng):
    return rng.poisson(levels(rng, 20) * (1 + 0.6 * np.sin(np.arange(N) * np.pi / 12)))


def seasonal_factor(rng):
    return rng.normal(levels(rng, 20) * (1 + 0.3 * np.sin(np.arange(N) * np.pi / 12)))


def seasonal_noise(rng):
    wave = np.sin(np.arange(N) * np.pi / 12)
    return rng.normal(levels(rng, 8) + 6 * wave, 2.5**wave)


CARRIED = [
    *[(RobustFPOP(), draw) for draw in (steps, spiky, gappy, wide)],
    *[(RobustFPOP(loss, 4, scale=1), weak) for loss in ("biweight", "huber", "l2")],
    (RobustFPOP("quantile", 4.1, scale=1, quantile=0.3), weak),
    *[(PELT(cost, 6.1, length, 1), weak) for cost in ("l2", "linear") for length in (None, 7)],
    (PELT("l1"), spiky),
    (PELT(), wide),
    (PELT(min_segment_length=9), wide),
    (PELT("normal"), whole_rows),
    (PELT("regression"), whole_rows),
    (PELT("normal"), spreads),
    (PELT("variance"), spreads),
    (PELT("poisson"), counts),
    (PELT("gamma"), lambda rng: spreads(rng) ** 2),
    (PELT("bernoulli"), lambda rng: rng.random(N) < levels(rng, 0.4) - 29.9),
    (DeCAFS(8, sd_drift=0.1, sd_noise=1, phi=0.3), weak),
    (DeCAFS(8, sd_drift=0, sd_noise=1, phi=0.6), gappy),
    (DeCAFS(), drifting),
    (DeCAFS(), spiky_drift),
    (DeCAFS(), wide),
    (LogScale(RobustFPOP()), lambda rng: np.exp(steps(rng))),
    (Roughness(PELT()), lambda rng: spreads(rng).cumsum()),
    (SpikeFilter(PELT()), spiky),
    (SpikeFilter(PELT()), wide),
    (SpikeFilter(DeCAFS()), drifting),
    (ColumnFilter(PELT(), ignore=[1]), wide),
    (ChangeFilter(RobustFPOP(), direction="up"), steps),
    (SeasonalDetector(), seasonal),
    (SeasonalDetector(PELT("poisson")), seasonal_counts),
    (SeasonalDetector(), seasonal_noise),
    (LogScale(SeasonalDetector(SpikeFilter(PELT()))), lambda rng: np.exp(seasonal(rng) / 9)),
    (AutoDetector(), steps),
    (AutoDetector(), spreads),
    (AutoDetector(), seasonal),
]
SEARCHED_ANEW = [
    (PELT("rbf"), steps),
    (PELT("ar"), steps),
    (LogScale(BinSeg()), steps),
    (ChangeFilter(RobustFPOP(), min_step=5), steps),
    (GradualSteps(RobustFPOP()), steps),
]


def replayed(fitted, x, cuts):
    """The detector after the chunks, each through a pickle. No final change may be retracted."""
    model, final = copy.deepcopy(fitted), set()
    for start, stop in pairwise([TRAINED, *cuts, N]):
        table = copy.deepcopy(model).summary()
        assert final <= (final := set(table["position"][table["is_final"]]))
        model = pickle.loads(pickle.dumps(model)).update(x[start:stop])
        assert final <= set(model.change_points_)
    return model


@pytest.mark.parametrize(
    ("detector", "draw"),
    CARRIED + SEARCHED_ANEW,
    ids=lambda each: getattr(each, "__name__", repr(each)),
)
def test_updates_equal_the_search_of_the_whole(detector, draw, rng):
    x = draw(rng)
    fitted = clone(detector).fit(x[:TRAINED])
    at_once = replayed(fitted, x, [])
    chunked = replayed(fitted, x, [560, 561, 649, 651, 652, 655, 720, 760, 1000, 1041, 1300])
    assert_array_equal(chunked.change_points_, at_once.change_points_)
    expected = fitted.predict_change_points(x)
    # `predict` fits a season anew, and so the window that finds the outliers of a drift.
    if "Seasonal" in repr([fitted, vars(fitted).get("detector_")]) or draw is spiky_drift:
        assert_allclose(chunked.change_points_, expected, atol=2)
    else:
        assert_array_equal(chunked.change_points_, expected)
        whole = fitted.get_problem(x)
        expected = whole.segmentation().row_signal(whole.data)
        assert_allclose(chunked.signal_.reshape(N, -1), expected, atol=0.1 * np.nanstd(x))
    is_final = chunked.summary()["is_final"]
    is_carried = any(detector is each for each, _ in CARRIED)
    assert is_final.mean() > 0.5 if is_carried else not is_final.any()
    assert len(chunked.labels_) == N


@pytest.mark.parametrize(
    "detector",
    [
        RobustFPOP("biweight", 5, scale=1),
        RobustFPOP("huber", 5, scale=1),
        RobustFPOP("l1", 3, scale=1),
        PELT("l2", 3, 4, 1),
        PELT("l1", 3, scale=1),
        PELT("poisson", 4),
        DeCAFS(5, sd_drift=0.2, sd_noise=1, phi=0.5),
    ],
    ids=repr,
)
@pytest.mark.parametrize("sign", [1, -1])
def test_row_by_row_the_objective_is_the_optimum(detector, sign, rng):
    """Ties, zeros and far levels, where the restart could pick another optimum or lose one."""
    x = rng.poisson(rng.choice([0, 1, 4, 60], 30).repeat(8)).astype(float)
    x = x.max() - x if sign < 0 else x
    model = clone(detector).fit(x[:20])
    for stop in range(21, len(x)):
        model.update(x[stop - 1 : stop])
        if stop % 7 == 0:
            best = model.get_problem(x[:stop]).segmentation()
            assert model.objective_ == pytest.approx(best.cost + model.penalty_ * best.n_charged)


def test_a_long_series_goes_on_from_its_last_block(rng):
    x = rng.normal(np.arange(605_000) // 1000 % 2 * 2)
    model = RobustFPOP(penalty=30, scale=1).fit(x[:600_000])
    assert model.summary()["is_final"][:-2].all()
    assert_array_equal(model.update(x[600_000:]).change_points_, clone(model).fit(x).change_points_)


@pytest.mark.parametrize("detector", [RobustFPOP(), DeCAFS()], ids=repr)
def test_noise_that_varies_is_followed_whatever_the_chunks(detector, rng):
    x = rng.normal(levels(rng, 40), np.where(np.arange(N) // 250 % 2, 4, 1))
    fitted = clone(detector).fit(x[:TRAINED])
    one, other = (replayed(fitted, x, cuts) for cuts in ([], range(570, N, 37)))
    assert_array_equal(one.change_points_, other.change_points_)
    assert_allclose(one.signal_, other.signal_)
    assert_allclose(one.change_points_, range(130, N, 130), atol=1)


def test_a_season_that_follows_the_level_goes_on_doing_so(rng):
    x = seasonal_factor(rng)
    model = replayed(SeasonalDetector().fit(x[:TRAINED]), x, [800, 900])
    assert np.ptp(model.seasonal_[1100:1170]) / np.ptp(model.seasonal_[1230:1300]) == pytest.approx(
        7 / 3, rel=0.15
    )


def test_weights_go_on(rng):
    trials = rng.integers(20, 200, N)
    shares = rng.binomial(trials, levels(rng) / 60) / trials
    model = PELT("bernoulli").fit(shares[:TRAINED], sample_weight=trials[:TRAINED])
    expected = model.predict_change_points(shares, sample_weight=trials)
    with pytest.raises(ValueError, match="sample_weight"):
        model.update(shares[TRAINED:])
    model.update(shares[TRAINED:], sample_weight=trials[TRAINED:])
    assert_array_equal(model.change_points_, expected)


@pytest.mark.parametrize("detector", [RobustFPOP(), DeCAFS(), AutoDetector()], ids=repr)
def test_a_batch_far_from_the_training_rows_is_a_change(detector, rng):
    model = clone(detector).fit(rng.normal(size=500)).update(rng.normal(50, size=100))
    assert model.summary()["position"].tolist() == [500]
    if isinstance(model, AutoDetector):
        assert model.model_ == "levels"
        assert "1 change" in model.explain()


INDEXES = {
    "dates": pd.date_range("2024-01-01", periods=N, freq="h", tz="Europe/Paris"),
    "periods": pd.period_range("2000-01-01", periods=N, freq="D"),
    "text": pd.date_range("2000-01-01", periods=N).astype(str),
    "numbers": pd.Index(np.arange(N) / 4),
    "default": pd.RangeIndex(N),
}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("detector", [RobustFPOP(), LogScale(PELT())], ids=repr)
def test_rows_sent_twice_are_skipped_and_altered_ones_refused(detector, index, rng):
    x = pd.Series(gappy(rng), INDEXES[index])
    model = clone(detector).fit(x.iloc[:TRAINED])
    model.update(x.iloc[500:900]).update(x.iloc[800:900]).update(x.iloc[:1200])
    before = dict(vars(model))
    with pytest.raises(ValueError, match="late or has another value"):
        model.update(x.iloc[1190:] + 1)
    with pytest.raises(ValueError, match="infinity"):
        model.update(x.iloc[1200:] * np.inf)
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is before[name] for name in before)
    model.update(x.iloc[1200:])
    assert model.change_times_.equals(x.index[model.change_points_])
    assert model.summary()["time"].tolist() == model.change_times_.tolist()
    assert len(model.change_points_) == 11
    assert len(model.labels_) == N


def test_a_default_index_starts_anew_in_each_table(rng):
    x = steps(rng)
    model = (
        RobustFPOP().fit(pd.Series(x[:TRAINED])).update(pd.Series(x[TRAINED:900])).update(x[900:])
    )
    assert (
        model.change_times_.tolist()
        == model.change_points_.tolist()
        == model.predict_change_points(x).tolist()
    )


def test_new_rows_must_be_like_the_series(rng):
    frame = pd.DataFrame(whole_rows(rng), INDEXES["dates"], ["a", "b"])
    model, later = PELT().fit(frame[:TRAINED]), frame[TRAINED:]
    for wrong, message in [
        (later.to_numpy(), "need one too"),
        (later.tz_localize(None), "without a time zone"),
        (later[::-1], "must rise"),
        (later[["b", "a"]], "order"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.update(wrong)
    assert str(model.update(later.tz_convert("UTC")).change_times_.tz) == "Europe/Paris"
    with pytest.raises(NotFittedError):
        PELT().update(later)


@pytest.mark.parametrize("detector", [RobustFPOP(), DeCAFS(), SpikeFilter(PELT())], ids=repr)
def test_it_warns_once_the_rows_no_longer_suit(detector, rng):
    x = spiky(rng)
    fitted = clone(detector).fit(x[:TRAINED])
    with warnings.catch_warnings(action="error"):
        for start in range(TRAINED, N, 47):
            fitted.update(x[start : start + 47])
        with pytest.raises(MisfitWarning, match=r"noise is [23].* times"):
            fitted.update(rng.normal(30, 3, 300))
        with pytest.raises(MisfitWarning, match="wander"):
            fitted.update(rng.normal(30 + 5 * np.sin(np.arange(300) / 8)))
    assert len(fitted.labels_) == N


def test_a_new_fit_forgets_the_appended_rows(rng):
    x = steps(rng)
    model = RobustFPOP().fit(x[:TRAINED]).update(x[TRAINED:])
    assert len(model.fit(x[:300]).outliers_) == 300


def test_short_batches_with_a_default_index_are_appended_whatever_their_values(rng):
    model = PELT("poisson").fit(pd.Series(np.append(0, rng.poisson(1, 99))))
    for value in [0, 0, 2, 0]:
        model.update(pd.Series([value]))
    assert len(model.labels_) == 104


def test_rows_that_a_batch_repeats_count_once(rng):
    x = pd.Series(steps(rng), INDEXES["dates"])
    model = RobustFPOP().fit(x[:TRAINED]).update(pd.concat([x[500:], x[900:]]).sort_index())
    assert len(model.labels_) == N


def test_a_column_that_was_noise_gets_its_say(rng):
    X = rng.normal(size=(400, 2)) + [6, 10] * (np.arange(400)[:, None] >= [80, 250])
    model = AutoDetector().fit(X[:200])
    assert isinstance(model.detector_, ColumnFilter)
    assert not model.summary()["is_final"].any()
    assert model.update(X[200:]).change_points_.tolist() == [80, 250]
