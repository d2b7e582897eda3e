"""Regimes in any series: their number, their changes, and naming them in new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from naive import states as naive
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcpd import PELT, AutoDetector, ClaSP, LogScale, RobustFPOP, Roughness, SeasonalDetector
from skcpd.metrics import f1_score
from skcpd.regimes import RegimeClustering, _by_moments, _mixture
from skcpd.regimes._kernels.viterbi import cheapest_states, two_state_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")

ORDER, LATER = np.array([0, 1, 2, 0, 2, 1, 0, 1, 2, 1, 0, 2]), np.array([2, 0, 1, 0])


def of_level(states, rng):
    return rng.normal(np.repeat(4 * states + rng.normal(0, 0.2, len(states)), 200))


def of_spread(states, rng):
    return rng.normal(0, np.repeat(3.0**states, 200))


def of_correlation(states, rng):
    rho = np.repeat(np.array([-0.85, 0, 0.85])[states], 200)
    a, b = rng.normal(size=(2, len(rho)))
    return np.column_stack([a, rho * a + np.sqrt(1 - rho**2) * b])


def of_memory(states, rng):
    phis = np.array([0.9, 0, -0.9])[states]
    parts = [signal.lfilter([np.sqrt(1 - p**2)], [1, -p], rng.normal(size=400)) for p in phis]
    return np.concatenate(parts)


def of_shape(states, rng):
    phase = np.arange(600 * len(states)) * 2 * np.pi / 30
    waves = [np.sin(phase), signal.sawtooth(phase), signal.square(phase), np.sin(5 * phase)]
    return rng.normal(np.choose(states.repeat(600), waves), 0.1)


def with_gaps(states, rng):
    X = np.column_stack(
        [of_level(states, rng), of_level(2 - states, rng), of_level(0 * states, rng)]
    )
    return np.where(rng.random(X.shape) < 0.2, np.nan, X)


CASES = {
    "level": (RobustFPOP(), of_level),
    "default": (None, of_level),
    "pipeline": (make_pipeline(StandardScaler(), PELT()), lambda *a: of_level(*a)[:, None]),
    "logarithm": (LogScale(RobustFPOP()), lambda *a: np.exp(of_level(*a))),
    "season": (
        SeasonalDetector(RobustFPOP(), period=20),
        lambda s, rng: of_level(s, rng) + 9 * np.sin(np.arange(200 * len(s)) * np.pi / 10),
    ),
    "rare events": (PELT("poisson"), lambda s, rng: rng.poisson(np.repeat(0.1 * 12.0**s, 300))),
    "gaps": (PELT(), with_gaps),
    "spread": (PELT("normal"), of_spread),
    "spread alone": (PELT("variance"), of_spread),
    "chosen": (AutoDetector(), of_spread),
    "correlation": (PELT("normal"), of_correlation),
    "roughness": (Roughness(PELT()), lambda s, rng: of_spread(1.5 * s, rng).cumsum()),
    "memory": (PELT("ar"), of_memory),
    "shape": (ClaSP(), of_shape),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("jump", [0, 0.5, 3])
def test_the_cheapest_states_are_the_cheapest(variant, jump, rng):
    costs = np.ascontiguousarray(vary(rng.normal(size=21), variant).reshape(3, 7))
    found = naive.path_cost(costs, cheapest_states(costs, jump), jump)
    assert found == pytest.approx(naive.least_path_cost(costs, jump))


@pytest.mark.parametrize("hazard", [0.01, 0.3])
def test_the_forward_recursion_sums_all_paths(hazard, rng):
    ratios = rng.lognormal(0, 2, 9)
    assert two_state_likelihood(ratios, hazard) == pytest.approx(
        naive.two_state_likelihood(ratios, hazard)
    )


@pytest.mark.parametrize("labels", [[0] * 6, [0, 0, 0, 1, 1, 1], [0, 0, 1, 1, 1, 2]])
def test_the_evidence_equals_its_integral(labels, rng):
    values, variances = rng.normal([0, 0, 0, 2, 2, 2], 0.3), rng.uniform(0.01, 0.1, 6)
    values, labels = values - values.mean(), np.array(labels)
    rows = rng.uniform(0.5, 2, 6)
    found = _mixture._feature_evidence(
        values, variances, rows, np.unique(labels, return_index=True)[1]
    )
    assert found == pytest.approx(
        naive.feature_evidence(values, variances, rows, labels, 0.15, 3), abs=0.05
    )


@pytest.mark.parametrize("step", [0.5, 1])
def test_the_plausible_rows_of_a_weak_change(step, rng):
    walks = rng.normal(-(step**2) / 2, step, (3000, 2, 200)).cumsum(axis=2).reshape(3000, -1)
    walks = np.column_stack([walks, np.zeros(3000)])
    ratio = np.exp(np.mean(special.logsumexp(walks, axis=1) - walks.max(axis=1)))
    assert ratio == pytest.approx(1 + _by_moments._PLAUSIBLE_ROWS / step**2, rel=0.08)


@pytest.mark.parametrize("case", CASES)
def test_states_are_found_and_named_in_new_rows(case, rng):
    detector, draw = CASES[case]
    x, later = draw(ORDER, rng), draw(LATER, rng)
    model = pickle.loads(pickle.dumps(RegimeClustering(detector).fit(x)))
    assert model.n_clusters_ == 3
    truth = np.append(ORDER, LATER).repeat(len(x) // len(ORDER))
    assert adjusted_rand_score(truth, np.append(model.labels_, model.predict(later))) > 0.93
    assert np.mean(model.predict(x) == model.labels_) > 0.99


@pytest.mark.parametrize("case", ["level", "default", "spread", "shape"])
def test_a_new_state_fits_no_regime(case, rng):
    detector, draw = CASES[case]
    found = RegimeClustering(detector).fit(draw(ORDER, rng)).predict(draw(np.array([0, 3, 1]), rng))
    assert [int(np.median(part)) for part in np.split(found, 3)] == [0, -1, 1]


@pytest.mark.parametrize(
    ("compare", "draw"),
    [("spread", of_spread), ("correlation", of_correlation), ("shape", of_shape)],
)
def test_given_changes_are_compared_as_asked(compare, draw, rng):
    x = draw(ORDER, rng)
    changes = np.arange(1, 12) * len(x) // 12
    model = RegimeClustering(change_points=changes, compare=compare).fit(x)
    assert_array_equal(model.segments_["start"][1:], changes)
    assert_array_equal(model.segments_["regime"], ORDER)


@pytest.mark.parametrize("deviation", [0, 0.3, 0.6])
def test_visits_that_vary_a_little_are_one_regime(deviation, rng):
    series = (rng.normal(rng.normal(0, deviation, 15).repeat(150)) for _ in range(60))
    assert np.mean([RegimeClustering(RobustFPOP()).fit(x).n_clusters_ == 1 for x in series]) > 0.9


def test_visits_of_different_tempo_have_one_shape(rng):
    x = np.sin(np.cumsum(np.repeat([0.15, 0.156, 0.153, 0.147], 800))) + rng.normal(0, 0.1, 3200)
    assert (
        RegimeClustering(change_points=[800, 1600, 2400], compare="shape").fit(x).n_clusters_ == 1
    )


def test_lit_and_dark_are_apart_however_much_each_varies(rng):
    is_lit = np.arange(60) % 3 > 0
    levels = np.where(is_lit, rng.normal(460, 30, 60), rng.normal(30, 15, 60))
    labels = RegimeClustering(RobustFPOP()).fit_predict(rng.normal(levels.repeat(50)))
    assert adjusted_rand_score(is_lit.repeat(50), labels) > 0.99


def test_shared_levels_make_weak_changes_visible(rng):
    truth, scores = np.arange(50, 1000, 50), []
    for _ in range(40):
        x = rng.normal(np.arange(1000) // 50 % 2)
        fits = (RegimeClustering(RobustFPOP(), refine=each).fit(x) for each in (False, "auto"))
        scores.append([f1_score(truth, fit.segments_["start"][1:], margin=5) for fit in fits])
    plain, refined = np.mean(scores, axis=0)
    assert plain < 0.6 < 0.72 < refined


def test_a_given_number_cuts_the_tree_of_levels(rng):
    x = rng.normal(np.repeat([0, 10, 19, 27, 100], 50), 0.1)
    for linkage, expected in [("complete", [0, 0, 1, 1, 2]), ("single", [0, 1, 1, 1, 2])]:
        model = RegimeClustering(RobustFPOP(), n_clusters=3, linkage=linkage).fit(x)
        assert model.segments_["regime"].tolist() == expected


@pytest.mark.parametrize("metric", ["level", "dtw"])
def test_the_cut_of_a_tree_predicts(metric, rng):
    model = RegimeClustering(n_clusters=3, metric=metric).fit(of_level(ORDER, rng))
    assert model.predict(of_level(np.array([2, 5, 0]), rng))[100::200].tolist() == [2, -1, 0]


@pytest.mark.parametrize("unit", [1e-200, -1, 1e200])
def test_regimes_do_not_depend_on_the_unit(unit, rng):
    x = of_level(ORDER, rng)
    plain, scaled = (RegimeClustering(RobustFPOP()).fit_predict(each) for each in (x, unit * x))
    assert_array_equal(scaled, plain if unit > 0 else 2 - plain)


def test_the_tables_and_the_plot(rng):
    times = pd.date_range("2024-01-01", periods=2400, freq="min")
    model = RegimeClustering(RobustFPOP()).fit(pd.Series(of_level(ORDER, rng), times, name="$x$"))
    expected = [[4, 1 / 3, 200, level, 1] for level in (0, 4, 8)]
    assert_allclose(model.regimes_, expected, atol=0.3, rtol=0.01)
    assert_allclose(model.transition_matrix_, [[0, 0.5, 0.5], [0.5, 0, 0.5], [1 / 3, 2 / 3, 0]])
    ax = model.plot_regimes(of_level(np.array([0, 4]), rng)).ax_
    assert [text.get_text() for text in ax.get_legend().texts] == ["no regime", "regime 0"]
    assert model.plot_regimes().ax_.get_ylabel() == r"\$x\$"


def test_a_model_of_an_earlier_release_has_the_tables_but_cannot_predict(rng):
    fitted = RegimeClustering(n_clusters=3).fit(of_level(ORDER, rng))
    kept = ["detector", "change_points", "n_clusters", "distance_threshold", "metric", "linkage"]
    kept += ["segments_", "labels_", "n_clusters_", "linkage_matrix_"]
    model = RegimeClustering.__new__(RegimeClustering)
    model.__setstate__({name: getattr(fitted, name) for name in kept})
    assert model.get_params() == fitted.get_params()
    assert model.regimes_.equals(fitted.regimes_)
    with pytest.raises(ValueError, match="Fit it again"):
        model.predict(np.zeros(50))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"compare": ["level", "size"]}, "among"),
        ({"compare": ["level", "shape"]}, "does not combine"),
        ({"compare": "correlation"}, "2 to 20 columns"),
        ({"compare": "spread", "metric": "dtw"}, "neither compare nor refine"),
        ({"compare": "shape", "refine": True}, "cannot be refined"),
    ],
)
def test_settings_that_do_not_go_together(settings, message, rng):
    with pytest.raises(ValueError, match=message):
        RegimeClustering(**settings).fit(of_level(LATER, rng))


@pytest.mark.parametrize("n_rows", [1, 3, 6])
def test_a_short_batch_is_judged_by_the_noise_of_the_fit(n_rows, rng):
    model = RegimeClustering(RobustFPOP()).fit(of_level(2 * ORDER, rng))
    assert np.mean([model.predict(rng.normal(8, size=n_rows)) == 1 for _ in range(100)]) > 0.95


def test_each_regime_is_judged_by_its_own_noise(rng):
    counts = rng.poisson(np.array([1, 4, 1000])[ORDER].repeat(150))
    assert_allclose(
        RegimeClustering(PELT("poisson")).fit(counts).regimes_["level"], [1, 4, 1000], rtol=0.1
    )
    with_off = of_level(ORDER + 5, rng) * (ORDER > 0).repeat(200)
    assert RegimeClustering().fit(with_off).n_clusters_ == 3


def test_a_segment_that_lacks_a_column_goes_by_the_others(rng):
    X = np.column_stack([of_level(ORDER, rng), 10 * of_level(3 * (ORDER == 1), rng)])
    X[195:405, 1] = np.nan
    model = RegimeClustering(PELT(), refine=False).fit(X)
    assert model.labels_[300] == model.predict(X)[300] == model.labels_[1100]


def test_many_states_are_found_and_a_drift_gets_a_warning(rng):
    x = rng.normal(10 * np.tile(np.arange(25), 3).repeat(60))
    assert RegimeClustering(RobustFPOP()).fit(x).n_clusters_ == 25
    with pytest.warns(UserWarning, match="form no groups"):
        RegimeClustering(RobustFPOP()).fit(rng.normal(rng.normal(0, 100, 300).repeat(30)))
