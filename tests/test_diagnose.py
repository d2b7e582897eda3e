"""Saying where the data contradicts the model."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from registry import DETECTORS, STEP, each
from scipy import signal

from skcpd import PELT, AutoDetector, BinSeg, CROPSSearchCV, DeCAFS, RobustFPOP, SeasonalDetector
from skcpd.exceptions import MisfitWarning
from skcpd.panel import detect_many

CHECKS = ["dependence", "unequal spread", "tails", "trend", "season", "runs of outliers"]
T = np.arange(1500)
STEPS = np.repeat([0, 6, 2], 500)


def ar(rng, phi):
    return signal.lfilter([1], [1, -phi], rng.normal(size=1500))


def spiky(rng):
    return rng.normal(STEPS) + (rng.random(1500) < 0.01) * rng.uniform(10, 50, 1500)


@pytest.mark.parametrize(
    ("detector", "draw", "message"),
    [
        (RobustFPOP(), lambda r: r.normal(size=1500).cumsum(), "wanders. Try DeCAFS"),
        (RobustFPOP(), lambda r: r.normal(T / 50), 'stairs.*Try PELT\\("linear"'),
        (BinSeg(), lambda r: r.normal(2 * np.sin(T * 2 * np.pi / 150)), "cycle of about 150"),
        (PELT(), lambda r: r.normal(5 * np.sin(T * 2 * np.pi / 25)), "cycle of about 25"),
        (PELT(), spiky, "outliers. Try RobustFPOP"),
        (PELT("variance"), lambda r: spiky(r) - STEPS, "outliers"),
        (PELT("variance"), lambda r: r.normal(50 * (T % 500 == 100)), "3 of 1500 rows are out"),
        (RobustFPOP(), lambda r: 0.37 * T, "wanders"),
        (RobustFPOP(), lambda r: np.repeat(r.normal(size=50), 30), "repeats for about 30 rows"),
        (DeCAFS(), lambda r: np.repeat(r.normal(size=500), 3), "repeats for about 3 rows"),
        (RobustFPOP(scale=1), lambda r: r.normal(0, np.repeat([1, 300, 1], 500)), "times as large"),
    ],
)
def test_a_misfit_is_named_at_the_users_line(detector, draw, message, rng):
    x = draw(rng)
    with pytest.warns(MisfitWarning, match=message) as caught:
        detector.fit(x)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        type(detector)(**{**detector.get_params(), "penalty": 20}).fit(x)


@pytest.mark.parametrize(
    ("detector", "draw"),
    [
        (RobustFPOP(), lambda r: r.normal(size=30)),
        (RobustFPOP(), lambda r: r.normal(np.repeat(r.choice([-2, 2], 15).cumsum(), 100))),
        (RobustFPOP(), lambda r: r.normal(T // 100)),
        (RobustFPOP(), spiky),
        (BinSeg(), lambda r: STEPS + ar(r, 0.7)),
        (PELT("poisson"), lambda r: r.poisson(3 + STEPS)),
        (PELT("linear"), lambda r: r.normal(STEPS + T / 50)),
        (DeCAFS(), lambda r: spiky(r) + r.normal(0, 0.2, 1500).cumsum()),
    ],
)
def test_data_that_fits_is_rarely_warned_about(detector, draw, rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        verdicts = [detector.fit(draw(rng)).diagnose()["verdict"] for _ in range(25)]
    assert len(caught) <= 2
    assert sum((each == "misfit").any() for each in verdicts) <= 3


@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
@pytest.mark.parametrize(
    ("check", "draw", "misfit", "allowing"),
    [
        ("dependence", lambda r: STEPS + ar(r, 0.6), RobustFPOP(penalty=200), RobustFPOP()),
        ("unequal spread", lambda r: r.normal(0, 1 + STEPS), PELT(penalty=900, scale=3), PELT()),
        ("tails", spiky, PELT(), RobustFPOP()),
        ("trend", lambda r: r.normal(T / 700), RobustFPOP(penalty=900), None),
        ("season", lambda r: r.normal(STEPS + (T % 7 > 4)), RobustFPOP(), None),
        (
            "runs of outliers",
            lambda r: r.normal(9 * (abs(T - 99) < 9)),
            RobustFPOP(penalty=900),
            None,
        ),
    ],
)
def test_each_check_sees_its_misfit(check, draw, misfit, allowing, rng):
    x = draw(rng)
    x[[3, 700]] = np.nan
    row = misfit.fit(x).diagnose().loc[check]
    assert row["verdict"] == "misfit"
    assert row["try"]
    if allowing is not None:
        assert allowing.fit(x).diagnose().loc[check, ["verdict", "try"]].tolist() == [
            "allowed for",
            "",
        ]


@pytest.mark.parametrize("held", [-9999, 23.5])
@pytest.mark.parametrize(
    ("detector", "season"),
    [
        (RobustFPOP(), 0),
        (PELT(), 0),
        (AutoDetector(), 0),
        (AutoDetector(), 5),
        (SeasonalDetector(), 5),
    ],
    ids=repr,
)
def test_a_stuck_stretch_that_makes_changes_is_named(detector, season, held, rng):
    x = rng.normal(20 + season * np.sin(T * np.pi / 12)).round(1)
    x[300:420], x[[299, 420]], x[10:20] = held, 20, np.nan
    with pytest.warns(MisfitWarning, match=f"Rows 300 to 419 all read {held}") as caught:
        detector.fit(x)
    assert sum("all read" in str(each.message) for each in caught) == 1
    x[300:420] = np.nan
    with warnings.catch_warnings(action="error"):
        assert not len(detector.fit(x).change_points_)


def test_the_stuck_column_is_named(rng):
    X = pd.DataFrame(rng.normal(size=(500, 2)), columns=["flow", "speed"])
    X.loc[100:129, "speed"] = 65535
    with pytest.warns(MisfitWarning, match="Rows 100 to 129 of 'speed' all read 65535"):
        PELT().fit(X)


@pytest.mark.parametrize(
    "draw",
    [
        lambda r: r.normal(20, 1, 1500) * (STEPS != 6),
        lambda r: r.normal(STEPS + 5, 0.4).round(),
        lambda r: r.normal(STEPS + 5, 2).round(),
        lambda r: (STEPS + 5 + ar(r, 0.9)).round(),
        lambda r: np.interp(T, [500, 600], [1, 9]),
    ],
    ids=["standstill", "coarse", "rounded", "rounded and slow", "noiseless"],
)
def test_other_runs_of_one_value_are_not_stuck(draw, rng):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert len(PELT().fit(draw(rng)).change_points_)
    assert not any("all read" in str(each.message) for each in caught)


def test_the_worst_column_is_named(rng):
    X = pd.DataFrame({"calm": rng.normal(size=1500), "weekly": rng.normal(1.0 * (T % 7 > 4))})
    assert "'weekly'" in PELT().fit(X).diagnose().loc["season", "evidence"]


@each(DETECTORS)
def test_every_detector_has_the_table_and_the_plot(detector):
    x = pd.Series(np.r_[np.nan, STEP + 20], pd.date_range("2024", periods=41))
    assert detector.fit(x).diagnose(plot=True).index.tolist() == CHECKS
    assert [ax.get_xlabel() for ax in plt.gcf().axes] == ["", "lag", "normal quantile"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("x", [[1], [1, 2], [7] * 50, [0] * 20 + [1] * 20])
@each([RobustFPOP(), PELT("normal"), PELT("linear"), DeCAFS(), CROPSSearchCV(PELT())])
def test_degenerate_series_pass(detector, x):
    assert (detector.fit(x).diagnose(plot=True)["verdict"] == "ok").all()


def test_many_series_give_one_warning(rng):
    series = {"flat": rng.normal(size=900), **{k: rng.normal(size=900).cumsum() for k in "ab"}}
    with pytest.warns(MisfitWarning, match="2 of 3 series.*first is 'a'") as caught:
        detect_many(RobustFPOP(), series, n_jobs=2)
    assert len(caught) == 1
