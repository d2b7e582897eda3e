import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import pytest
from registry import LEVEL_DETECTORS, STEP, each
from sklearn.pipeline import make_pipeline

from skcpd import RobustFPOP
from skcpd.datasets import make_piecewise
from skcpd.penalties import BICPenalty
from skcpd.plotting import SegmentationDisplay


def change_lines(display):
    return [segment[0, 0] for segment in display.ax_.collections[0].get_segments()]


@each(LEVEL_DETECTORS)
def test_changes_are_drawn_on_their_date(detector):
    series = pd.Series(STEP, pd.date_range("2020-03-01", periods=40))
    assert change_lines(detector.fit(series).plot()) == [
        mdates.date2num(pd.Timestamp("2020-03-24"))
    ]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.period_range("2020-03-01", periods=40, freq="D"), mdates.datestr2num("2020-03-24")),
        (
            pd.date_range("2020-03-01", periods=40, tz="Asia/Tokyo"),
            mdates.datestr2num("2020-03-23 15:00"),
        ),
        (pd.to_timedelta(np.arange(40), unit="min"), 23 * 60),
        (pd.Index([f"part {i}" for i in range(40)]), 23),
        (pd.MultiIndex.from_product([range(4), range(10)]), 23),
    ],
)
def test_other_indexes(index, expected):
    pipeline = make_pipeline(BICPenalty(), RobustFPOP(penalty="precomputed"))
    series = pd.Series(STEP, index)
    display = SegmentationDisplay.from_estimator(pipeline.fit(series), series)
    assert change_lines(display) == [pytest.approx(expected)]


def test_huge_outliers_do_not_set_the_range():
    truth = make_piecewise(2000, 3, outlier_fraction=0.02, outlier_size=500, random_state=0)
    ax = RobustFPOP().fit(truth.data).plot().ax_
    assert np.ptp(ax.get_ylim()) < 1.3 * np.ptp(truth.data[~truth.outliers])
    at_edges = sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() in "^v")
    assert at_edges == pytest.approx(truth.outliers.sum(), abs=1)


def test_long_series_are_thinned_but_keep_their_extremes(rng):
    x = rng.normal(size=300_000)
    drawn = SegmentationDisplay.from_predictions(x, []).ax_.lines[0].get_ydata()
    assert len(drawn) < 4000
    assert (drawn.min(), drawn.max()) == (x.min(), x.max())


def test_names_stay_text():
    frame = pd.DataFrame({r"$\broken{$": STEP, "cost in $ or $": np.ones(40)})
    display = SegmentationDisplay.from_predictions(frame.rename_axis("$a^$"), [23])
    display.figure_.canvas.draw()
    assert display.axes_[1].get_ylabel() == r"cost in \$ or \$"
