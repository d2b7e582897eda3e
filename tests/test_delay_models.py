import numpy as np
import pytest
import sklearn
from naive import delays as naive
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcpd import PELT, BinSeg, CROPSSearchCV, DelayModelMCMC, DelayModelMLE, RobustFPOP
from skcpd.cycles import DelayCriterion, compare_segmentations
from skcpd.datasets import make_cycle_times

SMALL = {"change_points": [800, 1500], "means": [26, 26.4, 25.9], "n_runs": 6}


@pytest.mark.parametrize(
    ("variances", "seed", "variant"),
    [(v, seed, "plain") for v in [(0.002, 0.003), (0, 0.003), (0.004, 0)] for seed in range(3)]
    + [((0.002, 0.003), 3, variant) for variant in list(VARIANTS)[1:]],
)
def test_everything_equals_the_dense_normal_distribution(variances, seed, variant):
    settings = dict(zip(["process_variance", "delay_variance"], variances))
    truth = make_cycle_times(
        90, change_points=[30, 33, 61], n_runs=3, n_outliers=2, **settings, random_state=seed
    )
    if variant != "plain":  # of the noise, in ticks of a clock
        level = np.repeat(truth.means, np.diff([0, *truth.change_points, 90]))
        truth.data[:] = level + 0.1 * vary((truth.data - level).clip(-1, 1) / 0.1, variant)
    truth.data[[0, 17, 18, 60]] = np.nan
    model = DelayModelMLE(change_points=truth.change_points).fit(truth.data, runs=truth.runs)
    kept = ~np.isnan(truth.data) & ~model.outliers_
    y, design = truth.data[kept], np.eye(4)[model.labels_][kept]

    def dense(process, delay):
        covariance = naive.covariance(truth.runs, process, delay)[np.ix_(kept, kept)]
        weighted = np.linalg.solve(covariance, design)
        errors = np.linalg.inv(design.T @ weighted)
        means = errors @ weighted.T @ y
        return (
            stats.multivariate_normal(design @ means, covariance).logpdf(y),
            means,
            errors,
            covariance,
        )

    fitted = model.process_variance_, model.delay_variance_
    likelihood, means, errors, covariance = dense(*fitted)
    assert model.log_likelihood_ == pytest.approx(likelihood, abs=1e-7)
    assert_allclose(model.means_, means)
    assert_allclose(model.means_se_**2, np.diag(errors))
    rival = optimize.minimize(
        lambda v: -dense(*v**2 * 1e-3 + 1e-12)[0], [1, 1], method="Nelder-Mead"
    )
    assert model.log_likelihood_ >= -rival.fun - 1e-5

    parts = [
        np.linalg.solve(covariance, naive.covariance(truth.runs, *d)[np.ix_(kept, kept)])
        for d in np.eye(2)
    ]
    information = [[np.trace(a @ b) / 2 for a in parts] for b in parts]
    assert_allclose(
        [model.process_variance_se_, model.delay_variance_se_],
        np.diag(np.linalg.inv(information)) ** 0.5,
        rtol=0.01,
    )

    weights = np.linalg.solve(covariance, y - design @ means)
    assert_allclose(
        model.imputed_, model.signal_ + naive.covariance(truth.runs, *fitted)[:, kept] @ weights
    )
    ending = np.eye(90) - np.diag(truth.runs[1:] == truth.runs[:-1], k=1)
    assert_allclose(model.delays_, fitted[1] * ending[:, kept] @ weights, atol=1e-10)


def test_intervals_cover_and_the_test_holds_its_level():
    covered, rejected = [], []
    for seed in range(800):
        truth = make_cycle_times(2400, **SMALL, random_state=seed)
        model = DelayModelMLE(change_points=truth.change_points).fit(truth.data, runs=truth.runs)
        errors = [
            model.process_variance_ - 0.001263,
            model.delay_variance_ - 0.003067,
            *(model.means_ - truth.means),
        ]
        covered.append(
            np.abs(errors)
            < 1.96 * np.r_[model.process_variance_se_, model.delay_variance_se_, model.means_se_]
        )
        assert model.delay_pvalue_ < 1e-9
        rejected.append(
            model.fit(
                make_cycle_times(2400, **SMALL, delay_variance=0, random_state=seed).data
            ).delay_pvalue_
            < 0.05
        )
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.035)


def test_defaults_recover_the_real_machines_figures():
    truth = make_cycle_times(random_state=0)
    model = DelayModelMLE().fit(truth.data, runs=truth.runs)
    assert 25 <= len(model.change_points_) <= 27
    assert (model.process_variance_, model.delay_variance_) == pytest.approx(
        (0.001263, 0.003067), rel=0.04
    )
    assert model.lag1_autocorrelation_ == pytest.approx(-0.415, abs=0.005)
    assert model.scale_ == pytest.approx(0.086, rel=0.02)
    assert model.outliers_[truth.outliers].all()


def test_runs_route_through_a_pipeline():
    truth = make_cycle_times(2400, **SMALL, random_state=0)
    expected = DelayModelMLE().fit(truth.data, runs=truth.runs).log_likelihood_
    assert DelayModelMLE().fit(truth.data).log_likelihood_ != expected
    pipeline = make_pipeline(FunctionTransformer(), DelayModelMLE())
    assert pipeline.fit(truth.data, delaymodelmle__runs=truth.runs)[-1].log_likelihood_ == expected
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.fit(truth.data, runs=truth.runs)[-1].log_likelihood_ == expected
    with pytest.raises(ValueError, match="each of the 2400 rows"):
        DelayModelMLE().fit(truth.data, runs=[1, 2])


def test_the_likelihood_chooses_between_segmentations():
    truth = make_cycle_times(2400, **SMALL, random_state=0)
    search = CROPSSearchCV(RobustFPOP(), (2, 5000), DelayCriterion(truth.runs)).fit(truth.data)
    assert_allclose(search.change_points_, truth.change_points, atol=1)
    detectors = {
        "squared": PELT(penalty="bic"),
        "one": BinSeg(n_change_points=1),
        "robust": RobustFPOP(),
    }
    assert compare_segmentations(detectors, truth.data, truth.runs).index.tolist() == [
        "robust",
        "squared",
        "one",
    ]


@pytest.mark.parametrize("mean_delay", [2, 0.08], ids=["symmetric", "skewed"])
def test_simulation_based_calibration(mean_delay, rng):
    """With the truth drawn from the prior, its rank among the posterior draws is uniform."""
    priors = {
        "means_prior": (1, 0.1),
        "process_variance_prior": (4, 0.03),
        "delay_variance_prior": (4, 0.03),
    }
    ranks, scores = [], []
    for _ in range(250):
        means, (process, delay) = rng.lognormal(1, 0.1, 2), 0.03 / rng.gamma(4, size=2)
        settings = {"change_points": [12], "mean_delay": mean_delay, "random_state": rng}
        truth = make_cycle_times(
            30, means=means, process_variance=process, delay_variance=delay, n_runs=2, **settings
        )
        truth.data[20] = np.nan
        model = DelayModelMCMC(
            n_chains=1, n_draws=400, n_warmup=60, threshold=np.inf, **priors, **settings
        )
        draws = model.fit(truth.data, runs=truth.runs).posterior_
        pairs = [
            (draws["process_variance"], process),
            (draws["delay_variance"], delay),
            (draws["means"][..., 0], means[0]),
        ]
        ranks.append([np.mean(sample < true) for sample, true in pairs])
        scores.append((truth.delays - mean_delay - model.delays_) / model.delays_se_)
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.005
    assert np.mean(np.square(scores)) == pytest.approx(1, abs=0.15)


@pytest.fixture(scope="module")
def sampled():
    truth = make_cycle_times(2400, **SMALL | {"means": [26, 26.4, 26]}, random_state=0)
    return truth, DelayModelMCMC(random_state=0).fit(truth.data, runs=truth.runs)


def test_nearly_symmetric_delays_give_the_gaussian_answer(sampled):
    truth, model = sampled
    gaussian = DelayModelMLE().fit(truth.data, runs=truth.runs)
    assert_allclose(model.means_, gaussian.means_, atol=3e-4)
    assert_allclose(model.means_se_, gaussian.means_se_, rtol=0.1)
    assert model.delay_variance_ == pytest.approx(gaussian.delay_variance_, rel=0.03)
    assert_allclose(model.imputed_, gaussian.imputed_, atol=0.02)
    assert np.corrcoef(model.delays_, gaussian.delays_)[0, 1] > 0.99
    assert model.posterior_["means"].shape == (4, 600, 3)
    assert model.diagnostics_["ess"].min() > 400
    equal = model.probability_equal_means(0.01)
    assert (equal.loc[0, 2] > 0.95, equal.loc[0, 1]) == (True, 0)
    assert model.plot_trace(["means[1]", "total_variance"]).axes_.shape == (2, 2)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_diagnostics_agree_with_arviz(sampled):
    arviz = pytest.importorskip("arviz")
    model = sampled[1]
    for name in ["means", "process_variance"]:
        assert_allclose(model.r_hat_[name], arviz.rhat(model.to_arviz())[name], rtol=1e-6)
        assert_allclose(model.ess_[name], arviz.ess(model.to_arviz())[name], rtol=0.05)


def test_threads_change_nothing_and_short_chains_warn():
    x = make_cycle_times(2400, **SMALL, random_state=0).data
    with pytest.warns(ConvergenceWarning, match="Raise n_draws"):
        one, two = (
            DelayModelMCMC(n_draws=30, n_warmup=20, random_state=1, n_jobs=k).fit(x) for k in (1, 2)
        )
    assert_array_equal(one.posterior_["means"], two.posterior_["means"])
    assert_array_equal(one.delays_, two.delays_)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_posterior_spreads_follow_the_units(unit):
    x = make_cycle_times(300, change_points=[], n_runs=1, n_outliers=0, random_state=0).data
    model = DelayModelMCMC(change_points=[], n_chains=2, n_draws=100, random_state=0).fit(x * unit)
    spread = model.diagnostics_.loc["delay_variance", "sd"]
    assert spread / model.delay_variance_se_ == pytest.approx(1)
