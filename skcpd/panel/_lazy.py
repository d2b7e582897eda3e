"""Detection on a Dask DataFrame: bring each series into one partition, then map over them."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from narwhals.dependencies import is_dask_dataframe

from skcpd._input import TIME_INDEXES, the_date_column
from skcpd.panel._layouts import as_list, value_columns

Detect = Callable[..., pd.DataFrame]
_TIME = "skcpd time"
_ROW_NUMBER = "skcpd row number"


def is_lazy(data: Any) -> bool:
    """Whether it is a Dask frame, without importing Dask."""
    return is_dask_dataframe(data)


def detect_lazily(
    detect: Detect, frame: Any, by: Any, time: Any, value: Any, shortest: int, weight: Any = None
) -> Any:
    """A lazy frame of what ``detect`` gives. It can segment a series of ``shortest`` rows."""
    if by is None:
        raise ValueError(
            "A Dask frame must be long: name the series with by=, after melt if needed."
        )
    if frame.index.name is not None and frame.index.name in [*as_list(by), *as_list(time)]:
        frame = frame.reset_index()
    elif time is None and isinstance(frame._meta.index, TIME_INDEXES):
        frame, time = frame.map_partitions(_with_time_column), _TIME  # a shuffle drops the index
    elif time is None:
        time = the_date_column(frame._meta.drop(columns=as_list(by), errors="ignore"))
    names = [*value_columns(frame.columns, by, time, value, weight), *as_list(weight)]
    frame = frame[[*as_list(by), *as_list(time), *names]]
    detect = partial(detect, time=time, value=value)

    numbered = frame.map_partitions(_number_rows, meta=frame._meta.assign(**{_ROW_NUMBER: 0}))
    shuffled = numbered.shuffle(on=as_list(by))
    # Dask must know the columns of the result in advance.
    samples = chain(
        [_made_up(frame._meta_nonempty, names, shortest)],
        (_in_order(part.compute()) for part in shuffled.partitions),
    )
    template = _template(detect, samples)
    # A categorical key keeps its own categories, which Dask may not know yet.
    dtypes = template.dtypes.drop([*as_list(by), "series"], errors="ignore").to_dict()

    def detect_partition(part: pd.DataFrame) -> pd.DataFrame:
        if not len(part):
            return template
        table = detect(_in_order(part))
        if unforeseen := [name for name in table if name not in template]:
            raise ValueError(
                f"Only some series have the columns {unforeseen}, and Dask needs the same in all. "
                'Pass a pandas frame, under joblib.parallel_config(backend="dask").'
            )
        return table.reindex(columns=template.columns).astype(dtypes)

    return shuffled.map_partitions(detect_partition, meta=template)


def _made_up(sample: pd.DataFrame, names: list[Any], length: int) -> pd.DataFrame:
    """A constant series, which most detectors take."""
    series = sample.iloc[[0] * length].reset_index(drop=True)
    series[names] = 1.0
    return series


def _template(detect: Detect, samples: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """The columns of the first sample that can be segmented. All but the first are real."""
    table = empty = None
    for k, sample in enumerate(samples):
        if not len(sample):
            empty = sample
            continue
        try:
            with warnings.catch_warnings(action="ignore"):  # the real run gives them
                table = detect(sample)
        except (TypeError, ValueError):
            if k:
                raise
            continue
        if "error" not in table or table["error"].isna().any():
            break
    return (detect(empty) if table is None else table).iloc[:0]


def _with_time_column(part: pd.DataFrame) -> pd.DataFrame:
    return part.assign(**{_TIME: part.index}).reset_index(drop=True)


def _in_order(part: pd.DataFrame) -> pd.DataFrame:
    return part.sort_values(_ROW_NUMBER).drop(columns=_ROW_NUMBER).reset_index(drop=True)


def _number_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    """A shuffle does not keep the order of rows."""
    first = (partition_info or {"number": 0})["number"] << 40
    return part.assign(**{_ROW_NUMBER: first + np.arange(len(part))})
