"""What only long series reach: blocks, cells, thinned paths and time limits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skcpd import PELT, BinSeg, CROPSSearchCV, DeCAFS, RobustFPOP, SegmentNeighborhood
from skcpd._utils import progress
from skcpd.datasets import make_piecewise
from skcpd.model_selection import _search, crops_path
from skcpd.offline import _blocks, _cells, _pelt
from skcpd.offline._levels import fpop
from skcpd.preprocessing import PastChangeFeatures

N = 24_000


def steps(seed=0, length=25):
    rng = np.random.default_rng(seed)
    levels = np.cumsum(rng.uniform(2, 4, N // length) * rng.choice([-1, 1], N // length))
    return np.repeat(levels, length) + rng.normal(size=N)


def with_gaps_and_outliers():
    x, rng = steps(1), np.random.default_rng(1)
    x[rng.random(N) < 0.02] += 30
    return np.where(rng.random(N) < 0.1, np.nan, x)


SERIES = {
    "steps": steps,
    "gaps and outliers": with_gaps_and_outliers,
    "ties": lambda: steps(2).round(),
    "half quiet": lambda: np.where(np.arange(N) < N // 2, steps(3), steps(3, N)),
    "walk": lambda: np.random.default_rng(4).normal(size=N).cumsum(),
    "noise": lambda: steps(5, N),
}
EXACT = [
    *(RobustFPOP(loss, 15, scale=1) for loss in ["biweight", "l2", "huber", "l1"]),
    PELT("normal", 20, 4),
    PELT("linear", 20, scale=1),
    PELT("ar", 20, scale=1),
    PELT("l2", 15, 10, scale=1),
    DeCAFS(15, sd_drift=0.1, sd_noise=1, phi=0.3),
    DeCAFS(15, sd_drift=0, sd_noise=1, phi=0.3),
]
IN_CELLS = RobustFPOP(penalty=16, scale=1)


@pytest.fixture
def short_blocks(monkeypatch):
    """Shortens the blocks when called, and lists the meetings of their runs."""
    meetings, meeting = [], _blocks._meeting

    def shorten():
        monkeypatch.setattr(_blocks, "SHORTEST_BLOCK", 5000)
        monkeypatch.setattr(
            _blocks, "_meeting", lambda *runs: meetings.append(meeting(*runs)) or meetings[-1]
        )
        return meetings

    return shorten


@pytest.mark.parametrize("series", SERIES)
@pytest.mark.parametrize("detector", EXACT, ids=repr)
def test_blocks_give_the_optimum_on_any_number_of_threads(detector, series, short_blocks):
    x = SERIES[series]()
    whole = clone(detector).fit(x)
    meetings = short_blocks()
    one, three = (clone(detector).set_params(n_jobs=k).fit(x) for k in (None, 3))
    assert one.objective_ == pytest.approx(whole.objective_, rel=1e-11)
    if series != "ties" and getattr(detector, "loss", "") != "l1":
        assert_array_equal(one.change_points_, whole.change_points_)
        assert_allclose(one.signal_, whole.signal_, atol=1e-7)
    assert one.objective_ == three.objective_
    assert_array_equal(one.signal_, three.signal_)
    assert series != "steps" or any(meetings)


@pytest.mark.parametrize("detector", [RobustFPOP(), PELT(), PELT("normal"), DeCAFS()], ids=repr)
def test_blocks_with_columns_and_a_penalty_for_each_row(detector, short_blocks):
    penalty = np.where(np.arange(N) % 5, 20 + np.arange(N) % 7, np.inf)
    table = pd.DataFrame({"a": steps(6), "b": steps(7), "penalty": penalty})
    detector = clone(detector).set_params(penalty="precomputed")
    whole = clone(detector).fit(table).change_points_
    meetings = short_blocks()
    assert_array_equal(detector.set_params(n_jobs=2).fit(table).change_points_, whole)
    assert any(meetings)


@pytest.mark.parametrize("failing", range(3))
@pytest.mark.parametrize("detector", [EXACT[0], EXACT[-2]], ids=repr)
def test_runs_that_never_meet_cost_only_time(detector, failing, short_blocks, monkeypatch):
    whole = clone(detector).fit(steps())
    meetings, meeting = short_blocks(), _blocks._meeting
    monkeypatch.setattr(
        _blocks, "_meeting", lambda *runs: None if len(meetings) == failing else meeting(*runs)
    )
    assert_allclose(clone(detector).set_params(n_jobs=2).fit(steps()).signal_, whole.signal_)
    assert len(meetings) == failing


@pytest.mark.parametrize(
    ("detector", "width"),
    [*((each, 1) for each in EXACT), (PELT(penalty=15, scale=1), 2), (IN_CELLS, 1)],
    ids=repr,
)
def test_no_later_row_alters_a_certain_change(detector, width, monkeypatch):
    runs = []

    def search_whole(search, n, *_):
        runs.append(search(0, n, None))
        return runs[-1]

    for module in ("_levels", "_partition", "_shared_means", "_drift.model"):
        monkeypatch.setattr(f"skcpd.offline.{module}.search_in_blocks", search_whole)
    if detector is IN_CELLS:
        monkeypatch.setattr(fpop, "segment", lambda *_: None)
    x = np.column_stack([steps(k, 60)[:1500] + steps(9 + k, N)[:1500] for k in range(width)]) / 1.4
    n_certain = 0
    for stop in range(300, 1200, 7):
        problem = clone(detector).prepare(x[:stop])
        problem.segmentation()
        changes, _, certain, _ = runs[-1]
        for future in (x[stop:], *(np.tile(x[stop - k : stop], (300 // k, 1)) for k in (9, 100))):
            longer = clone(detector).prepare(np.vstack([x[:stop], future])).data
            problem.search(longer, problem.scale, np.array([float(detector.penalty)]))
            later, edge = runs[-1].changes, certain - 3  # a tie may move a change over an outlier
            assert_array_equal(later[later < edge], changes[changes < edge])
        n_certain += np.count_nonzero(changes <= certain)
    assert n_certain


def awkward_series(rng, kind, n):
    noise = rng.normal(size=n)
    wild = np.where(rng.random(n) < 0.1, rng.choice([1e9, -1e50, 1e100], n), noise.cumsum())
    return [noise.cumsum(), rng.standard_t(1, n), (3 * noise).round(), np.linspace(0, 40, n), wild][
        kind
    ]


@pytest.mark.parametrize("kind", range(5))
@pytest.mark.parametrize("sign", [1, -1])
def test_cells_find_the_objective_that_pieces_do(kind, sign, rng):
    for trial in range(30):
        z = sign * awkward_series(rng, kind, int(rng.integers(1, 400)))
        reach, penalty = rng.choice([0.3, 3, 8]), rng.choice([0.0, 10, 300, 1e4], 1)
        weights = rng.choice([0.3, 1, 2], len(z)) if trial % 3 == 0 else None
        changes, segments, _ = _cells.search_by_cells(z, penalty, reach, weights)
        residuals = z - np.repeat(segments[:, 0], np.diff([0, *changes, len(z)]))
        loss = np.minimum((residuals * (1 if weights is None else weights)) ** 2, reach**2).sum()
        best = fpop.segment(z, penalty, reach, reach**2, 0, 0, weights=weights)
        assert segments[:, 1].sum() == pytest.approx(loss, abs=1e-5)
        assert loss + penalty[0] * len(changes) == pytest.approx(
            best[1][:, 1].sum() + penalty[0] * len(best[0]), abs=1e-5
        )


def test_a_large_penalty_on_a_walk_goes_to_ever_narrower_cells(monkeypatch):
    z, widths, segment = SERIES["walk"]()[:8000] / 4, [], _cells.cells.segment
    best = fpop.segment(z, np.array([3000.0]), 3, 9, 0, 0)
    monkeypatch.setattr(_cells, "_WORK_PER_CELL", 0.0)
    monkeypatch.setattr(_cells, "_CELLS_IN_REACH", 1)
    monkeypatch.setattr(
        _cells.cells, "segment", lambda *given: widths.append(given[3]) or segment(*given)
    )
    assert_array_equal(RobustFPOP(penalty=3000, scale=1).fit(z).change_points_, best[0])
    assert len(widths) > 1


@pytest.mark.parametrize("seed", range(3))
def test_absolute_error_by_functional_pruning_breaks_ties_alike(seed, monkeypatch):
    x = steps(seed, 200)[:6000] / 2 + steps(seed + 3, N)[:6000]
    fast = PELT("l1", "bic").fit(x)
    monkeypatch.setattr(_pelt, "_FEWEST_ROWS", np.inf)
    pd.testing.assert_frame_equal(fast.segments_, PELT("l1", "bic").fit(x).segments_)


def test_a_thinned_path_holds_true_optima_with_penalties_that_give_them(monkeypatch):
    x = np.linspace(0, 40, 4000) + steps(0, N)[:4000]
    for name in ("_ROWS_OF_PATH", "_ROWS_OF_CANDIDATES", "_FITS_OF_PATH"):
        monkeypatch.setattr(_search, name, 1)
    monkeypatch.setattr(_search, "_WANDERING_RANGE", (0, 0))  # the path lies in the noise
    search = CROPSSearchCV(PELT()).fit(x)
    ends = search.path_["penalty_min"].min(), search.path_["penalty_max"].max()
    whole = CROPSSearchCV(PELT(), ends).fit(x).path_
    assert whole.attrs["is_complete"]
    assert len(whole) == len(crops_path(PELT(), x, ends)) > 2 * len(search.path_)
    assert not search.path_.attrs["is_complete"]
    for penalty, changes in zip(search.cv_results_["param_penalty"], search.path_["change_points"]):
        assert_array_equal(PELT(penalty=penalty).fit(x).change_points_, changes)


def test_cross_validation_is_not_fooled_by_repeated_readings():
    x = np.repeat(make_piecewise(600, 3, step=4, random_state=0).data, 10)
    assert len(CROPSSearchCV(RobustFPOP()).fit(x).change_points_) == 3


@pytest.mark.parametrize(
    "detector", [PELT("rbf", 30), BinSeg("rbf", 30), SegmentNeighborhood("empirical", 4)], ids=repr
)
def test_a_quadratic_search_is_announced_or_refused(detector, monkeypatch, capsys):
    x = steps(0, N)
    monkeypatch.setattr(progress, "_SECONDS_TO_JUDGE", 0)
    monkeypatch.setattr(progress, "_MOST_SECONDS", 0)
    with pytest.raises(ValueError, match=r"would take about .* Use .* verbose=True"):
        detector.fit(np.tile(x, 8))
    clone(detector).set_params(verbose=True).fit(x[:3000])
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("power", "n_passes", "total"), [(1, 1, 500), (2, 1, 900), (2, 4, 900), (2, 1, 20)]
)
def test_the_estimate_follows_the_growth_so_far(power, n_passes, total, monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    watch = progress.time_limit("Search", "another", n_passes)
    for done in np.linspace(0, 0.9 / n_passes, 500):
        clock[0] = total / n_passes * (done * n_passes) ** power
        watch(done)
    lines = capsys.readouterr().err.splitlines()
    assert lines[:1] == [f"[Search] will take about {total} s"] * (total > 30)
    assert len(lines) > 5 or not lines


def test_attributes_built_on_first_use_belong_to_the_last_fit():
    x = steps()[:200]
    detector = RobustFPOP()
    assert not hasattr(detector, "labels_")
    expected = detector.fit(x).signal_
    detector.fit(x + 5)
    x[:] = 0
    assert_allclose(pickle.loads(pickle.dumps(detector)).signal_, expected + 5)
    assert detector.segments_ is detector.segments_


class Refitted(RobustFPOP):
    """A subclass is fitted anew for each row."""


@pytest.mark.parametrize("loss", ["biweight", "l2"])
def test_features_carried_forward_equal_those_of_refits(loss):
    x = with_gaps_and_outliers()[:400]
    given = {"loss": loss, "penalty": 14, "scale": 1}
    carried, refitted = (
        PastChangeFeatures(kind(**given), window=200).fit_transform(x)
        for kind in (RobustFPOP, Refitted)
    )
    assert_allclose(carried, refitted, atol=1e-9)


def test_automatic_features_know_nothing_of_later_rows():
    x = steps(0, 100)[:800]
    features = PastChangeFeatures().fit_transform(x)
    for row in (37, 300, 611):
        altered = PastChangeFeatures().fit_transform(np.append(x[:row], 50 * x[row:]))
        assert_array_equal(altered[: row + 1], features[: row + 1])
    refitted = PastChangeFeatures(Refitted()).fit_transform(x)
    assert np.mean(features[:, 0] == refitted[:, 0]) > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_a_change_that_has_left_the_window_is_the_same_for_later_rows_alone(seed):
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.normal(0, 2, 12), 70)[:800] + rng.normal(size=800)
    features = PastChangeFeatures(window=60).fit(x[:555])
    assert_array_equal(features.transform(x[555:]), features.transform(x)[555:])


def test_a_quiet_start_before_many_changes_is_not_refused(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_TO_JUDGE", 0)
    monkeypatch.setattr(progress, "_MOST_SECONDS", 0)
    x = np.append(steps(0, N)[:12_000], steps(0, 100))
    assert PELT("rbf", 30).fit(x).change_points_[0] >= 12_000


def test_no_threads_at_all_are_refused():
    with pytest.raises(ValueError, match="n_jobs"):
        RobustFPOP(n_jobs=0).fit(steps())
