"""Everything users pass as data becomes a ``SeriesData`` here."""

from skcpd._input._columns import Matrix, as_float_matrix
from skcpd._input._names import check_columns, input_names, remember_columns
from skcpd._input._scale import as_attribute, is_per_row, read_row_scales, read_scale
from skcpd._input._series import (
    PENALTY_COLUMN,
    SeriesData,
    read_chunk,
    read_column,
    read_positions,
    read_series,
    warn_if_unordered,
)

__all__ = [
    "PENALTY_COLUMN",
    "Matrix",
    "SeriesData",
    "as_attribute",
    "as_float_matrix",
    "check_columns",
    "input_names",
    "is_per_row",
    "read_chunk",
    "read_column",
    "read_positions",
    "read_row_scales",
    "read_scale",
    "read_series",
    "remember_columns",
    "warn_if_unordered",
]
