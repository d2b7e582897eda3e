"""The metrics take labels as people have them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from naive import labels as naive

from skcpd import CROPSSearchCV, RobustFPOP, metrics
from skcpd.metrics import Truth, covering, f1_score, make_scorer, precision_recall

N, TRUE, FOUND = 100, [30, 70], [32, 50]
HOURS = pd.date_range("2024-03-30", periods=N, freq="h")
ROWS = metrics.change_points_to_labels(TRUE, N)
FORMS = {
    "a tuple": tuple(TRUE),
    "floats": np.array(TRUE, dtype=float),
    "times": HOURS[TRUE],
    "datetimes": HOURS[TRUE].to_pydatetime().tolist(),
    "numpy times": HOURS[TRUE].to_numpy(),
    "text": HOURS[TRUE].astype(str).tolist(),
    "times between rows": HOURS[TRUE] - pd.Timedelta("20min"),
    "a column of times": pd.DataFrame({"when": HOURS[TRUE].astype(str)}),
    "ilocs": pd.DataFrame({"ilocs": TRUE}),
    "intervals": pd.DataFrame({"ilocs": pd.IntervalIndex.from_breaks([0, *TRUE, N], "left")}),
    "segment numbers": ROWS,
    "numbers from 1": (ROWS + 1).tolist(),
    "states": pd.Series(np.array(["idle", "run", "idle"])[ROWS]),
    "categories": pd.Series(np.array(["idle", "run", "idle"])[ROWS], dtype="category"),
    "booleans": ROWS == 1,
    "nullable": pd.Series(ROWS, dtype="Int64"),
    "flags": np.isin(np.arange(N), TRUE).astype(int),
    "notes in a blank column": pd.Series("service", HOURS[TRUE]).reindex(HOURS),
    "flags in words": np.where(np.isin(np.arange(N), TRUE), "yes", "no"),
    "signed flags": np.diff(ROWS % 2, prepend=0),
    "annotators in columns": np.c_[ROWS, ROWS],
    "annotators in a frame": pd.DataFrame({"a": ROWS, "b": np.array(list("xyz"))[ROWS]}),
    "annotators of each form": {"a": TRUE, "b": HOURS[TRUE], "c": ROWS},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_scores_as_its_positions(form):
    assert precision_recall(FORMS[form], FOUND, index=HOURS) == (0.5, 0.5)
    for metric in (covering, metrics.rand_index, metrics.hausdorff):
        assert metric(FORMS[form], FOUND, N, index=HOURS) == pytest.approx(metric(TRUE, FOUND, N))
    if "annotators" not in form:
        assert f1_score(TRUE, FORMS[form], margin=0, index=HOURS) == 1


@pytest.mark.parametrize(
    "form",
    ["segment numbers", "numbers from 1", "states", "booleans", "flags", "annotators in columns"],
)
def test_a_label_for_each_row_is_known_without_the_length(form):
    assert precision_recall(FORMS[form], FOUND) == (0.5, 0.5)


def test_two_flags_may_be_adjacent():
    assert f1_score(np.isin(np.arange(N), [10, 40, 41]), [10, 40, 41], margin=0) == 1


def test_repeated_positions_are_not_taken_for_rows():
    assert f1_score([30, 30, 30, 70, 70], TRUE) == 1


@pytest.mark.parametrize("margin", ["2h", pd.Timedelta(hours=2), np.timedelta64(120, "m")])
def test_a_margin_may_be_a_duration(margin):
    assert f1_score(HOURS[TRUE], HOURS[FOUND], margin=margin) == 0.5
    assert f1_score(TRUE, FOUND, margin=margin, index=HOURS) == 0.5
    assert f1_score(TRUE, FOUND, margin="119min", index=HOURS) == 0
    after_a_stop = HOURS + pd.to_timedelta(24 * (np.arange(N) > 30), "h")
    assert f1_score(TRUE, FOUND, margin=margin, index=after_a_stop) == 0


@pytest.mark.parametrize(
    ("index", "marks"),
    [
        (pd.period_range("2000-01", periods=N, freq="M"), ["2002-07-15", "2005-11"]),
        (HOURS.tz_localize("UTC").tz_convert("Europe/Berlin"), HOURS[TRUE].tz_localize("UTC")),
        (HOURS.tz_localize("Asia/Tokyo"), HOURS[TRUE]),
        (HOURS.as_unit("s"), HOURS[TRUE].as_unit("ns")),
        (HOURS.astype(str), HOURS[TRUE]),
        (HOURS - HOURS[0], pd.to_timedelta(TRUE, "h")),
        (pd.RangeIndex(1871, 1971), [1901, 1941]),
        (pd.RangeIndex(10, 110), pd.Index([40, 80])),
        (pd.RangeIndex(10, 110), TRUE),
        (pd.Index(np.arange(N) / 4), [7.5, 17.4]),
        (pd.Index(np.arange(N) / 10), [3.0, 7.0]),
    ],
)
def test_marks_are_placed_on_any_index(index, marks):
    assert f1_score(marks, TRUE, margin=0, index=index) == 1


CHANGES = st.lists(st.integers(1, 29), unique=True, max_size=6).map(sorted)
ROW = st.integers(0, 29)


@given(CHANGES, CHANGES, st.lists(ROW, max_size=12), st.tuples(ROW, ROW).map(sorted))
def test_unmarked_rows_and_folds_follow_the_definitions(true, found, unmarked, span):
    labels = metrics.change_points_to_labels(true, 30) + 2.0
    labels[unmarked] = np.nan
    blank = np.pad(np.isnan(labels), 1, constant_values=True)
    assume(not (~blank[1:-1] & blank[:-2] & blank[2:]).any())  # which would be a flag
    truth, rows = replace(Truth.read(labels, 30, None), span=span), range(span[0], span[1] + 1)
    found = np.array(found, dtype=np.int64)
    assert truth.covering(found) == pytest.approx(naive.covering(labels, found, rows))
    assert truth.rand_index(found) == pytest.approx(naive.rand_index(labels, found, rows))


def test_a_prediction_among_unmarked_rows_is_neither_right_nor_wrong():
    labels = np.where(np.arange(N) < 45, ROWS, np.nan)
    assert precision_recall(labels, [30, 60, 90]) == (1, 1)
    assert precision_recall(labels, [10, 30, 60]) == (0.5, 1)


@given(CHANGES, st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=3, max_size=3))
def test_regions_follow_the_definition(found, counts):
    regions = [
        (*ends, fewest, fewest + more)
        for ends, (fewest, more) in zip([(20, 40), (0, 8), (8, 15)], counts)
    ]
    table = pd.DataFrame(regions, columns=["start", "end", "min_changes", "max_changes"])
    expected = naive.region_precision_recall(regions, found)
    assert precision_recall(table, found) == expected
    dated = table.assign(
        start=HOURS[table["start"]].astype(str), end=HOURS[table["end"]].astype(str)
    )
    assert precision_recall(dated, found, index=HOURS) == expected


def regions(start=(10,), end=(20,), **counts):
    return pd.DataFrame({"start": start, "end": end, **counts})


def test_a_missing_bound_on_the_count_is_no_bound():
    assert precision_recall(regions(min_changes=1), [11, 12, 13]) == (1, 1)
    assert precision_recall(regions(min_changes=np.nan, max_changes=1), [11, 12]) == (0.5, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: f1_score(HOURS[TRUE], FOUND), "index="),
        (lambda: f1_score(HOURS[TRUE], HOURS[FOUND]), "Give a duration"),
        (lambda: f1_score(TRUE, FOUND, margin="2h"), "needs times"),
        (lambda: f1_score(TRUE, FOUND, margin="2", index=HOURS), "no unit"),
        (lambda: f1_score(TRUE, FOUND, margin="-2h", index=HOURS), "margin"),
        (lambda: covering(HOURS[TRUE], FOUND, N), "index="),
        (lambda: metrics.hausdorff(HOURS[TRUE], HOURS[FOUND]), "counts rows"),
        (lambda: covering(TRUE, FOUND, N + 1, index=HOURS), "100 entries"),
        (lambda: f1_score(["2023-01-01"], FOUND, index=HOURS), "after the first row"),
        (lambda: f1_score([HOURS[5], pd.NaT], FOUND, index=HOURS), "missing"),
        (lambda: f1_score(["31/03/2024"], FOUND, index=HOURS), "year first"),
        (lambda: f1_score(HOURS[TRUE], FOUND, index=HOURS[::-1]), "sort_index"),
        (lambda: f1_score(HOURS[TRUE], FOUND, index=range(N)), "same kind"),
        (lambda: f1_score(HOURS[TRUE].tz_localize("UTC"), FOUND, index=HOURS), "time zone"),
        (lambda: covering(ROWS[1:] + 1, FOUND, N), "99 entries for 100"),
        (lambda: f1_score(np.full(N, np.nan), FOUND, index=HOURS), "every row unmarked"),
        (lambda: f1_score(pd.Series(ROWS, HOURS)[::-1], FOUND, index=HOURS), "another order"),
        (lambda: f1_score(pd.DataFrame({"severity": 3}, HOURS[[30]]), FOUND), "pass its index"),
        (lambda: covering(pd.Series(ROWS, HOURS).reset_index(), FOUND, N), "'index'.*most rows"),
        (lambda: f1_score([30, np.nan], FOUND), "missing entry"),
        (lambda: f1_score(None, FOUND), "for no change"),
        (lambda: f1_score(TRUE, [FOUND, FOUND]), "one flat list"),
        (lambda: f1_score(pd.DataFrame({"at": TRUE, "by": ["a", "b"]}), FOUND), "its column"),
        (lambda: f1_score(regions(), FOUND), "min_changes"),
        (lambda: f1_score(regions(end=[10], min_changes=1), FOUND), "holds no row"),
        (lambda: f1_score(regions(min_changes=2, max_changes=1), FOUND), "whole numbers"),
        (lambda: f1_score(regions([10, 15], [20, 30], min_changes=1), FOUND), "15 to 30.*overlaps"),
        (lambda: covering(regions(min_changes=1), FOUND, N), "by F1"),
    ],
)
def test_labels_that_cannot_be_read_say_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_scorer_checks_its_options_at_once():
    with pytest.raises(TypeError, match="no margin"):
        make_scorer("covering", margin=5)
    with pytest.raises(ValueError, match="margin"):
        make_scorer("f1", margin=-1)


@pytest.mark.parametrize("form", FORMS)
def test_a_scorer_takes_every_form(form, rng):
    x = pd.Series(rng.normal(9.0 * (ROWS == 1) + 9 * (np.arange(N) >= 85)), HOURS)
    assert make_scorer("f1", margin="1h")(RobustFPOP().fit(x), x, FORMS[form]) == pytest.approx(0.8)


def test_the_penalty_path_is_searched_by_regions(rng):
    x = rng.normal(np.repeat([0, 2, 12, 10], 100))
    table = regions([50, 150], [150, 250], min_changes=[0, 1], max_changes=[0, 1])
    search = CROPSSearchCV(RobustFPOP("l2"), (1, 1000), scoring="f1").fit(x, table)
    assert search.change_points_.tolist() == [200]
