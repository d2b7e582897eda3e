import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from naive.decafs import best_objective_without_dependence, solve
from naive.partition import all_segmentations, mirror_images, tied_series
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from skcpd import PELT, DeCAFS, estimate_rwar_parameters
from skcpd.base import Segmentation
from skcpd.datasets import make_rwar, make_sinusoid
from skcpd.metrics import f1_score
from skcpd.model_selection import compare_decafs_models
from skcpd.model_selection._compare_decafs import _likelihood
from skcpd.offline._drift import model as drift_model


def check_against_enumeration(y, sd_drift, phi, penalties):
    rows = np.flatnonzero(~np.isnan(y))
    fits = {
        changes: solve(y, changes, sd_drift, 1, phi)
        for changes in (tuple(rows[list(s)]) for s in all_segmentations(len(rows)))
    }
    for penalty in (np.broadcast_to(each, len(y)) for each in penalties):
        best = min(cost + penalty[list(changes)].sum() for changes, (cost, _) in fits.items())
        model = DeCAFS("precomputed", "rwar", sd_drift, 1, phi)
        for sign in [1, -1]:
            assert model.fit(np.c_[sign * y, penalty]).objective_ == pytest.approx(best, abs=1e-7)
            level = fits[tuple(model.change_points_)][1]
            assert_allclose(sign * model.signal_[rows], level[rows], atol=1e-7)


@pytest.mark.parametrize("phi", [-0.95, -0.5, -0.25, 0, 0.5, 0.95])
@pytest.mark.parametrize("sd_drift", [0, 0.3, 2])
def test_objective_is_that_of_exhaustive_enumeration(phi, sd_drift, rng):
    for trial in range(6):
        y = np.cumsum(rng.normal(size=9) * rng.choice([0.5, 6], 9))
        y = y.round() if trial == 3 else y
        y[rng.choice(9, trial % 3, replace=False)] = np.nan
        check_against_enumeration(y, sd_drift, phi, [0.5, 4, 25, rng.choice([1, 9, np.inf], 9)])


@pytest.mark.parametrize("phi", [-0.25, 0, 0.5])
@pytest.mark.parametrize("sd_drift", [0, 0.1, 2])
def test_objective_on_ties_is_that_of_exhaustive_enumeration(phi, sd_drift, rng):
    for y in tied_series(rng, 6).values():
        y[rng.choice(6, rng.integers(2))] = np.nan
        for each in [y, y[::-1]]:
            check_against_enumeration(each, sd_drift, phi, [0.5, 8, rng.choice([1, 4, np.inf], 6)])


@pytest.mark.parametrize("sd_drift", [0, 0.1, 1])
def test_objective_on_long_ties_is_that_of_an_unpruned_search(sd_drift, rng):
    for name, x in tied_series(rng, 300).items():
        x[rng.random(300) < rng.choice([0, 0.2])] = np.nan
        for y, penalty in zip(mirror_images(x), [8, 2, rng.choice([1, 9, np.inf], 300)]):
            table = np.c_[y, np.broadcast_to(penalty, 300)]
            found = DeCAFS("precomputed", "rwar", sd_drift, 1, 0).fit(table).objective_
            best = best_objective_without_dependence(y, sd_drift, penalty)
            assert found == pytest.approx(best, abs=1e-7), name


@pytest.mark.parametrize("sign", [1, -1])
def test_a_step_between_set_points_is_found(sign):
    four_rows = DeCAFS(8, sd_drift=0.1, sd_noise=1, phi=0).fit(sign * np.array([3, 3, 0, 0]))
    assert four_rows.change_points_.tolist() == [2]
    assert DeCAFS().fit(sign * np.repeat([5.0, 0], 50)).change_points_.tolist() == [50]


@pytest.mark.parametrize(("sd_drift", "phi"), [(0, 0), (1, 0), (0, -0.5), (0.5, 0.5)])
def test_mirror_images_of_ties_have_the_same_optimum(sd_drift, phi, rng):
    for (name, x), penalty in itertools.product(tied_series(rng, 1000).items(), [0.5, 2]):
        x[rng.random(1000) < rng.choice([0, 0.1])] = np.nan
        plain, negated, backwards = (
            DeCAFS(penalty, "rwar", sd_drift, 1, phi).fit(y) for y in mirror_images(x)
        )
        assert_array_equal(negated.change_points_, plain.change_points_, name)
        assert backwards.objective_ == pytest.approx(plain.objective_, abs=1e-6), name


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
    for x in tied_series(rng, 300).values():
        model = DeCAFS(2, "rwar", rng.choice([0, 0.5]), 1, phi)
        cases.extend((model, y, model.fit(y).objective_) for y in mirror_images(x))
    monkeypatch.setattr(drift_model, "cost_of_crossing", lambda *_: (np.inf, 0))
    for model, x, objective in cases:
        assert model.fit(x).objective_ == pytest.approx(objective, abs=1e-6)


def test_without_drift_or_dependence_it_is_squared_error():
    x = make_rwar(30_000, scenario="random", n_change_points=300, step=1, random_state=0).data
    assert_array_equal(
        DeCAFS(9, "rwar", 0, 1, 0).fit(x).change_points_,
        PELT("l2", 9, scale=1).fit(x).change_points_,
    )


def test_without_drift_or_dependence_it_is_squared_error_on_ties(rng):
    for name, x in tied_series(rng, 3000).items():
        best = PELT("l2", 2, scale=1).fit(x).objective_
        for y in mirror_images(x):
            assert DeCAFS(2, "rwar", 0, 1, 0).fit(y).objective_ == pytest.approx(best), name


def test_a_sentinel_is_cut_out_and_spoils_nothing():
    x = make_rwar(300, sd_drift=0.3, phi=0.5, scenario="up", n_change_points=1, random_state=0).data
    x[50] = 1e15
    assert DeCAFS("auto", "rwar", 0.3, 1, 0.5).fit(x).change_points_.tolist() == [50, 51, 150]
    model = DeCAFS().fit(x)
    assert (model.change_points_.tolist(), np.flatnonzero(model.outliers_).tolist()) == (
        [150],
        [50],
    )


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


OBSERVED_ROWS = {
    "even": lambda rng: np.arange(0, 300_000, 2),
    "odd": lambda rng: np.arange(1, 300_000, 2),
    "two in three": lambda rng: np.flatnonzero(np.arange(600_000) % 3),
    "even and a stray": lambda rng: np.r_[1, 2:20_000:2],
    "two in fifty": lambda rng: np.flatnonzero(np.arange(100_000) % 50 < 2),
    "two in twenty, thinned": lambda rng: np.flatnonzero(np.arange(1_400_000) % 20 < 2)[1:],
    "two far blocks": lambda rng: np.r_[:2000, 2_000_000:2_002_000],
    "one in a hundred": lambda rng: np.cumsum(rng.geometric(0.01, 5000)),
    "wide and uneven": lambda rng: np.cumsum(rng.integers(16, 60, 5000)),
}


@pytest.mark.parametrize("pattern", OBSERVED_ROWS)
def test_drift_is_recovered_whichever_rows_are_missing(pattern, rng):
    rows = OBSERVED_ROWS[pattern](rng)
    x = np.full(rows[-1] + 1, np.nan)
    x[rows] = np.cumsum(rng.normal(0, 0.3 * np.sqrt(np.diff(rows, prepend=0))))
    x[rows] += rng.normal(size=len(rows))
    model = DeCAFS().fit(x)
    assert model.sd_drift_ == pytest.approx(0.3, rel=0.15)
    assert model.sd_noise_ / np.sqrt(1 - model.phi_**2) == pytest.approx(1, rel=0.2)
    assert len(model.change_points_) == 0


def test_a_change_is_found_between_widely_spaced_readings(rng):
    rows = np.cumsum(rng.integers(20, 200, 1000))
    x = np.full(rows[-1] + 1, np.nan)
    x[rows] = np.cumsum(rng.normal(0, 0.1, len(x)))[rows] + rng.normal(size=1000)
    x[rows[400] :] += 20
    assert DeCAFS().fit(x).change_points_.tolist() == [rows[400]]


def test_autocorrelation_is_not_extrapolated_from_long_lags(rng):
    """A few readings are close together, where a phi near 1 would allow them next to no noise."""
    alarms = 0
    for _ in range(20):
        rows = np.cumsum(rng.geometric(0.01, 200))
        x = np.full(rows[-1] + 1, np.nan)
        x[rows] = rng.normal(size=200)
        alarms += len(DeCAFS().fit(x).change_points_) > 0
    assert alarms <= 1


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


@pytest.mark.parametrize("tied", [False, True])
def test_saving_is_the_rise_in_cost_without_the_change(tied):
    x = make_rwar(60, sd_drift=0.3, phi=0.6, scenario="up", n_change_points=1, random_state=0).data
    x = np.repeat([10.0, 0.0], 30) if tied else x
    x[[7, 8]] = np.nan
    saving = DeCAFS(20, "rwar", 0.3, 1, 0.6).fit(x).summary()["saving"].item()
    assert saving == pytest.approx(solve(x, [], 0.3, 1, 0.6)[0] - solve(x, [30], 0.3, 1, 0.6)[0])


@pytest.mark.parametrize("tied", [False, True])
def test_likelihood_is_the_density_of_the_differences(tied):
    x = make_rwar(30, sd_drift=0.5, phi=0.4, random_state=0).data
    x = 1.0 * (x > np.median(x)) if tied else x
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


@pytest.mark.parametrize("slope", [3, 7, -100, 1e4])
@pytest.mark.parametrize("n", [30, 300, 3000])
def test_a_steep_line_is_drift_and_not_a_change_at_every_row(slope, n, rng):
    assert DeCAFS().fit(rng.normal(slope * np.arange(n))).change_points_.tolist() == []


@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
@pytest.mark.parametrize(("n", "share"), [(15, 0.07), (100, 0.25)])
def test_outliers_in_a_short_series_and_a_second_mode_are_no_jumps(n, share, rng):
    series = rng.normal(15 * (rng.random((40, n)) < share))
    assert sum(len(DeCAFS().fit(x).change_points_) > 0 for x in series) <= 4


@pytest.mark.parametrize("change", [1, 199])
def test_a_change_with_only_outliers_on_one_side_is_none(change, rng):
    """The stretch of a long series that is checked for a misfit may end just after a change."""
    x = rng.normal(size=200).cumsum()
    x[[0, -1]] += 50
    problem = DeCAFS().prepare(x)
    cut, whole = (
        problem.model.likelihood(problem.data, Segmentation.from_change_points(problem.data, at), 1)
        for at in ([change], [])
    )
    assert cut[0] == whole[0]
    assert_array_equal(cut[1], whole[1])
