"""One call for a series whose model is not known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from naive import coarsened
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import skcpd
from skcpd import PELT, AutoDetector, costs
from skcpd._input import read_series
from skcpd._numerics.innovations import Noise, Pattern
from skcpd.compose._choice.coarse import Coarsening, Criterion
from skcpd.compose._choice.form import Form
from skcpd.compose._choice.judge import Judge
from skcpd.datasets import load_nile

pytestmark = pytest.mark.filterwarnings("error")
N, CHANGES = 600, [190, 410]
ROWS = np.arange(N)


def three(*values):
    return np.repeat(values, np.diff([0, *CHANGES, N]), axis=0)


def autoregress(z, phi=0.7):
    return signal.lfilter([1], [1, -phi], z, axis=0)


def inexact(rng, shape=N):
    """Noise that no candidate fits."""
    size = np.exp(autoregress(rng.normal(size=shape), 0.95) / 4)
    return size * autoregress(rng.normal(size=shape), 0.6)


def two_modes(rng):
    return rng.choice([-0.97, 0.97], N) + rng.normal(0, 0.24, N)


CASES = {
    "levels": lambda rng: rng.normal(three(0, 3, 1)) + 25 * (rng.random(N) < 0.02),
    "slopes": lambda rng: rng.normal(three(0.1, -0.1, 0.05).cumsum()),
    "drift": lambda rng: rng.normal(three(0, 12, 0)) + rng.normal(0, 0.5, N).cumsum(),
    "spread": lambda rng: rng.normal(0, three(1, 4, 1)),
    "distribution": lambda rng: np.where(three(0, 1, 0), two_modes(rng), rng.normal(size=N)),
    "shape": lambda rng: rng.normal(np.sin(three(0.5, 0.83, 0.3).cumsum()), 0.1),
    "levels under a season": lambda rng: rng.normal(three(0, 2, 0) + 4 * np.sin(ROWS * np.pi / 12)),
    "levels on a log scale": lambda rng: rng.lognormal(three(0, 2, 1), 0.3),
}
STEADY = {
    "white": lambda rng: rng.normal(size=N),
    "t(3)": lambda rng: rng.standard_t(3, N),
    "AR(1)": lambda rng: autoregress(rng.normal(size=N)),
    "season": lambda rng: rng.normal(3 * np.sin(ROWS * np.pi / 6)),
    "line": lambda rng: rng.normal(ROWS / rng.choice([5, 100, 500])),
    "walk": lambda rng: rng.normal(size=N).cumsum(),
}


def pasted(model):
    return eval(repr(model.detector_), {**vars(skcpd), **vars(costs)})


@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
@pytest.mark.parametrize("name", CASES)
def test_it_names_the_model_and_its_detector_gives_the_result(name, rng):
    x = CASES[name](rng)
    model = AutoDetector().fit(x)
    assert model.model_ == model.candidates_["model"][0] == name
    assert_allclose(model.change_points_, CHANGES, atol=15)
    for other in [pasted(model).fit(x), AutoDetector().fit(x * 1e-120)]:
        assert_array_equal(other.change_points_, model.change_points_)
    stored = pickle.loads(pickle.dumps(model))
    assert_array_equal(stored.predict_change_points(x), model.change_points_)
    summary = model.summary()
    kind = {"drift": "level"}.get(name, name.split()[0].removesuffix("s"))
    assert summary["kind"].tolist() == [kind] * 2
    assert (summary["strength"] >= 1).all()
    assert model.explain().startswith("2 changes")
    assert model.plot().ax_.get_title("left") == name.capitalize()


@pytest.mark.parametrize("name", STEADY)
def test_a_steady_series_has_no_change(name):
    models = [AutoDetector().fit(STEADY[name](np.random.default_rng(k))) for k in range(20)]
    assert sum(model.model_.startswith("no change") for model in models) >= 18


def test_a_change_of_correlation_alone(rng):
    a, b = rng.normal(size=(2, 600))
    frame = pd.DataFrame(
        {"a": a, "b": np.repeat([0, 0.9], 300) * a + np.repeat([1, 0.436], 300) * b}
    )
    model = AutoDetector().fit(frame)
    assert model.change_points_ == pytest.approx([300], abs=8)
    assert model.summary()["kind"].tolist() == ["spread"]
    assert "the correlation of 'a' and 'b' rises" in model.explain()


def test_a_long_walk_is_known_for_one(rng):
    model = AutoDetector().fit(rng.normal(size=60_000).cumsum())
    assert "only wanders" in model.explain()
    assert not set(model.candidates_["model"]) & {"slopes", "spread"}


def test_a_long_wave_is_not_cut_into_lines(rng):
    phase = np.arange(6000) * np.pi / 50
    x = np.where(np.arange(6000) < 3000, signal.sawtooth(phase), signal.sawtooth(1.3 * phase, 0.5))
    assert_allclose(AutoDetector().fit(rng.normal(x, 0.1)).change_points_, [3000], atol=100)


def test_a_clean_staircase_is_believed(rng):
    model = AutoDetector().fit(rng.normal(np.arange(20).repeat(30) * 6))
    assert model.change_points_.tolist() == list(range(30, N, 30))
    assert model.candidates_["judged_by"][0] == "likelihood"


def test_where_no_model_fits_a_change_must_be_large(rng):
    x = three(0, 30, 10) + inexact(rng) + 2 * np.sin(ROWS**1.3 / 90)
    model = AutoDetector().fit(x)
    assert model.change_points_.tolist() == CHANGES
    assert model.candidates_["judged_by"][0] == "coarsened"
    assert "large or clean as well as significant" in model.explain()
    counts = [len(AutoDetector(each).fit(x).change_points_) for each in (0.01, 1, 100)]
    assert counts[0] < counts[1] < counts[2]


def test_the_settings_of_many_columns_can_be_pasted(rng):
    X = 8 * three(*rng.normal(size=(3, 40))) + inexact(rng, (N, 40))
    X[rng.random(X.shape) < 0.02] = np.nan
    model = AutoDetector().fit(X)
    listed = next(each for each in model.candidates_["detector"] if "scale=[" in each)
    for detector in pasted(model), eval(listed, {**vars(skcpd), **vars(costs)}):
        assert detector.fit(X).change_points_.tolist() == model.change_points_.tolist() == CHANGES


def test_the_coarsened_search_reaches_the_best_score():
    reached = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(0, 2, 6).repeat(10) + rng.uniform(-1, 1, 60)
        x = [x, -x, x[::-1], x.round()][seed % 4]
        criterion = Criterion(Form(read_series(x)), 60, Coarsening())
        constants = criterion.m, criterion.floors[0]
        (kind, detector), z = next(criterion.detectors((), lambda kind: True)), criterion.z[:, 0]
        found = Judge(criterion.form, None).fit(kind, detector)
        ours = coarsened.score(z, detector.change_points_, *constants)
        best = coarsened.score(z, coarsened.best_changes(z, *constants, most=8), *constants)
        assert criterion.judged(found)[0] == pytest.approx(ours, abs=0.5)
        assert best - 1e-9 <= ours < best + np.log(60)  # it is a local search
        reached += ours < best + 1e-9
    assert reached >= 10


def test_strength_is_the_sensitivity_at_which_a_change_goes():
    strength = AutoDetector().fit(load_nile()).summary()["strength"][0]
    kept, lost = (AutoDetector(each / strength).fit(load_nile()) for each in (1.1, 0.9))
    assert (kept.model_, lost.model_) == ("levels", "no change")


def seasonal_walk(rng):
    return rng.normal(size=240).cumsum() + 8 * np.sin(np.arange(240) * np.pi / 6)


@pytest.mark.parametrize("seed", range(6))
def test_a_sensitivity_near_one_gives_nearly_the_same_fit(seed):
    x = seasonal_walk(np.random.default_rng(seed))
    usual, near = (AutoDetector(each).fit(x) for each in (1, 1.001))
    assert near.penalty_ == pytest.approx(usual.penalty_, rel=0.01)
    assert near.change_points_.tolist() == usual.change_points_.tolist()
    assert near.candidates_["n_changes"][0] == len(usual.change_points_)


def test_a_step_on_a_trend_under_a_season(rng):
    t = np.arange(150)
    series = rng.normal(t / 2 + 4 * np.sin(t * np.pi / 6) + 8 * (t >= 90), size=(10, 150))
    assert all(90 in AutoDetector().fit(x).change_points_ for x in series)


def test_it_explains_a_bend_with_a_jump_and_dates_that_run_backwards(rng):
    x = rng.normal(np.r_[np.arange(200), 190 - np.arange(200)], 0.1)
    tank = pd.Series(x, pd.date_range("2024", periods=400))
    assert (
        "from 30.4 to -30.4 per month, and the level drops by 10"
        in AutoDetector().fit(tank).explain()
    )
    with pytest.warns(UserWarning):
        model = AutoDetector().fit(tank[::-1])
    assert "from 1 to -1 per row" in model.explain()


def test_it_explains_the_slopes_of_several_columns_in_the_unit_they_were_fitted_in(rng):
    days = np.r_[:100, 101, 100, 102:400]
    levels = rng.normal(np.minimum(days, 400 - days), 0.1, (2, 400)).T
    tanks = pd.DataFrame(levels, pd.Timestamp("2024") + pd.to_timedelta(days, "D"))
    with pytest.warns(UserWarning, match="not increasing"):
        model = AutoDetector().fit(tanks)
    assert "from 30.4 to -30.4 per month" in model.explain()


def test_it_explains_in_units_and_dates(rng):
    index = pd.date_range("2024-01-01", periods=N)
    flow = pd.Series(rng.normal(three(120, 80, 80), 0.5), index)
    text = AutoDetector().fit(flow).explain()
    assert "On 2024-07-09 the level falls from 120 to 80." in text
    tank = pd.Series(rng.normal(three(14, -7, -7).cumsum(), 1), index)
    assert "slope falls from 426 to -213 per month" in AutoDetector().fit(tank).explain()


def test_column_names_stay_text_in_a_notebook(rng):
    X = pd.DataFrame({"<i>a": rng.normal(three(0, 5, 5)), "b": rng.normal(size=N)})
    model = AutoDetector().fit(X)
    for html in model._repr_html_(), model._repr_mimebundle_()["text/html"]:
        assert "<b>Levels.</b>" in html
        assert "level of &#x27;&lt;i&gt;a&#x27;" in html
    assert "Candidates" not in AutoDetector()._repr_html_()


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (np.ones(1), []),
        (np.ones(50), []),
        (np.zeros((50, 2)), []),
        (np.arange(100.0), []),
        (np.sin(ROWS / 5), []),
        (np.repeat([0.0, 1e300, 0], 30), [30, 60]),
        (np.abs(np.arange(100.0) - 40), [40]),
    ],
)
def test_series_without_noise(x, expected):
    assert AutoDetector().fit(x).change_points_.tolist() == expected


def test_progress_is_shown_on_request(capsys):
    AutoDetector().fit(load_nile())
    assert not any(capsys.readouterr())
    AutoDetector(verbose=True).fit(load_nile())
    assert "100%" in "".join(capsys.readouterr())


@pytest.mark.parametrize("kind", ["autoregression", "walk under noise"])
def test_the_fitted_noise_leaves_its_innovations(kind, rng):
    z = rng.normal(size=3000)
    x = autoregress(z) if kind == "autoregression" else 9 + signal.lfilter([1, -0.8], [1, -1], z)
    noise = Noise.of(x)
    assert noise.wanders == (kind != "autoregression")
    assert np.corrcoef(noise.innovations, z)[0, 1] > 0.995


def test_a_pattern_is_rarely_seen_in_white_noise_and_often_beside_it(rng):
    white = rng.normal(size=(400, 300))
    assert np.mean([Pattern.of(z - z.mean(), 1).pvalue < 0.05 for z in white]) < 0.07
    slow = white + 0.5 * np.sin(np.arange(300) / 20)
    assert np.mean([Pattern.of(z - z.mean(), 1).pvalue < 0.05 for z in slow]) > 0.9


@pytest.mark.parametrize("cost", [costs.NormalCost, costs.VarianceCost])
def test_each_column_may_have_its_own_least_variance(cost, rng):
    X = rng.normal(0, three([1, 1], [3, 1], [3, 4]))
    found = [PELT(cost(min_variance=each), 40).fit(X).change_points_ for each in ([0.1, 1e4], 0.1)]
    assert_allclose(found[0], CHANGES[:1], atol=6)
    assert_allclose(found[1], CHANGES, atol=6)
    with pytest.raises(ValueError, match="one for each of the 2"):
        PELT(cost(min_variance=[1, 1, 1])).fit(X)


def test_many_short_steps_are_no_curve():
    right = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.choice([-4, 4], 50).cumsum().repeat(20) + rng.normal(size=1000)
        right += AutoDetector().fit(x).model_ == "levels"
    assert right >= 38  # such a series is a random walk too, and now and then passes for one


def test_a_season_that_changes_its_shape(rng):
    phase = 2 * np.pi * np.arange(1000) / 29.4
    x = np.where(phase < phase[617], np.sin(phase), 0.7 * np.sign(np.sin(phase)))
    model = AutoDetector().fit(x + 0.14 * rng.normal(size=1000))
    assert model.model_ == "shape"
    assert model.change_points_ == pytest.approx([617], abs=30)
