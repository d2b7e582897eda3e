"""Awkward input, interruptions and threads."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from interruption import assert_answers_ctrl_c
from numpy.testing import assert_array_equal
from registry import DETECTORS, PENALTIES, STEP, each
from sklearn.base import clone

import skcpd
from skcpd.costs import COSTS
from skcpd.datasets import make_piecewise
from skcpd.patterns import OptiGrid, StepDiscretizer
from skcpd.regimes import RegimeClustering, SemiMarkovModel
from skcpd.stats import STATISTICS, change_test

AWKWARD = [0.0, 1.0, 2.0, -1.0, 1e-300, 5e-324, 1e15, -1e37, 1e150, 1.7e308, -1.7e308, np.nan]
series = st.one_of(
    arrays(
        np.float64,
        st.tuples(st.integers(0, 70), st.sampled_from([1, 1, 1, 2, 3])),
        elements=elements,
    )
    for elements in [
        st.sampled_from(AWKWARD) | st.floats(-9, 9),
        st.sampled_from([0.0, 1.0, np.nan]),
        st.floats(0.1, 9),
    ]
)
NUMBERS = [0, 1, 2, 3, 7, 1000, 10**12, -1, 1e-300, 1e-9, 0.5, 0.999, 1e9, 1e300, np.inf, np.nan]
CHOICES = {
    "cost": list(COSTS),
    "statistic": [*COSTS, *STATISTICS, "esac"],
    "loss": ["biweight", "huber", "l1", "l2", "quantile"],
    "decision": ["map", "delay", "tail"],
    "model": ["normal", "robust", "poisson", "bernoulli", "trend", "ar", "rw", "rwar"],
    "penalty": [*NUMBERS, "auto", "bic", "hq", "precomputed"],
}
# Large values of these ask for a lot of work, which is no fault.
WORKLOAD = {
    "n_chains",
    "n_draws",
    "n_warmup",
    "n_jobs",
    "n_resamples",
    "n_simulations",
    "verbose",
    "alpha",
}
OTHERS = [
    *PENALTIES,
    StepDiscretizer(),
    StepDiscretizer(method="tree"),
    OptiGrid(),
    RegimeClustering(metric="dtw"),
    SemiMarkovModel(),
]
# Later filters win. Our advice on the data is a UserWarning, but so is pytest's report of a failed
# bounds check in a kernel. Samples near the largest float overflow in NumPy.
expected_warnings = pytest.mark.filterwarnings(
    "ignore::UserWarning",
    "ignore:(overflow|invalid value|divide by zero) encountered:RuntimeWarning",
    "error::RuntimeWarning:skcpd.online",
    "error::pytest.PytestUnraisableExceptionWarning",
)


@pytest.mark.parametrize(
    "estimator",
    [*{type(d): d for d in reversed(DETECTORS)}.values(), *OTHERS],
    ids=lambda e: type(e).__name__,
)
@expected_warnings
@settings(max_examples=100)
@given(X=series, data=st.data())
def test_awkward_input_gives_a_result_or_a_clear_error(estimator, X, data):
    names = sorted(set(estimator.get_params(deep=False)) - WORKLOAD)
    chosen = data.draw(st.sets(st.sampled_from(names), max_size=2))
    chosen |= set(names) & {"cost", "statistic", "loss"}
    model = clone(estimator).set_params(
        **{name: data.draw(st.sampled_from(CHOICES.get(name, NUMBERS))) for name in sorted(chosen)}
    )
    try:
        model.fit(X)
    except (ValueError, TypeError) as error:
        assert is_clear(error), error
        return
    if hasattr(model, "change_points_"):
        assert (np.diff([0, *model.change_points_, len(X)]) > 0).all()
        assert len(model.labels_) == len(model.predict(X)) == len(X)
        assert not np.isnan(getattr(model, "objective_", 0))
        assert len(model.summary()) == len(model.change_points_)


def is_clear(error):
    """Raised on purpose, by us or by scikit-learn's validation."""
    frame = error.__traceback__
    while frame.tb_next:
        frame = frame.tb_next
    module = frame.tb_frame.f_globals["__name__"]
    ours = module.startswith("skcpd") and str(error).endswith(".")
    return ours or module.startswith("sklearn.utils")


@expected_warnings
@settings(max_examples=200)
@given(
    series,
    st.sampled_from(STATISTICS),
    st.sampled_from(["permutation", "asymptotic", "bonferroni"]),
)
def test_tests_give_a_probability_or_a_clear_error(X, statistic, method):
    try:
        result = change_test(X[:, 0], statistic, method=method, n_resamples=19)
    except ValueError as error:
        assert is_clear(error), error
    else:
        assert 0 <= result.pvalue <= 1
        assert 0 < result.change_point < len(X)


needs_timer = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")


@needs_timer
def test_the_harness_rejects_a_call_that_does_not_poll(rng):
    x = rng.normal(size=3_000_000)
    with pytest.raises(AssertionError, match="would have waited"):
        assert_answers_ctrl_c(lambda: np.sort(x, kind="stable"), latency=0.05)


@needs_timer
def test_the_harness_rejects_a_call_that_proves_nothing():
    with pytest.raises(AssertionError, match="ended before"):
        assert_answers_ctrl_c(lambda: None)
    with pytest.raises(AssertionError, match="not in a kernel"):
        assert_answers_ctrl_c(lambda: all(True for _ in count()), latency=0.2)


@needs_timer
@each(
    [
        skcpd.RobustFPOP("l1", 1e5),
        skcpd.RobustFPOP("biweight", 1e5, scale=0.1),
        skcpd.PELT("rbf"),
        # Small tables, so that the interrupt comes in the search.
        skcpd.PELT(skcpd.costs.EmpiricalCost(4), 10),
        skcpd.SegmentNeighborhood(skcpd.costs.EmpiricalCost(2), 9),
        skcpd.BinSeg("rbf"),
        skcpd.WildBinSeg(n_intervals=10**5, random_state=0),
        skcpd.SlidingWindow("l1", window=10**4),
        skcpd.BottomUp("rbf"),
        skcpd.DeCAFS(sd_drift=0.05, sd_noise=1, phi=0.95),
        skcpd.DelayModelMCMC(change_points=[23], n_jobs=2, random_state=0),
        skcpd.BOCPD("trend", prune_below=0),
        skcpd.ChangePosterior("trend", hazard=0.01),
        skcpd.ChangePointChart("both", window=10**5, factor=2),
    ]
)
def test_ctrl_c_stops_a_long_fit_and_leaves_the_last_one(detector, rng):
    long, expected = rng.normal(20, size=2_000_000), detector.fit(STEP + 20).labels_
    fit = getattr(detector, "partial_fit", detector.fit)
    # These two return to Python after each batch of draws or of rows.
    works_in_batches = isinstance(detector, (skcpd.DelayModelMCMC, skcpd.ChangePosterior))
    assert_answers_ctrl_c(lambda: fit(long), in_kernel=not works_in_batches)
    assert_array_equal(detector.labels_, expected)
    assert_array_equal(detector.predict(STEP + 20), expected)


@needs_timer
@each([skcpd.PELT("empirical", "bic"), skcpd.SegmentNeighborhood("empirical", 9)])
def test_ctrl_c_is_answered_while_a_large_table_is_built(detector, rng):
    long = rng.normal(20, size=2_000_000)
    # The table is done at about the time of the interrupt, which may so come between two kernels.
    assert_answers_ctrl_c(lambda: detector.fit(long), in_kernel=False)


@each(DETECTORS)
def test_concurrent_predictions(detector):
    many = [make_piecewise(500, k, step=6, random_state=k).data + 50 for k in range(1, 7)]
    expected = [detector.fit(many[0]).predict(x) for x in many[:1]] + [
        detector.predict(x) for x in many[1:]
    ]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(detector.predict, many * 2)), expected * 2)


def test_a_pickle_from_a_later_format_is_refused(monkeypatch):
    monkeypatch.setattr(skcpd.base._detector, "FORMAT_VERSION", 99)
    stored = pickle.dumps(skcpd.RobustFPOP())
    monkeypatch.undo()
    with pytest.raises(ValueError, match="later skcpd"):
        pickle.loads(stored)
