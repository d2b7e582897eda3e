"""AutoDetector's other readings, its steadiness, and its words where nothing changes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from naive import even_steps as naive
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from skcpd import AutoDetector
from skcpd._numerics import even_steps
from skcpd._numerics.innovations import Pattern
from skcpd._numerics.ties import with_ties_restored
from skcpd.metrics import covering, f1_score
from skcpd.model_selection import LabelSearchCV

pytestmark = pytest.mark.filterwarnings("error")


def wander(rng, n, phi):
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n))


def level_then_spread(rng):
    return rng.normal(np.repeat([0, 8, 8], 200), np.repeat([1, 1, 4], 200))


def short_bursts(rng):
    """Sixteen short regimes in one column, beside two smooth ones that show none."""
    bounds = rng.integers(30, 60, 16).cumsum()
    regime = bounds.searchsorted(np.arange(n := bounds[-1]), side="right")
    smooth = [np.convolve(rng.normal(size=n + 59), np.hanning(60), "valid") for _ in range(2)]
    return np.column_stack([rng.normal(0, 1 + 4 * (regime % 2)), *smooth]), bounds[:-1]


def test_short_regimes_that_recur_are_not_outvoted():
    cases = [short_bursts(np.random.default_rng(seed)) for seed in range(100, 106)]
    scores = [
        f1_score(truth, AutoDetector().fit(X).change_points_, margin=10) for X, truth in cases
    ]
    assert np.mean(scores) > 0.8


def test_clean_small_steps_count_beside_a_large_one_and_a_wobble_does_not(rng):
    large = np.repeat([0, 400], 600) + wander(rng, 1200, 0.9) * np.exp(wander(rng, 1200, 0.95) / 2)
    clean = AutoDetector().fit(large + np.repeat([0, 25, 0, 25], 300))
    assert clean.change_points_.tolist() == [300, 600, 900]
    wobbly = AutoDetector().fit(large + 12 * np.sin(np.arange(1200) ** 1.2 / 200))
    assert wobbly.change_points_.tolist() == [600]


@pytest.mark.parametrize(
    ("kind", "model", "expected"),
    [
        ("auto", "spread", [200, 400]),
        (["levels", "spread"], "spread", [200, 400]),
        ("levels", "levels", [200]),
        ("level", "levels", [200]),
        ("roughness", "roughness", [400]),
        ("no change", "no change", []),
    ],
)
def test_kind_restricts_the_choice(kind, model, expected, rng):
    fitted = AutoDetector(kind=kind).fit(level_then_spread(rng))
    assert fitted.model_ == model
    assert_allclose(fitted.change_points_, expected, atol=6)


@pytest.mark.parametrize("kind", ["mean", [], ["levels", "auto"], [1]])
def test_an_unknown_kind_is_refused_with_the_known_ones(kind):
    with pytest.raises(ValueError, match=r"kind must be .*'roughness'"):
        AutoDetector(kind=kind).fit(np.arange(50.0))


def test_the_alternatives_really_differ_and_are_drawn(rng):
    model = AutoDetector().fit(level_then_spread(rng))
    readings = [model, *pickle.loads(pickle.dumps(model)).alternatives_]
    assert {"spread", "levels", "roughness"} <= {each.model_ for each in readings}
    for k, one in enumerate(readings):
        assert one.explain().startswith(f"{len(one.change_points_) or 'No'} change")
        for other in readings[:k]:
            pair = one.change_points_, other.change_points_
            assert min(covering(*pair, 600), covering(*pair[::-1], 600)) < 0.9
    axes = [each.ax_ for each in model.plot_alternatives()]
    assert axes[0].get_title("left") == "Spread: 2 changes (chosen)"
    assert len(axes) == len(readings) == len(axes[0].figure.axes)


def test_a_close_choice_is_called_close():
    weak, strong = (np.repeat([0, size], 100) for size in (0.6, 5))
    draws = [np.random.default_rng(seed).normal(size=200) for seed in range(12)]
    assert any("was close" in AutoDetector().fit(weak + z).explain() for z in draws)
    for model in (AutoDetector().fit(strong + z) for z in draws):
        assert ("was close" in model.explain()) == (model.change_points_.tolist() != [100])


def test_labels_choose_the_kind():
    series = [level_then_spread(np.random.default_rng(seed)) for seed in range(3)]
    search = LabelSearchCV().fit(series, [[400]] * 3)
    assert search.best_params_["kind"] == "roughness"
    assert search.default_score_ < 0.7 < 0.95 < search.left_out_score_
    assert search.plot().ax_.get_xlabel() == 'sensitivity, with kind="roughness"'
    assert (
        "param_kind"
        not in LabelSearchCV(AutoDetector(kind="levels")).fit(series[0], [400]).cv_results_
    )


SERIES = {
    "a bend": lambda rng: np.abs(np.arange(500) - 250) / 20 + rng.standard_t(3, 500),
    "steps": lambda rng: np.repeat([0, 2, 1, 9], 120) + wander(rng, 480, 0.6),
    "spread": level_then_spread,
    "a walk": lambda rng: rng.normal(size=500).cumsum() + np.repeat([0, 9], 250),
    "factors": lambda rng: rng.lognormal(np.repeat([1, 3, 2, 4], 100), 0.25),
    "a lag": lambda rng: rng.normal(
        signal.lfilter([0.08], [1, -0.92], np.repeat([0, 10, 4], 130)), 0.3
    ),
    "bursts": lambda rng: short_bursts(rng)[0],
}


@pytest.mark.parametrize("name", SERIES)
def test_more_sensitive_is_never_fewer(name, rng):
    x = SERIES[name](rng)
    counts = [len(AutoDetector(each).fit(x).change_points_) for each in (0.3, 0.9, 1, 1.1, 3)]
    assert counts == sorted(counts)
    assert counts[0] < counts[-1]


@pytest.mark.parametrize("name", SERIES)
def test_a_constant_column_or_one_of_noise_changes_no_answer(name, rng):
    usual = AutoDetector().fit(x := SERIES[name](rng))
    noise = 1e3 * rng.normal(size=len(x))
    for column in np.ones(len(x)), noise, np.where(np.arange(len(x)) % 7, noise, np.nan):
        wider = AutoDetector().fit(np.column_stack([x, column]))
        assert wider.model_ == usual.model_
        assert_array_equal(wider.change_points_, usual.change_points_)


def test_a_column_of_noise_gets_its_say_back_when_it_changes(rng):
    model = AutoDetector().fit(rng.normal(np.repeat([[0, 0], [6, 0]], 150, axis=0)))
    later = rng.normal(np.repeat([[0, 0], [0, 6]], [100, 200], axis=0))
    assert model.predict_change_points(later).tolist() == [100]


def test_glitches_in_a_constant_column_are_no_pattern():
    x = np.zeros(2000)
    x[[70, 71, 500, 900, 903, 1500]] = -40
    assert Pattern.of(x - x.mean(), 1).pvalue > 0.05
    assert not len(AutoDetector().fit(x + 7).change_points_)


def test_no_change_says_what_the_series_does_instead(rng):
    def words(x, freq="D"):
        index = pd.date_range("2000", periods=len(x), freq=freq)
        return AutoDetector().fit(pd.Series(x, index)).explain()

    line = rng.normal(2 * np.arange(100), 0.01)
    assert "straight trend, whose slope is 2 per day" in words(line)
    assert "slope is 24.4 per year" in words(line, "30D")
    assert "only wanders" in words(rng.normal(size=500).cumsum())
    assert "plain noise" in words(rng.normal(size=500))
    assert "plain noise" not in words(wander(rng, 500, 0.6))


def test_steps_as_small_as_the_noise_are_not_all_lost():
    scores = []
    for rng in map(np.random.default_rng, range(20)):
        x = rng.normal(rng.choice([-1, 1], 20).cumsum().repeat(50))
        scores.append(
            f1_score(range(50, 1000, 50), AutoDetector().fit(x).change_points_, margin=10)
        )
    assert np.mean(scores) > 0.3


def test_a_walk_under_noise_is_not_taken_for_even_steps():
    draws = (np.random.default_rng(seed).normal(size=(2, 1000)) for seed in range(40))
    evidence = [even_steps.evidence_for_even_steps(a.cumsum() / 7 + b, 15) for a, b in draws]
    assert np.mean(np.greater(evidence, 2)) <= 0.1


@pytest.mark.parametrize("z", [[0.3, -1, 2, 0.5], [0, 0, 0, 0], [-0.3, 1, -2, -0.5]])
def test_the_forward_algorithm_sums_over_all_paths(z, rng):
    z, levels, moves = np.array(z, float), np.array([-1.0, 0, 1.5]), rng.random((2, 3, 3))
    expected = [naive.log_likelihood(z, levels, each) for each in moves]
    assert_allclose(even_steps.log_likelihoods(z, levels, moves), expected)


def test_without_a_change_of_roughness_the_words_are_of_the_series(rng):
    words = (
        AutoDetector(kind="roughness")
        .fit(rng.normal(np.interp(range(400), [100, 300], [20, 30]), 0.1))
        .explain()
    )
    assert "from 20 to 30" in words


@pytest.mark.parametrize("form", ["held", "rounded"])
def test_jitter_breaks_no_ties(form, rng):
    x = 300 + np.repeat([0, 3, 1], 200) + wander(rng, 600, 0.5)
    x = x[::5].repeat(5) if form == "held" else x.round()
    x[[7, 90]] = np.nan
    jittered = x * rng.normal(1, 1e-9, 600)
    assert len(np.unique(with_ties_restored(jittered[:, None]))) == len(np.unique(x))
    assert_array_equal(*(AutoDetector().fit(each).change_points_ for each in (x, jittered)))


def test_quiet_noise_beside_loud_noise_is_no_tie(rng):
    X = rng.normal(0, np.repeat([[1, 1], [1e-3, 1e-5]], 5000, axis=0))
    assert_array_equal(with_ties_restored(X), X)
