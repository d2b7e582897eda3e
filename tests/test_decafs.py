import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from naive.decafs import solve
from naive.partition import all_segmentations
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from skcpd.model_selection._decafs_models import _likelihood

from skcpd import PELT, DeCAFS, estimate_rwar_parameters
from skcpd.datasets import make_rwar, make_sinusoid
from skcpd.metrics import f1_score
from skcpd.model_selection import compare_decafs_models
from skcpd.offline import _decafs


@pytest.mark.parametrize("phi", [-0.95, -0.5, -0.25, 0, 0.5, 0.95])
@pytest.mark.parametrize("sd_drift", [0, 0.3, 2])
def test_objective_is_that_of_exhaustive_enumeration(phi, sd_drift, rng):
    for trial in range(6):
        y = np.cumsum(rng.normal(size=9) * rng.choice([0.5, 6], 9))
        y = y.round() if trial == 3 else y
        y[rng.choice(9, trial % 3, replace=False)] = np.nan
        rows = np.flatnonzero(~np.isnan(y))
        fits = {
            changes: solve(y, changes, sd_drift, 1, phi)
            for changes in (tuple(rows[list(s)]) for s in all_segmentations(len(rows)))
        }
        for penalty in [
            np.full(9, 0.5),
            np.full(9, 4),
            np.full(9, 25),
            rng.choice([1, 9, np.inf], 9),
        ]:
            model = DeCAFS("precomputed", "rwar", sd_drift, 1, phi).fit(np.c_[y, penalty])
            best = min(cost + penalty[list(changes)].sum() for changes, (cost, _) in fits.items())
            assert model.objective_ == pytest.approx(best, abs=1e-7)
            assert_allclose(
                model.signal_[rows], fits[tuple(model.change_points_)][1][rows], atol=1e-7
            )


def test_never_above_the_authors_package(reference):
    for number, case in enumerate(reference["decafs"], start=1):
        x, parameters = (
            np.array(case["x"]),
            [case[name] for name in ["sd_drift", "sd_noise", "phi"]],
        )
        changes = case["change_points"]
        theirs = solve(x, changes, *parameters)[0] + case["penalty"] * len(changes)
        ours = DeCAFS(case["penalty"], "rwar", *parameters).fit(x).objective_
        assert ours <= (563.18 if number == 5 else theirs + 1e-6)


@pytest.mark.parametrize(
    ("sd_drift", "phi"), [(0.3, 0.5), (0, 0.9), (1, -0.7), (0.02, 0), (5, 0.99)]
)
def test_long_series_have_the_same_optimum_backwards(sd_drift, phi):
    x = make_rwar(
        20_000, sd_drift=sd_drift, phi=phi, scenario="random", step=5, random_state=0
    ).data
    x[::41] = np.nan
    model = DeCAFS(8, "rwar", sd_drift, 1, phi)
    assert model.fit(x).objective_ == pytest.approx(model.fit(x[::-1]).objective_, abs=1e-5)


@pytest.mark.parametrize("phi", [-0.9, -0.4, 0, 0.1, 0.5, 0.9])
def test_dropping_costly_pieces_changes_nothing(phi, rng, monkeypatch):
    cases = []
    for sd_drift, penalty in itertools.product([0, 0.3, 3], [0.5, 6, 60]):
        x = rng.standard_t(2, 2000) * rng.choice([1, 5]) + np.cumsum(rng.standard_cauchy(2000) / 9)
        x[rng.random(2000) < rng.choice([0, 0.2])] = np.nan
        model = DeCAFS(penalty, "rwar", sd_drift, 1, phi)
        cases.append((model, x, model.fit(x).objective_))
    monkeypatch.setattr(_decafs, "_cost_of_crossing", lambda *_: (np.inf, 0))
    for model, x, objective in cases:
        assert model.fit(x).objective_ == pytest.approx(objective, abs=1e-6)


def test_without_drift_or_dependence_it_is_squared_error():
    x = make_rwar(30_000, scenario="random", n_change_points=300, step=1, random_state=0).data
    assert_array_equal(
        DeCAFS(9, "rwar", 0, 1, 0).fit(x).change_points_,
        PELT("l2", 9, scale=1).fit(x).change_points_,
    )


def test_a_sentinel_is_cut_out_and_spoils_nothing():
    x = make_rwar(300, sd_drift=0.3, phi=0.5, scenario="up", n_change_points=1, random_state=0).data
    x[50] = 1e15
    assert DeCAFS().fit(x).change_points_.tolist() == [50, 51, 150]


def test_edge_models_and_fixed_parameters():
    x = make_rwar(5000, sd_drift=0.3, phi=0.5, random_state=0).data
    assert DeCAFS(model="ar").fit(x).sd_drift_ == 0
    assert DeCAFS(model="rw").fit(x).phi_ == 0
    model = DeCAFS(sd_noise=1, phi=0.5).fit(x)
    assert (model.sd_noise_, model.phi_, model.sd_drift_) == (1, 0.5, pytest.approx(0.3, abs=0.04))
    with pytest.raises(ValueError, match="fixes phi at 0"):
        DeCAFS(model="rw", phi=0.5).fit(x)


@pytest.mark.parametrize("method", ["mad", "sn", "qn"])
@pytest.mark.parametrize("truth", [(0.3, 1, 0.5), (1, 2, -0.4), (0, 1, 0.7)])
def test_parameters_are_recovered_despite_changes(method, truth):
    settings = dict(zip(["sd_drift", "sd_noise", "phi"], truth))
    x = make_rwar(40_000, **settings, scenario="updown", random_state=0).data
    found = estimate_rwar_parameters(x, method=method)
    assert_allclose([found.sd_noise, found.phi], truth[1:], atol=0.07)
    assert found.sd_drift**2 == pytest.approx(truth[0] ** 2, rel=0.1, abs=0.03)
    assert_allclose(found.fitted_variances, found.empirical_variances, rtol=0.04)


def test_estimates_follow_units_and_bounds():
    x = make_rwar(3000, sd_drift=0.5, phi=0.5, random_state=0).data
    found, small = estimate_rwar_parameters(x), estimate_rwar_parameters(x * 1e-7 + 1)
    assert_allclose(
        [small.sd_drift * 1e7, small.sd_noise * 1e7, small.phi],
        [found.sd_drift, found.sd_noise, found.phi],
        rtol=1e-4,
    )
    bounded = estimate_rwar_parameters(x, n_lags=8, phi_bounds=(0, 0.2), sd_drift_bounds=(0, 0.1))
    assert (bounded.phi, bounded.sd_drift, len(bounded.lags)) == (
        pytest.approx(0.2),
        pytest.approx(0.1),
        8,
    )


@pytest.mark.parametrize(
    ("make", "settings"),
    [(make_rwar, {"sd_drift": 1}), (make_rwar, {"phi": 0.85}), (make_sinusoid, {"amplitude": 10})],
)
def test_defaults_find_changes_and_are_quiet_without(make, settings):
    quiet = [make(2000, **settings, random_state=seed).data for seed in range(40)]
    assert sum(len(DeCAFS().fit(x).change_points_) > 0 for x in quiet) <= 4
    for scenario in ["up", "updown", "random"]:
        truth = make(4000, **settings, scenario=scenario, step=16, random_state=0)
        assert f1_score(truth.change_points, DeCAFS().fit(truth.data).change_points_) > 0.92


def test_saving_is_the_rise_in_cost_without_the_change():
    x = make_rwar(60, sd_drift=0.3, phi=0.6, scenario="up", n_change_points=1, random_state=0).data
    x[[7, 8]] = np.nan
    saving = DeCAFS(20, "rwar", 0.3, 1, 0.6).fit(x).summary()["saving"].item()
    assert saving == pytest.approx(solve(x, [], 0.3, 1, 0.6)[0] - solve(x, [30], 0.3, 1, 0.6)[0])


def test_likelihood_is_the_density_of_the_differences():
    x = make_rwar(30, sd_drift=0.5, phi=0.4, random_state=0).data
    difference = np.diff(np.eye(30), axis=0)
    covariance = (
        0.25 * np.eye(29)
        + 4 * difference @ linalg.toeplitz(0.4 ** np.arange(30)) @ difference.T / 0.84
    )
    expected = -2 * stats.multivariate_normal(cov=covariance).logpdf(np.diff(x)) + np.log(2 * np.pi)
    assert _likelihood(DeCAFS(1e3, "rwar", 0.5, 2, 0.4).fit(x), 1)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("settings", "worst"), [({"sd_drift": 0.6}, "ar"), ({"phi": 0.6}, "rw")])
def test_guided_selection_ranks_the_wrong_model_last(settings, worst):
    truth = make_rwar(4000, **settings, scenario="up", n_change_points=3, step=12, random_state=0)
    table = compare_decafs_models(truth.data)
    assert len(table) == 12
    assert table["model"].drop_duplicates().iloc[-1] == worst
    assert_array_equal(table["estimator"][0].change_points_, truth.change_points)
    assert abs(table["residual_autocorrelation"][0]) < 0.06
    assert len(plt.gcf().axes) == 9
