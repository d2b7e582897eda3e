"""Everything users pass as data becomes a ``SeriesData`` here."""

from skcpd._input._appending import joined, new_rows, part_of
from skcpd._input._collection import (
    SHORTEST_SERIES,
    Collection,
    doubt_list_of_series,
    index_of,
    is_collection,
    naming_series,
    read_collection,
    refuse_labelled_series,
)
from skcpd._input._column_checks import (
    refuse_empty_columns,
    warn_if_counting_up,
    warn_if_rows_are_lost,
)
from skcpd._input._columns import SUMMARY_LABEL, Matrix, as_float_matrix
from skcpd._input._cycle_table import is_cycle_table, read_cycle_table
from skcpd._input._frames import as_pandas, column_named, holds_dates, the_date_column
from skcpd._input._labels import (
    LabelRuns,
    as_label_table,
    label_changes,
    label_runs,
    labels_of_runs,
    marks_segments,
)
from skcpd._input._names import check_columns, input_names, remember_columns
from skcpd._input._penalty_column import PENALTY_COLUMN
from skcpd._input._regression import read_regressors, read_response, read_weights, with_weights
from skcpd._input._scale import (
    as_attribute,
    column_of_scale,
    is_per_row,
    read_row_scales,
    read_scale,
)
from skcpd._input._series import (
    SeriesData,
    as_matrix,
    read_chunk,
    read_column,
    read_positions,
    read_series,
    warn_if_unordered,
    warn_if_unsorted_numbers,
)
from skcpd._input._stamps import read_stamps, read_timestamps, stamp_kind
from skcpd._input._times import MEAN_MONTH, TIME_INDEXES, months_in, read_duration, time_index

__all__ = [
    "MEAN_MONTH",
    "PENALTY_COLUMN",
    "SHORTEST_SERIES",
    "SUMMARY_LABEL",
    "TIME_INDEXES",
    "Collection",
    "LabelRuns",
    "Matrix",
    "SeriesData",
    "as_attribute",
    "as_float_matrix",
    "as_label_table",
    "as_matrix",
    "as_pandas",
    "check_columns",
    "column_named",
    "column_of_scale",
    "doubt_list_of_series",
    "holds_dates",
    "index_of",
    "input_names",
    "is_collection",
    "is_cycle_table",
    "is_per_row",
    "joined",
    "label_changes",
    "label_runs",
    "labels_of_runs",
    "marks_segments",
    "months_in",
    "naming_series",
    "new_rows",
    "part_of",
    "read_chunk",
    "read_collection",
    "read_column",
    "read_cycle_table",
    "read_duration",
    "read_positions",
    "read_regressors",
    "read_response",
    "read_row_scales",
    "read_scale",
    "read_series",
    "read_stamps",
    "read_timestamps",
    "read_weights",
    "refuse_empty_columns",
    "refuse_labelled_series",
    "remember_columns",
    "stamp_kind",
    "the_date_column",
    "time_index",
    "warn_if_counting_up",
    "warn_if_rows_are_lost",
    "warn_if_unordered",
    "warn_if_unsorted_numbers",
    "with_weights",
]
