"""Reading a table as it was saved."""

import io
from typing import Any

import numpy as np
import pandas as pd

from skcpd._utils.optional import require
from skcpd._utils.validation import at_least, check_arguments, one_of
from skcpd.io._numbers import mask_missing
from skcpd.io._source import PARQUET, as_utf8, is_workbook, read_bytes, sheet_as_text
from skcpd.io._text import HEAD_LINES, Text
from skcpd.io._times import with_time_index


def read_table(
    source: Any,
    *,
    time: Any = "auto",
    dayfirst: bool | None = None,
    date_format: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | str | None = "auto",
    na_values: Any = (),
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table as it was saved, with its times as the index. See :doc:`/reading`.

    What is not given is found from the file. Where two readings are equally likely, it refuses, and
    names the option. It runs nothing that the file holds, and never uses the network.

    Parameters
    ----------
    source : path or open file
        Delimited text, Excel or Parquet, of up to 2 GB; perhaps packed by gzip, bzip2, xz or zip.
        Excel and Parquet need the extra ``io``.
    time : "auto", column name, list of two names or None, default="auto"
        The column of times, or those of the date and of the time of day. None leaves them as text.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. By default the order whose times are steady and rise.
    date_format : str, optional
        A ``strptime`` format, for times in any other form.
    sep : str, optional
        The character between the cells. A space stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : str, optional
        The mark between thousands, or ``""`` for none. By default any that parts groups of three.
    header : "auto", int or None, default="auto"
        The line that names the columns, counted from 0, or None if there is none.
    na_values : value or list, optional
        What else marks a missing value, such as -999.
    encoding : str, optional
        That of a text file.
    sheet : str or int, optional
        The sheet of a workbook. By default the first that is not empty.

    Returns
    -------
    DataFrame
        ``attrs["read_table"]`` has each choice that was made, the rows that were ``left_out`` with
        their line numbers, the ``units``, and the words that were read as ``missing``.

    Examples
    --------
    >>> import io
    >>> from skcpd.io import read_table
    >>> file = io.StringIO("Pump 3\\n\\nDay;Flow\\n30.03.2024;1.204,5\\n31.03.2024;n/a\\n")
    >>> table = read_table(file)
    >>> table["Flow"].tolist(), str(table.index[0])
    ([1204.5, nan], '2024-03-30 00:00:00')
    >>> table.attrs["read_table"]["left_out"]
    [[1, 'title', 'Pump 3'], [2, 'blank', '']]
    """
    check_arguments(
        "read_table",
        dayfirst=(dayfirst, "boolean", None),
        decimal=(decimal, one_of(".", ","), None),
        header=(header, one_of("auto"), at_least(0, at_most=HEAD_LINES - 1), None),
    )
    if sep is not None and len(sep) != 1:
        raise ValueError(f"sep must be one character; got {sep!r}.")
    content, is_text = read_bytes(source)
    record: dict[str, Any] = {"left_out": [], "units": {}, "missing": {}}
    words = {str(each) for each in np.ravel(np.array(na_values, dtype=object))}
    if content.startswith(PARQUET):
        require("pyarrow", "io")
        frame, where = pd.read_parquet(io.BytesIO(content)), "row"
        if any(name is not None for name in frame.index.names) or frame.index.dtype.kind == "M":
            frame = frame.reset_index()
        mask_missing(frame, list(frame), words, record)
    else:
        if is_workbook(content):
            mark = decimal or ("," if thousands == "." else ".")
            (content, record["sheet"]), sep = sheet_as_text(content, sheet, mark), ","
        else:
            content, record["encoding"] = as_utf8(content, "utf-8" if is_text else encoding)
        frame, where = Text(content, sep, header, record).frame(decimal, thousands, words), "line"
    frame = with_time_index(frame, time, dayfirst, date_format, record, where)
    frame.attrs["read_table"] = record
    return frame
