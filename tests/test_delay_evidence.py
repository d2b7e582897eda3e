"""The savings, intervals and p-values of the delay models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcpd import DelayModelMCMC, DelayModelMLE
from skcpd.cycles._evidence import step_sizes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def step_savings(y, variances, covariances):
    sizes, errors = step_sizes(y, variances, covariances)
    return sizes**2 / errors, errors


def refitted_savings(y, covariance):
    weights, n = np.linalg.inv(covariance), len(y)

    def left(design):
        inverse = np.linalg.inv(design.T @ weights @ design)
        errors = y - design @ inverse @ design.T @ weights @ y
        return errors @ weights @ errors, inverse[-1, -1]

    fits = np.array([left(np.c_[np.ones(n), np.arange(n) >= k]) for k in range(1, n)])
    return left(np.ones((n, 1)))[0] - fits[:, 0], fits[:, 1]


@pytest.mark.parametrize("form", ["plain", "mirrored", "ties", "zeros", "two rows"])
@pytest.mark.parametrize("delay", [0, 0.3, 50])
def test_one_pass_gives_the_savings_of_a_refit_at_every_row(form, delay, rng):
    y = rng.normal(size=20)
    y = {"mirrored": -y[::-1], "ties": y.round(), "zeros": 0 * y, "two rows": y[:2]}.get(form, y)
    variances = rng.uniform(1, 2, len(y)) + 2 * delay
    covariances = -delay * (np.arange(len(y)) % 7 > 0)
    matrix = np.diag(variances) + np.diag(covariances[1:], 1) + np.diag(covariances[1:], -1)
    assert_allclose(step_savings(y, variances, covariances), refitted_savings(y, matrix), atol=1e-9)


def log_of(levels, rng, is_rounded):
    stamps = np.append(0, rng.normal(levels, 0.04).cumsum()) + rng.normal(0, 0.65, len(levels) + 1)
    return np.diff(stamps.round() if is_rounded else stamps)


@pytest.mark.parametrize("is_rounded", [False, True])
def test_a_step_far_below_the_scatter_is_sure_and_well_placed(is_rounded):
    logs = (
        log_of(np.repeat([30.5, 30.42], 400), np.random.default_rng(k), is_rounded)
        for k in range(40)
    )
    rows = [t.iloc[0] for x in logs if len(t := DelayModelMLE().fit(x).summary()) == 1]
    assert len(rows) >= 36
    assert max(row["pvalue"] for row in rows) < 1e-6
    assert np.median([row["upper"] - row["lower"] for row in rows]) < 60
    assert np.mean([row["lower"] <= 400 <= row["upper"] for row in rows]) >= 0.875
    assert np.mean([row["size_lower"] <= -0.08 <= row["size_upper"] for row in rows]) >= 0.875
    assert np.median([row["size_upper"] - row["size_lower"] for row in rows]) < 0.03


@pytest.mark.parametrize("tails", ["normal", "t(4)"])
def test_the_best_split_of_a_steady_log_is_seldom_significant(tails):
    pvalues = []
    for rng in map(np.random.default_rng, range(60)):
        delays = rng.normal(size=301) if tails == "normal" else rng.standard_t(4, 301)
        x = rng.normal(30, 0.1, 300) + np.diff(delays) / 2
        covariances = np.append(0, np.full(299, -0.25))
        best = 1 + step_savings(x - 30, np.full(300, 0.51), covariances)[0].argmax()
        pvalues.append(DelayModelMLE(change_points=[best]).fit(x).summary()["pvalue"].item())
    assert np.mean(np.less(pvalues, 0.05)) <= 0.1


def test_the_summary_knows_the_runs_and_skips_outliers(rng):
    x = np.concatenate(
        [log_of(np.full(40, level), rng, False) for level in [30] * 10 + [30.3] * 10]
    )
    x[[399, 400]] = 90, np.nan
    model = DelayModelMLE(change_points=[400]).fit(x, runs=np.arange(800) // 40)
    row = model.summary().iloc[0]
    assert row["lower"] <= 399 < 401 <= row["upper"]
    # The interval also allows for the errors of the position and of the process variance.
    assert 1 < (row["size_upper"] - row["size"]) / (1.96 * np.hypot(*model.means_se_)) < 1.5


def test_the_trace_shows_the_worst_quantities_first(rng):
    model = DelayModelMCMC(change_points=[60], n_draws=100, n_warmup=20, random_state=0)
    model.fit(log_of(np.repeat([30, 31], 60), rng, False))
    titles = [ax.get_title("left") for ax in model.plot_trace().axes_[:, 0]]
    assert titles == model.diagnostics_["r_hat"].nlargest(3).index.tolist()


def test_the_means_mix_over_short_runs_and_keep_their_posterior(rng):
    x = np.concatenate([log_of(np.full(8, level), rng, False) for level in [30] * 40 + [31] * 25])
    fits = [
        each.fit(x, runs=np.arange(len(x)) // 8)
        for each in (
            DelayModelMCMC(change_points=[320], random_state=0),
            DelayModelMLE(change_points=[320]),
        )
    ]
    assert fits[0].r_hat_["means"].max() < 1.01
    assert fits[0].ess_["means"].min() > 1000
    assert_allclose(fits[0].means_se_, fits[1].means_se_, rtol=0.1)
    assert_allclose(fits[0].means_, fits[1].means_, atol=0.3 * fits[1].means_se_.min())
