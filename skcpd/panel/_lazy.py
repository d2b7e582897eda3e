"""Detection on a Dask DataFrame: bring each series into one partition, then map over them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skcpd.panel._layouts import as_list, value_columns

Detect = Callable[[pd.DataFrame], pd.DataFrame]
_ROW_NUMBER = "skcpd row number"


def detect_lazily(detect: Detect, frame: Any, by: Any, time: Any, value: Any, shortest: int) -> Any:
    """A lazy frame of what ``detect`` gives. It can segment a series of ``shortest`` rows."""
    if by is None:
        raise ValueError(
            "A Dask frame must be long: name the series with by=, after melt if needed."
        )
    if frame.index.name is not None and frame.index.name in [*as_list(by), *as_list(time)]:
        frame = frame.reset_index()
    names = value_columns(frame.columns, by, time, value)
    frame = frame[[*as_list(by), *as_list(time), *names]]

    # Dask must know the columns of the result in advance. They are those of a constant series.
    sample = frame._meta_nonempty.iloc[[0] * shortest].reset_index(drop=True)
    sample[names] = 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # all its times are the same
        template = detect(sample).iloc[:0]
    # A categorical key keeps its own categories, which Dask may not know yet.
    dtypes = template.dtypes.drop(as_list(by)).to_dict()

    def detect_partition(part: pd.DataFrame) -> pd.DataFrame:
        ordered = part.sort_values(_ROW_NUMBER).drop(columns=_ROW_NUMBER).reset_index(drop=True)
        return detect(ordered).reindex(columns=template.columns).astype(dtypes)

    numbered = frame.map_partitions(_number_rows, meta=frame._meta.assign(**{_ROW_NUMBER: 0}))
    return numbered.shuffle(on=as_list(by)).map_partitions(detect_partition, meta=template)


def _number_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    """A shuffle does not keep the order of rows."""
    first = (partition_info or {"number": 0})["number"] << 40
    return part.assign(**{_ROW_NUMBER: first + np.arange(len(part))})
