import json

import numpy as np
import pytest
from conftest import outside_file
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import rand_score

from skcpd import metrics

positions = st.lists(st.integers(1, 39), unique=True, min_size=1, max_size=8).map(sorted)


@given(positions, positions, st.integers(0, 6))
def test_metrics_equal_their_definitions(true, predicted, margin):
    distances = np.abs(np.subtract.outer(true, predicted))
    close = distances <= margin
    matches = close[linear_sum_assignment(close, maximize=True)].sum()
    assert metrics.precision_recall(true, predicted, margin) == (
        matches / len(predicted),
        matches / len(true),
    )
    assert metrics.f1_score(true, predicted, margin) == pytest.approx(
        2 * matches / len(true + predicted)
    )
    assert metrics.hausdorff(true, predicted) == max(distances.min(0).max(), distances.min(1).max())

    a, b = (metrics.change_points_to_labels(points, 40) for points in (true, predicted))
    assert metrics.labels_to_change_points(a).tolist() == true
    assert metrics.rand_index(true, predicted, 40) == pytest.approx(rand_score(a, b))
    overlaps = [
        max(((a == i) & (b == j)).sum() / ((a == i) | (b == j)).sum() for j in set(b)) for i in a
    ]
    assert metrics.covering(true, predicted, 40) == pytest.approx(np.mean(overlaps))


@pytest.mark.parametrize(
    ("true", "predicted", "expected"),
    [
        ([], [], (1, 1, 1, 0, 1)),
        ([5], [], (1, 0, 0, np.inf, 0.5)),
        ([], [5], (0, 1, 0, np.inf, 0.5)),
    ],
)
def test_empty_sets(true, predicted, expected):
    assert expected == (
        *metrics.precision_recall(true, predicted),
        metrics.f1_score(true, predicted),
        metrics.hausdorff(true, predicted),
        metrics.covering(true, predicted, 10),
    )


def test_several_annotators():
    assert metrics.precision_recall({"a": [10, 50], "b": [], "c": [90]}, [11, 90]) == (1, 2.5 / 3)
    assert metrics.hausdorff([[10], [20]], [10]) == 5


def test_predicting_nothing_scores_as_published():
    series = json.loads(outside_file("labelled_series.json").read_text()).values()
    covering = np.mean([metrics.covering(s["annotations"], [], len(s["x"])) for s in series])
    f1 = np.mean([metrics.f1_score(s["annotations"], [], include_start=True) for s in series])
    assert (round(covering, 3), round(f1, 3)) == (0.610, 0.689)


@pytest.mark.parametrize("points", [[0, 5], [5, 10], [2.5], [[1, 2], 3]])
def test_other_conventions_are_refused(points):
    with pytest.raises(ValueError):
        metrics.covering([5], points, 10)
