"""From delimited text to a frame, with a record of every row and word that is not data."""

import io
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import SUMMARY_LABEL
from skcpd._utils.warning import warn_user
from skcpd.io._layout import ONE_COLUMN, SPACES, TIME_KINDS, Layout, find_layout, has_times, kind_of
from skcpd.io._numbers import decimal_marks, has_doubtful_comma, mask_missing, read_numbers

HEAD_LINES, _HEAD_BYTES = 400, 2**22
_FOOT_ROWS = 20
_STATISTIC = re.compile(r"(?i)(m(in|ax)(imum)?|median|avg|std|st\.? ?dev|mittelwert)\W*")
_TELLING_CELLS = 2000  # distinct ones, which show a column's decimal mark


@dataclass
class Text:
    """Delimited text in UTF-8, and the record of what is made of it."""

    content: bytes
    sep: str | None
    header: int | str | None
    record: dict[str, Any]

    def __post_init__(self) -> None:
        head = io.StringIO(self.content[:_HEAD_BYTES].decode(errors="ignore"), newline="")
        lines = [line for line, _ in zip(head, range(HEAD_LINES))]
        if not any(map(str.strip, lines)):
            raise ValueError("The file is empty.")
        if "\0" in lines[0] or lines[0].lstrip().startswith(("{", "[{", "<")):
            raise ValueError("The file is no table of delimited text, Excel or Parquet.")
        lines = [line.replace("\0", "") for line in lines]
        self.layout: Layout = find_layout(lines, self.sep, self.header)
        self.names = self.layout.names()
        numeric = [j for j, kind in enumerate(self.layout.kinds) if kind == "number"]
        self.marks = {j: decimal_marks(self.layout.cells(j)) for j in numeric}
        if (nul := self.content.find(0)) >= 0:  # pandas would end a cell there
            line = self.content.count(b"\n", 0, nul) + 1
            warn_user(f"The file has null bytes, the first in line {line}. They are passed over.")
            self.content = self.content.replace(b"\0", b"")

    def frame(
        self, decimal: str | None, thousands: str | None, na_values: set[str]
    ) -> pd.DataFrame:
        """The rows of data, indexed by their line numbers."""
        layout = self.layout
        mark = decimal or self._decimal_mark(thousands)
        sep = None if layout.sep == ONE_COLUMN else layout.sep
        self.record |= {"sep": sep, "decimal": mark, "header": layout.header}
        self._note_rows_above()
        frame = self._without_other_rows(self._parse(mark))
        mask_missing(frame, self.names, na_values, self.record)
        if not len(frame):
            raise ValueError("The table has no rows of data.")
        header = [] if layout.header is None else layout.rows[layout.header]
        if layout.sep == SPACES and (is_short := frame.iloc[:, -1].isna()).any():
            raise ValueError(
                f"Line {is_short.idxmax()} lacks a cell, and spaces do not tell which. If the "
                "columns have fixed widths, use pandas.read_fwf."
            )
        columns = {}
        for j, (_, column) in enumerate(frame.items()):
            name = self.names[j] if j < len(self.names) else f"column {j + 1}"
            if not any(header[j : j + 1]) and column.isna().all():  # as after a trailing separator
                continue
            if j >= len(self.names):
                raise ValueError(
                    f"Line {column.first_valid_index()} has more cells than the others."
                )
            if column.dtype.kind not in "biuf" and layout.kinds[j] not in TIME_KINDS:
                column = self._cleaned(column, name, j, decimal, thousands, na_values)
            is_whole = self._is_whole(j) and column.dtype.kind == "f" and (column % 1 == 0).all()
            columns[name] = (
                column.astype(np.int64) if is_whole and column.abs().max() < 2**53 else column
            )
        return pd.DataFrame(columns, copy=False)

    def _is_whole(self, j: int) -> bool:
        return all(re.fullmatch(r"[-+]?\d*", cell) for cell in self.layout.cells(j))

    def _is_code(self, j: int) -> bool:
        """Whether a column of digits is one of labels, such as 007."""
        return self._is_whole(j) and any(re.match(r"0\d", cell) for cell in self.layout.cells(j))

    def _decimal_mark(self, thousands: str | None) -> str:
        """The mark that the cells show or, if they show none, the custom for the separator."""
        layout = self.layout
        cells = [cell for j in self.marks for cell in layout.cells(j)]
        if thousands in (".", ","):
            return "," if thousands == "." else "."
        if marks := set().union(*self.marks.values()):
            return max(marks)
        if layout.sep == "," or not has_doubtful_comma(cells):
            return "."
        if layout.sep == ";":
            return ","
        example = next(cell for cell in cells if "," in cell)
        raise ValueError(
            f"The comma in numbers such as {example!r} may mark decimals or thousands. Pass "
            'decimal="," or thousands=",".'
        )

    def _leave_out(self, line: int, reason: str, cells: Any) -> None:
        text = " ".join(str(cell) for cell in cells if pd.notna(cell) and cell != "")
        self.record["left_out"].append([int(line), reason, text])

    def _note_rows_above(self) -> None:
        layout = self.layout
        is_undated = not has_times(layout.kinds)
        for k, row in enumerate(layout.rows[: layout.first]):
            is_units = layout.header is not None and k > layout.header
            if k != layout.header:
                self._leave_out(
                    k + 1, "blank" if not row else "units" if is_units else "title", row
                )
            # Only a time tells a row of data that holds words from a row of names or units.
            is_beside = layout.header is not None and abs(k - layout.header) == 1
            if is_beside and is_undated and len(row) >= len(self.names) and self.header == "auto":
                warn_user(
                    f"The names are {self.names}, and line {k + 1} is left out: {row}. If that is "
                    "wrong, pass header=."
                )
            if is_units:
                self.record["units"] = {
                    n: unit for n, unit in zip(self.names, row) if unit
                } | self.record["units"]

    def _parse(self, decimal: str) -> pd.DataFrame:
        layout, width = self.layout, len(self.names)
        # Naming a type slows pandas down, so only numbers that it would misread are named as text.
        as_text = [j for j, marks in self.marks.items() if self._is_code(j) or marks - {decimal}]
        options: dict[str, Any] = {
            "sep": r"\s+" if layout.sep == SPACES else layout.sep,
            "header": None,
            "skiprows": layout.first,
            "index_col": False,
            "decimal": "." if layout.sep == decimal else decimal,
            "skipinitialspace": True,
            "skip_blank_lines": False,
            "keep_default_na": False,
            "na_values": [""],
            "dtype": dict.fromkeys(as_text, str) or None,
            "low_memory": False,
        }
        if layout.sep == decimal:  # such numbers are in quotes
            options["dtype"] = str
        n_cells = max([width, *(layout.widths[layout.first :])])
        try:
            frame = pd.read_csv(io.BytesIO(self.content), names=range(n_cells), **options)
        except pd.errors.ParserError as error:
            raise ValueError(f"The rows do not form a table: {str(error).strip()}.") from error
        frame.index = pd.RangeIndex(layout.first + 1, layout.first + 1 + len(frame))
        if b'"' in self.content and len(self._lines) > frame.index.stop - 1:
            self._doubt_line_breaks(frame)
        return frame

    def _doubt_line_breaks(self, frame: pd.DataFrame) -> None:
        """A stray quote, as in 3" pipe, swallows the rows up to the next one."""
        for j in frame.select_dtypes(exclude=["number", "bool"]):
            rests = frame[j].astype("string").str.extract(r"(?s)[\r\n](.*)")[0].dropna()
            is_row = rests.str.count(re.escape(self.layout.sep)) >= len(self.names) - 1
            if is_row.any():
                warn_user(f"A quoted cell in line {is_row.idxmax()} seems to hold further rows.")

    def _without_other_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Leave out blank rows, comments, repeated headers, totals and footers."""
        kinds, layout = self.layout.kinds, self.layout
        anchor = next(
            (j for kind in (TIME_KINDS, ("number",)) for j, own in enumerate(kinds) if own in kind),
            0,
        )
        key = frame[anchor]
        # Only a row whose time, or first number, does not start with a digit needs a closer look.
        is_odd = key.isna().to_numpy().copy()
        if key.dtype.kind not in "biuf":
            is_odd |= ~key.str[:1].isin(list("0123456789")).to_numpy()
        is_odd[-_FOOT_ROWS:] = True
        header = None if layout.header is None else layout.rows[layout.header]
        others, is_footer = [], True
        for line, *row in frame[is_odd].iloc[::-1].itertuples():
            cells = ["" if pd.isna(cell) else str(cell).strip() for cell in row]
            found, filled = kind_of(cells[anchor]), list(filter(None, cells))
            is_typed = any(
                kind_of(cell) not in ("", "text")
                for cell, kind in zip(cells, kinds)
                if kind != "text"
            )
            reason = None
            if not filled:
                reason = "blank" if is_footer or not self._is_gap(line) else None
            elif cells[: len(kinds)] == header or filled == header:
                reason = "header"
            elif (
                found not in TIME_KINDS
                and any(
                    SUMMARY_LABEL.fullmatch(each) or _STATISTIC.fullmatch(each) for each in filled
                )
                and (is_footer or kinds[anchor] in TIME_KINDS)
            ):
                reason = "total"
                warn_user(
                    f"Line {line} is left out, as it is a summary: {' '.join(filled)[:80]!r}."
                )
            elif (
                not is_typed
                and any(map(kind_of, filled))
                and ((is_footer and len(kinds) > 1) or filled[0].startswith(("# ", "```")))
            ):
                reason = "note"
            if reason:
                others.append((line, reason, filled))
            is_footer &= reason is not None
        for each in reversed(others):
            self._leave_out(*each)
        return frame.drop([line for line, _, _ in others]) if others else frame

    def _is_gap(self, line: int) -> bool:
        """Whether an empty row is a sample. Without times, its place is all that tells its time."""
        kinds = self.layout.kinds
        if has_times(kinds):
            return False
        return len(kinds) == 1 or self.layout.sep.encode() in self._lines[line - 1]

    @cached_property
    def _lines(self) -> list[bytes]:
        return self.content.splitlines()

    def _cleaned(
        self,
        column: pd.Series,
        name: str,
        j: int,
        decimal: str | None,
        thousands: str | None,
        na_values: set[str],
    ) -> pd.Series:
        """The column as numbers, if all its cells are numbers or missing; else as trimmed text."""
        if column.dtype == object and pd.api.types.infer_dtype(column) == "boolean":
            return column.astype("boolean")
        if self.layout.kinds[j] == "text" or self._is_code(j):
            return column.str.strip()
        marks = decimal_marks(map(str, column.dropna().unique()[:_TELLING_CELLS]))
        mark = decimal or (
            marks.pop() if len(marks) == 1 and not thousands else self.record["decimal"]
        )
        numbers = read_numbers(column, mark, thousands, na_values)
        if numbers.unread.any() or len(numbers.units) > 1:
            line = column.index[numbers.unread.argmax()]
            if not numbers.unread.any():
                warn_user(
                    f"Column {name!r} stays text, as it mixes the units {sorted(numbers.units)}."
                )
            elif numbers.unread.sum() < np.isfinite(numbers.values).sum():
                warn_user(
                    f"Column {name!r} stays text, as line {line} has {column[line]!r}. If that "
                    "marks a missing value, pass it in na_values."
                )
            return column.str.strip()
        if numbers.missing_words:
            self.record["missing"][name] = (
                self.record["missing"].get(name, {}) | numbers.missing_words
            )
        if numbers.units:
            self.record["units"][name] = numbers.units.pop()
        return pd.Series(numbers.values, column.index)
