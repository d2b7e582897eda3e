"""ChangePosterior: exact on short series, calibrated on longer ones."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest
from naive import posterior as naive
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

from skcpd import BOCPD, ChangePosterior
from skcpd.exceptions import MisfitWarning
from skcpd.online._posterior import sweeps

pytestmark = pytest.mark.filterwarnings("error")
NORMAL, COUNTS = {"mean": 1, "kappa": 0.3, "alpha": 2, "beta": 3}, {"alpha": 0.7, "beta": 0.4}
X = np.array([0.3, -0.2, 0.3, 4.1, 3.2, 5.0, 0, 0, 1.4])


@pytest.fixture(params=[2, 32])
def block(request, monkeypatch):
    monkeypatch.setattr(sweeps, "_BLOCK", request.param)


@pytest.mark.parametrize("form", [np.array, np.flip, np.round, np.zeros_like])
@pytest.mark.parametrize(
    "case", ["normal", "dependent", "trend", "ar", "multivariate", "poisson", "bernoulli"]
)
def test_it_equals_enumeration(case, form, block, rng):
    x, prior, options = form(X), NORMAL, {}
    if case == "multivariate":
        x = np.c_[x, np.roll(x, 1), X**2 / 5]
    elif case in ("poisson", "bernoulli"):
        x, prior = (np.abs(x).round() if case == "poisson" else (x > 1) * 1.0), COUNTS
    elif case == "dependent":
        case, options = "normal", {"phi": 0.4}
    elif case == "trend":
        options = {"pace": np.sqrt((x[8] - x[0]) ** 2 / 1.5 / 9 + 1) / 8}
    segment = partial(getattr(naive, case), prior=prior, **options)
    weights, mean = naive.enumerate_all(x, segment, 0.2)
    model = ChangePosterior(case, hazard=0.2, phi=options.get("phi", 0), prior=prior).fit(x)

    def total(holds):
        return sum(weight for changes, weight in weights.items() if holds(changes))

    expected = [total(lambda changes, t=t: t in changes) for t in range(9)]
    assert_allclose(model.change_probability_, expected, atol=1e-11)
    assert_allclose(model.posterior_mean_, mean, atol=1e-10)
    assert weights[tuple(model.change_points_)] == pytest.approx(max(weights.values()))
    counts = model.count_probabilities().reindex(range(9), fill_value=0)
    assert_allclose(counts, [total(lambda c, k=k: len(c) == k) for k in range(9)], atol=1e-11)
    drawn = Counter(map(tuple, model.sample_change_points(4000, random_state=rng)))
    assert max(abs(drawn[changes] / 4000 - weight) for changes, weight in weights.items()) < 0.03


@pytest.mark.parametrize("name", ["normal", "robust"])
def test_at_the_last_row_it_agrees_with_its_online_twin(name, rng):
    x = rng.normal(np.repeat([0, 3, 1.5], [50, 60, 10]))
    online = BOCPD(name, hazard=0.01, prior=NORMAL, prune_below=0, delay=1).fit(x)
    offline = ChangePosterior(name, hazard=0.01, phi=0, prior=NORMAL).fit(x)
    assert offline.change_probability_[-1] == pytest.approx(online.change_probability_[-1])


def test_merging_starts_costs_little_and_keeps_the_answers_consistent(monkeypatch, rng):
    x = rng.normal(np.repeat([0, 0.25, 3, 2.6], [1500, 1500, 300, 700]))
    model = ChangePosterior().fit(x)
    p, counts = model.change_probability_, model.count_probabilities()
    assert counts @ counts.index == pytest.approx(p.sum())
    drawn = np.bincount(
        np.concatenate(model.sample_change_points(4000, random_state=0)), None, 4000
    )
    assert_allclose(drawn.cumsum() / 4000, p.cumsum(), atol=0.06)
    monkeypatch.setattr(sweeps, "EXACT_ROWS", 4000)
    error = np.abs(model.predict_change_probability(x).cumsum() - p.cumsum()).max()
    assert 1e-6 < error < 0.05


@pytest.mark.parametrize("name", ["normal", "multivariate", "trend", "ar", "poisson", "bernoulli"])
def test_without_changes_the_band_is_that_of_the_conjugate_posterior(name, rng):
    x = rng.normal(size=40)
    x = {"poisson": rng.poisson(3, 40), "bernoulli": x > 0, "multivariate": np.c_[x, x**2]}.get(
        name, x
    )
    prior = COUNTS if name in ("poisson", "bernoulli") else NORMAL | {"mean": 0, "kappa": 1e-6}
    model = ChangePosterior(name, hazard=1e-30, phi=0, prior=prior).fit(x)
    lower, upper = model.credible_band(0.2)
    if name == "poisson":
        expected = stats.gamma(0.7 + x.sum(), scale=1 / 40.4).interval(0.8)
    elif name == "bernoulli":
        expected = stats.beta(0.7 + x.sum(), 40.4 - x.sum()).interval(0.8)
    else:
        regressor = {"trend": np.arange(40), "ar": np.roll(x, 1)}.get(name, np.zeros(40))
        design = np.c_[np.ones(40), regressor]
        leverages = np.diag(design @ np.linalg.pinv(design))
        scales = np.sqrt(
            np.multiply.outer(leverages, 6 + ((x - model.posterior_mean_) ** 2).sum(0)) / 44
        )
        expected = stats.t(44, model.posterior_mean_, scales).interval(0.8)
    widths = upper - lower
    assert np.mean(np.abs(lower - expected[0]) / widths) < 0.08
    assert np.mean(np.abs(upper - expected[1]) / widths) < 0.08


NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
    "AR(0.6)": lambda rng, n: lfilter([0.8], [1, -0.6], rng.normal(size=n)),
    "spikes": lambda rng, n: rng.normal(size=n) + 30 * (rng.random(n) < 0.03),
}


@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
@pytest.mark.parametrize("noise", NOISES)
def test_probabilities_are_calibrated_off_the_prior(noise, rng):
    forecasts, events, held = [], [], []
    for k in range(60):
        changes = np.sort(rng.choice(np.arange(10, 390), 3, replace=False))
        level = np.repeat(rng.choice([-2, -1, 1, 2], 4).cumsum(), np.diff([0, *changes, 400]))
        model = ChangePosterior().fit(level + NOISES[noise](rng, 400))
        forecasts += model.change_probability_.reshape(-1, 10).sum(axis=1).clip(0, 1).tolist()
        events += np.isin(np.arange(40), changes // 10).tolist()
        if k < 20:
            lower, upper = model.credible_band()
            held.append(np.mean((lower < level) & (level < upper)))
    forecasts, events = np.array(forecasts), np.array(events)
    assert forecasts.sum() == pytest.approx(events.sum(), rel=0.35)
    likely = forecasts > 0.3
    assert forecasts[likely].mean() == pytest.approx(events[likely].mean(), abs=0.12)
    assert 0.88 < np.mean(held) < 0.99


@pytest.mark.parametrize("length", [20, 200])
def test_it_learns_the_hazard_and_the_noise(length, rng):
    level = np.repeat(np.arange(4000 // length) % 2 * 6.0, length)
    model = ChangePosterior().fit(level + NOISES["AR(0.6)"](rng, 4000))
    assert model.hazard_ == pytest.approx(1 / length, rel=0.25)
    assert model.phi_ == pytest.approx(0.6, abs=0.1)


HALF = np.arange(400) >= 200


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("normal", lambda rng: rng.normal(0, 1 + 3 * HALF)),
        ("normal", lambda rng: np.where(HALF, 5, rng.normal(5, 1, 400))),
        ("normal", lambda rng: rng.normal(2 * HALF, 0.3).round()),
        ("normal", lambda rng: np.c_[rng.normal(3 * HALF), np.ones(400), rng.normal(size=400)]),
        ("normal", lambda rng: rng.normal(3 * HALF)[:, None] * [1, 2]),
        ("normal", lambda rng: np.c_[HALF, rng.normal(size=400)]),
        ("robust", lambda rng: 3 * HALF + NOISES["spikes"](rng, 400)),
        ("trend", lambda rng: rng.normal(np.abs(np.arange(400) - 200) / 2)),
        (
            "ar",
            lambda rng: np.r_[
                NOISES["AR(0.6)"](rng, 200), lfilter([0.5], [1, 0.8], rng.normal(size=200))
            ],
        ),
        ("poisson", lambda rng: rng.poisson(1 + 3 * HALF) + 99 * (np.arange(400) == 50)),
        ("poisson", lambda rng: rng.negative_binomial(5, 5 / (105 + 200 * HALF))),
        ("bernoulli", lambda rng: rng.random(400) < 0.1 + 0.7 * HALF),
    ],
)
def test_each_kind_of_change_is_found_once(name, draw, rng):
    model = ChangePosterior(name).fit(draw(rng))
    assert_allclose(model.change_points_, [200], atol=8)
    assert 0.9 < model.change_probability_.sum() < 2.5
    [row] = model.summary().itertuples()
    assert row.lower - 3 <= 200 <= row.upper + 3
    assert row.probability > 0.8


def test_gaps_times_and_later_data(rng):
    x = pd.Series(rng.normal(5 * HALF), pd.date_range("2020", periods=400))
    x.iloc[[0, 199, 200]] = np.nan
    model = ChangePosterior().fit(x)
    assert model.change_probability_[199:202].round(2).tolist() == [0, 0, 1]
    assert np.isfinite([model.posterior_mean_, *model.credible_band()]).all()
    draws = [model.sample_change_points(9, random_state=1) for _ in range(2)]
    assert all(201 in each and each.tolist() == same.tolist() for each, same in zip(*draws))
    later = rng.normal(1000 + 3 * HALF[100:])
    assert_array_equal(model.predict_change_points(later), [100])
    assert model.count_probabilities(X=later).idxmax() == 1
    assert len(model.plot(later).axes_) == 2


def test_a_slope_is_per_unit_of_the_index(rng):
    times = np.sort(rng.uniform(0, 100, 400))
    x = pd.Series(rng.normal(3 * np.abs(times - 50)), times)
    assert_allclose(ChangePosterior("trend").fit(x).segments_["slope"], [-3, 3], atol=0.05)


@pytest.mark.parametrize(
    ("model", "x", "words"),
    [
        (ChangePosterior(), lambda rng: rng.normal(size=500).cumsum(), "wanders"),
        (ChangePosterior(phi=0), lambda rng: NOISES["AR(0.6)"](rng, 500), "more dependent"),
        (
            ChangePosterior("bernoulli"),
            lambda rng: (rng.random(900) < 0.2).cumsum() % 2,
            "more dep",
        ),
    ],
)
def test_dependence_that_it_does_not_allow_for_is_warned_of(model, x, words, rng):
    with pytest.warns(MisfitWarning, match=words):
        model.fit(x(rng))


@pytest.mark.parametrize(
    ("model", "x", "words"),
    [
        (ChangePosterior("poisson"), X, "needs counts"),
        (ChangePosterior("ar", phi=0.5), X, "takes no phi"),
        (ChangePosterior(prior={"sd": 1}), X, "has the keys"),
        (ChangePosterior(), np.zeros((30_000, 60)), "up to 5,555 rows"),
    ],
)
def test_refusals(model, x, words):
    with pytest.raises(ValueError, match=words):
        model.fit(x)


def test_ties_at_a_floor_are_no_segments(rng):
    series = np.maximum(rng.normal(size=(10, 400)), 0)
    assert sum(len(ChangePosterior().fit(x).change_points_) for x in series) <= 1


def test_a_stuck_stretch_hides_no_other_change(rng):
    x = rng.normal(np.repeat([20, 23, 21], 100), np.repeat([0, 1, 1], 100))
    assert_allclose(ChangePosterior("trend").fit(x).change_points_, [100, 200], atol=3)


def test_a_large_step_in_an_autoregression_is_one_significant_change(rng):
    table = ChangePosterior("ar").fit(10 * HALF + NOISES["AR(0.6)"](rng, 400)).summary()
    assert table["position"].tolist() == [200]
    assert table["size"][0] == pytest.approx(10, abs=0.5)
    assert table["pvalue"][0] < 0.01


@pytest.mark.parametrize("name", ["normal", "poisson"])
def test_an_idle_sensor_gives_settings_that_serve_later(name, rng):
    model = ChangePosterior(name).fit(np.full(300, 5))
    assert_allclose(model.predict_change_points(rng.poisson(20 + 30 * HALF)), [200], atol=1)
