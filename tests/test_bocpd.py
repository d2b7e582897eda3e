import numpy as np
import pytest
from degenerate_streams import each_form
from naive.bocpd import recursion
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from skcpd import BOCPD
from skcpd.datasets import make_piecewise

PRIOR = {"mean": 1.0, "kappa": 0.3, "alpha": 2.0, "beta": 3.0}
LATE = np.arange(24) >= 13
PER_SAMPLE = np.linspace(0.01, 0.4, 24)
HAZARDS = {
    "constant": (0.1, lambda t, length: 0.1),
    "by length": (lambda length: length / 40, lambda t, length: length / 40),
    "per sample": (PER_SAMPLE, lambda t, length: PER_SAMPLE[t]),
}


def problem(model, form, rng):
    if model in ("poisson", "bernoulli"):
        x = rng.poisson(1 + 7 * LATE) if model == "poisson" else rng.random(24) < 0.2 + 0.7 * LATE
        x = form(x * 1.0)
        return x - x.min(), {"alpha": 2.0, "beta": 0.7}
    x = rng.normal(3 * LATE)
    X = np.c_[x, rng.normal(x), rng.normal(size=24)] if model == "multivariate" else x
    return form(X), PRIOR


def assert_equals_the_naive_recursion(model, hazard, X, prior, tolerance):
    ours = BOCPD(model, HAZARDS[hazard][0], 24, prune_below=0, prior=prior, order=2).fit(X)
    posterior, evidence, mixtures = recursion(np.atleast_1d(model), X, HAZARDS[hazard][1], prior)
    assert ours.log_evidence_ == pytest.approx(evidence, abs=tolerance)
    stored = ours.run_length_posterior_.toarray()
    assert_allclose(stored, posterior * (posterior >= 1e-6), atol=tolerance)
    assert_allclose(ours.change_probability_[5:], posterior[5:, :6].sum(axis=1), atol=tolerance)
    means = [sum(w * part.mean for w, part in mixture) for mixture in mixtures]
    assert_allclose(ours.predictive_mean_, means, atol=tolerance)
    if model != "multivariate":
        upper, slack = ours.predictive_interval(0.2)[1], max(tolerance, 1e-6)
        for t in [0, 5, 9]:
            assert sum(w * part.cdf(upper[t]) for w, part in mixtures[t]) >= 0.9 - slack
            assert sum(w * part.cdf(upper[t] - 100 * slack) for w, part in mixtures[t]) < 0.9


@each_form
@pytest.mark.parametrize(
    ("model", "hazard"),
    [
        (model, "constant")
        for model in ["normal", "multivariate", "poisson", "bernoulli", "trend", "ar"]
    ]
    + [("normal", "by length"), ("normal", "per sample"), (["normal", "trend", "ar"], "by length")],
)
def test_unpruned_equals_the_naive_recursion(model, hazard, form, rng):
    assert_equals_the_naive_recursion(model, hazard, *problem(model, form, rng), tolerance=1e-9)


# The kernel approximates a ratio of gamma functions, with an error that falls as alpha ** -4.
@each_form
@pytest.mark.parametrize(("alpha", "tolerance"), [(2.0, 1e-3), (100.0, 1e-9)])
def test_the_robust_model_equals_the_naive_recursion(alpha, tolerance, form, rng):
    x = rng.normal(3 * LATE)
    x[[4, 8, 18]] += 4, 9, -6  # from doubtful to certain outliers
    prior = {**PRIOR, "kappa": 0.05, "alpha": alpha, "beta": 1.5 * alpha}
    assert_equals_the_naive_recursion("robust", "constant", form(x), prior, tolerance)


@each_form
def test_long_runs_equal_the_closed_form(form, rng):
    x = form(rng.normal(2, 3, 5000))
    model = BOCPD(hazard=1e-300, max_run_length=20, prior=PRIOR).fit(x)
    kappa, alpha = 0.3 + 5000, 2 + 2500
    beta = 3 + 2500 * x.var() + 0.3 * 2500 * (x.mean() - 1) ** 2 / kappa
    expected = (
        special.gammaln(alpha) + 2 * np.log(3) - alpha * np.log(beta) + np.log(0.3 / kappa) / 2
    )
    assert model.log_evidence_ == pytest.approx(expected - 2500 * np.log(2 * np.pi), abs=1e-7)


@pytest.mark.parametrize("model", ["normal", "robust", "trend", "multivariate"])
def test_intervals_cover_and_agree_with_the_next_prediction(model, rng):
    X = rng.normal(50, 3, (400, 2) if model == "multivariate" else 400)
    fitted = BOCPD(model).fit(X)
    lower, upper = fitted.predictive_interval(0.2)
    assert np.isnan(lower[:20]).all()
    assert np.mean(((lower < X) & (upper > X))[20:]) == pytest.approx(0.8, abs=0.06)
    following = BOCPD(model, keep_history=False).fit(X[:-1]).predict_next(0.2)
    assert_allclose(following, [fitted.predictive_mean_[-1], lower[-1], upper[-1]], atol=0.05)


@pytest.mark.parametrize("decision", ["map", "delay", "tail"])
@pytest.mark.parametrize("cap", [30, 1000])
def test_each_rule_reports_each_step_once_whatever_the_cap(decision, cap):
    truth = make_piecewise(6000, 5, step=5, random_state=0)
    model = BOCPD(decision=decision, max_run_length=cap).fit(truth.data)
    assert_allclose(model.change_points_, truth.change_points, atol=1)
    assert_allclose(model.alarms_ - truth.change_points, 5, atol=2)


def test_pruning_hardly_changes_the_result():
    x = make_piecewise(3000, 5, step=(1, 3), random_state=0).data
    pruned, full = BOCPD().fit(x), BOCPD(prune_below=0).fit(x)
    assert_allclose(pruned.change_points_, full.change_points_, atol=1)
    assert pruned.log_evidence_ == pytest.approx(full.log_evidence_, abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_the_robust_model_ignores_spikes_and_finds_a_step(seed):
    x = make_piecewise(1000, change_points=[520], step=3, random_state=seed).data
    x[7::70] += 20 * (-1) ** np.arange(15)
    assert_allclose(BOCPD("robust").fit(x).change_points_, [520], atol=2)
    assert len(BOCPD().fit(x).change_points_) > 5


def test_other_models_find_their_changes(rng):
    late, t = np.arange(600) >= 300, np.arange(600)
    z, e = rng.normal(size=(2, 600))
    for model, X in [
        ("poisson", rng.poisson(np.where(late, 130, 100))),
        ("bernoulli", rng.random(600) < np.where(late, 0.9, 0.1)),
        ("trend", np.abs(t - 300) * 0.5 + z),
        ("normal", np.c_[z, np.where(late, -z, z) + 0.3 * e]),
    ]:
        assert_allclose(BOCPD(model).fit(X).change_points_, [300], atol=5)


def test_models_are_weighed_per_segment(rng):
    model = BOCPD(["normal", "trend"]).partial_fit(rng.normal(size=200))
    assert model.model_probabilities_["normal"] > 0.9
    assert (
        model.partial_fit(rng.normal(9 + 0.2 * np.arange(200))).model_probabilities_["trend"] > 0.9
    )


def test_a_covariate_drives_the_hazard():
    x = make_piecewise(400, change_points=[100, 300], step=3, random_state=0).data
    hazard = np.where(np.arange(400) == 300, 0.5, 0)
    assert BOCPD().fit(x, hazard=hazard).change_points_.tolist() == [300]
    chunked = BOCPD().partial_fit(x[:7], hazard=hazard[:7]).partial_fit(x[7:], hazard=hazard[7:])
    assert_array_equal(chunked.change_probability_, BOCPD(hazard=hazard).fit(x).change_probability_)


@pytest.mark.parametrize(
    ("settings", "X", "message"),
    [
        ({"model": "poisson"}, [1, 2.5], "needs counts; got 2.5 at row 1"),
        ({"model": "trend"}, np.eye(3), "cannot take 3 columns"),
        ({"model": ["normal", "poisson"]}, [1], "Each model in a list"),
        ({"prior": {"sigma": 1}}, [1], "has the keys"),
        ({"prior": {"beta": -1}}, [1], "positive"),
        ({"hazard": [0.1, 0.1]}, [1, 2, 3], "stream is longer"),
        ({"hazard": lambda length: length}, np.arange(30), "probability"),
        ({"max_run_length": 10**10}, np.arange(30), "over 2 GB"),
    ],
)
def test_bad_settings_are_named(settings, X, message):
    with pytest.raises(ValueError, match=message):
        BOCPD(**settings).fit(X)
