import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from naive.partition import (
    best_objective,
    location_cost,
    location_loss,
    mirror_images,
    objective,
    tied_series,
)
from numpy.testing import assert_allclose, assert_array_equal

from skcpd import RobustFPOP
from skcpd._native._cpu import supported_levels
from skcpd.datasets import load_nile, make_piecewise
from skcpd.offline._kernels.fpop import search as baseline

LOSSES = ["biweight", "huber", "l1", "l2", "quantile"]
readings = st.one_of(
    st.integers(-4, 4).map(float),
    st.floats(-12, 12).map(lambda v: round(v, 3)),
    st.sampled_from([np.nan, 500.0]),
)
penalties = st.one_of(st.floats(0, 20), st.sampled_from([0.0, 1.0, 9.0, np.inf]))


@pytest.mark.parametrize("loss", LOSSES)
@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(readings, penalties), min_size=1, max_size=16), per_row=st.booleans()
)
def test_objective_is_that_of_an_unpruned_search(loss, rows, per_row):
    table = np.array([(0.5, 2.0), *rows])
    if not per_row:
        table[:, 1] = table[-1, 1]
    model = RobustFPOP(loss, "precomputed", scale=1, quantile=0.2).fit(table)
    observed = np.flatnonzero(~np.isnan(table[:, 0]))
    x, penalty = table[observed].T
    cost = location_cost(x, loss, quantile=0.2)
    best = best_objective(cost, len(x), penalty)
    changes = np.searchsorted(observed, model.change_points_)
    assert_array_equal(observed[changes], model.change_points_)
    assert objective(cost, len(x), changes, penalty) == pytest.approx(best, abs=1e-6)
    assert model.objective_ == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_objective_on_ties_is_that_of_an_unpruned_search(loss, rng):
    for name, tied in tied_series(rng, 12).items():
        for x in mirror_images(tied):
            cost = location_cost(x, loss, quantile=0.25)
            for penalty in [np.full(12, 0.5), np.full(12, 9), rng.choice([0, 1, 9, np.inf], 12)]:
                model = RobustFPOP(loss, "precomputed", scale=1, quantile=0.25)
                model.fit(np.c_[x, penalty])
                found = [model.objective_, objective(cost, 12, model.change_points_, penalty)]
                assert_allclose(found, best_objective(cost, 12, penalty), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("seed", range(6))
def test_long_runs_of_forbidden_rows(loss, seed):
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.normal(0, 4, 4), 25) + rng.standard_t(2, 100)
    x = x.round() if seed % 2 else x
    penalty = np.full(100, np.inf)
    penalty[[3, 40, 41, 70]] = 5
    model = RobustFPOP(loss, "precomputed", scale=1, quantile=0.7).fit(np.c_[x, penalty])
    cost = location_cost(x, loss, quantile=0.7)
    subsets = [[c for k, c in enumerate([3, 40, 41, 70]) if bits >> k & 1] for bits in range(16)]
    assert model.objective_ == pytest.approx(min(objective(cost, 100, s, 5) for s in subsets))


@pytest.mark.parametrize("loss", LOSSES)
def test_long_runs_of_forbidden_rows_on_ties(loss, rng):
    penalty = np.where(np.arange(52) == 26, 1, np.inf)
    for name, x in tied_series(rng, 52).items():
        cost = location_cost(x, loss)
        best = min(objective(cost, 52, changes, 1) for changes in [[], [26]])
        for y in mirror_images(x):
            model = RobustFPOP(loss, "precomputed", scale=1).fit(np.c_[y, penalty])
            assert model.objective_ == pytest.approx(best, abs=1e-6), name


def test_a_long_batch_is_sorted_in_runs_and_merged(rng):
    x = rng.permutation(np.r_[rng.normal(size=20_001), np.zeros(300), np.ones(5000)])
    model = RobustFPOP("l1", np.inf, scale=1).fit(x)
    assert model.objective_ == pytest.approx(np.abs(x - np.median(x)).sum(), abs=1e-6)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_long_batch_polls_for_signals(rng):
    """Pending signals are handled once per poll, so the handler's calls count the polls."""
    x, calls = rng.normal(size=1_500_000), []
    previous = signal.signal(signal.SIGVTALRM, lambda *_: calls.append(None))
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.005, 0.005)
    try:
        baseline.segment(x, np.array([np.inf]), 0, 0, 1, 1)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert len(calls) >= 6


def long_series(seed):
    rng = np.random.default_rng(seed)
    x = make_piecewise(
        20_000,
        int(rng.choice([0, 3, 20, 100])),
        step=(0.05, rng.choice([0.4, 3, 12])),
        scale=rng.choice([0.5, 1, 1.3]),
        degrees_of_freedom=[None, 3][rng.integers(2)],
        phi=rng.choice([0, 0, 0.3]),
        outlier_fraction=rng.choice([0, 0.01, 0.1]),
        outlier_size=rng.choice([3, 20, 1e9]),
        random_state=rng,
    ).data + np.linspace(0, rng.choice([0, 0, 5]), 20_000)
    return (x.round() if seed % 4 == 0 else x), rng.choice([9.0, 15.0, 20.0, 60.0])


@pytest.mark.parametrize("loss", ["biweight", "l2"])
def test_skipping_quiet_stretches_changes_nothing(loss):
    for seed in range(60):
        x, penalty = long_series(seed)
        # The first row's penalty is never paid, but one that varies makes the search open all.
        per_row = np.r_[0, np.full(len(x) - 1, penalty)]
        fast = RobustFPOP(loss, penalty, scale=1).fit(x)
        plain = RobustFPOP(loss, "precomputed", scale=1).fit(np.c_[x, per_row])
        assert fast.objective_ == pytest.approx(plain.objective_, abs=1e-5), seed


@pytest.mark.parametrize("loss", ["huber", "l1", "quantile"])
def test_stored_kinks_give_the_optimum_of_all_pieces(loss):
    for seed in range(40):
        x, penalty = long_series(seed)
        x, penalty = x[::5] if seed % 2 else x[:4000], penalty * [0.1, 1, 30][seed % 3]
        per_row = np.r_[0, np.full(len(x) - 1, penalty)]
        fast = RobustFPOP(loss, penalty, scale=1, quantile=0.8).fit(x)
        plain = RobustFPOP(loss, "precomputed", scale=1, quantile=0.8).fit(np.c_[x, per_row])
        assert fast.objective_ == pytest.approx(plain.objective_, abs=1e-5, rel=1e-14), seed


@pytest.mark.parametrize("loss", LOSSES)
def test_shortcuts_change_nothing_on_long_ties(loss, rng):
    """The shortcuts are skipping for the biweight and l2, and stored kinks for the others."""
    for name, x in tied_series(rng, 4000).items():
        for penalty in [9, 18]:
            per_row = np.r_[0, np.full(len(x) - 1, penalty)]
            plain = RobustFPOP(loss, "precomputed", scale=1).fit(np.c_[x, per_row])
            for y in mirror_images(x):
                fast = RobustFPOP(loss, penalty, scale=1).fit(y)
                assert fast.objective_ == pytest.approx(plain.objective_, abs=1e-5), name


@pytest.mark.parametrize("level", supported_levels())
def test_every_instruction_set_finds_the_same_changes(level, rng):
    wide = pytest.importorskip(f"skcpd.offline._kernels.fpop.search_{level}")
    tied = [(y, 9.0) for x in tied_series(rng, 1000).values() for y in mirror_images(x)]
    for x, penalty in [*map(long_series, range(8)), *tied]:
        for loss in LOSSES:
            shape = RobustFPOP(loss).prepare(x[:10]).model.shape
            arguments = x[:5000].copy(), np.array([penalty]), *shape
            assert_array_equal(wide.segment(*arguments)[0], baseline.segment(*arguments)[0])


def test_never_above_the_authors_package(reference):
    for case in reference["robust_fpop"].values():
        x = np.array(case["x"], dtype=float)
        for fit in case["fits"]:
            settings = {"loss": fit["loss"], "threshold": fit["threshold"], "scale": 1}
            theirs = fit["penalty"] * len(fit["change_points"])
            for part in np.split(x, fit["change_points"]):
                level = RobustFPOP(penalty=np.inf, **settings).fit(part).signal_
                theirs += location_loss(part - level, fit["loss"], fit["threshold"]).sum()
            ours = RobustFPOP(penalty=fit["penalty"], **settings).fit(x).objective_
            assert ours == pytest.approx(theirs, abs=1e-6)


def test_nile():
    model = RobustFPOP().fit(load_nile())
    assert model.change_points_.tolist() == [28]
    assert model.change_times_.tolist() == [1899]


def test_well_log(well_log):
    model = RobustFPOP(threshold=2, penalty=70, scale=2162.13).fit(well_log)
    expected = [1034, 1069, 1526, 1683, 1866, 2046, 2408, 2468, 2531, 2591, 2768]
    assert model.change_points_.tolist() == expected


@pytest.mark.parametrize("sentinel", [1e15, -9.97e36, np.finfo(float).max])
@pytest.mark.parametrize("penalty", [10, np.inf])
def test_a_sentinel_costs_one_outlier(sentinel, penalty):
    x = np.repeat([0.0, 8.0], [23, 17]) + np.sin(np.arange(40) ** 2.0)
    x[10] = np.nan
    clean = RobustFPOP(penalty=penalty, scale=1).fit(x)
    x[10] = sentinel
    model = RobustFPOP(penalty=penalty, scale=1).fit(x)
    assert_array_equal(model.change_points_, clean.change_points_)
    assert model.objective_ == pytest.approx(clean.objective_ + 9)
    assert model.outliers_[10]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("sentinel", [1e15, 9.97e36])
def test_a_run_of_sentinels_is_one_segment(loss, sentinel):
    x = np.repeat([0.0, 8.0], [23, 17]) + np.sin(np.arange(40) ** 2.0)
    x[8:14] = sentinel
    assert RobustFPOP(loss, 10, scale=1).fit(x).change_points_.tolist() == [8, 14, 23]


def test_outliers_are_the_planted_ones():
    truth = make_piecewise(3000, 5, outlier_fraction=0.03, random_state=1)
    model = RobustFPOP(penalty=80, threshold=5).fit(truth.data)
    assert_array_equal(model.outliers_, truth.outliers)
    assert_allclose(model.change_points_, truth.change_points, atol=2)


def test_quantile_loss_follows_its_quantile(rng):
    x = rng.normal(size=999)
    model = RobustFPOP("quantile", 50, quantile=0.9).fit(x)
    assert model.signal_[0] == pytest.approx(np.sort(x)[899])
    with pytest.raises(ValueError, match="quantile="):
        RobustFPOP("quantile", threshold=0.9).fit(x)


def test_values_too_large_to_square_are_refused():
    with pytest.raises(ValueError, match="too large to square"):
        RobustFPOP("l2", scale=1).fit([0, 1, 1e200, 2, 1])
