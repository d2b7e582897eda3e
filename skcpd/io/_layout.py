"""Where a table lies in a text: its separator, its header, and the first row of its data.

Python's own sniffer takes a title or a decimal comma for evidence. Here each separator is judged by
the table that it leaves: whether that has a header, and how many cells are numbers or times.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from skcpd._input import stamp_kind
from skcpd.io._numbers import is_missing, is_number

SPACES, ONE_COLUMN = " ", "\x1f"
_SEPARATORS = (",", ";", "\t", "|", SPACES, ONE_COLUMN)
TIME_KINDS = ("date", "stamp", "clock")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%µ/²³].*|.{0,4}|.*(yy|hh:).*|units?|count|seconds", re.IGNORECASE
)

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """The opening ``rows`` of a text. ``header`` and ``first``, the first data row, index them."""

    sep: str
    rows: list[Row]
    kinds: list[str]  # of each column: "number", "text", "" if empty, or one of TIME_KINDS
    first: int
    header: int | None
    widths: list[int]  # of the rows, with the empty cells at their ends

    def names(self) -> list[str]:
        """Each column's name. Those that repeat take in the group name above them, or a number."""
        width = len(self.kinds)
        names = _padded([] if self.header is None else self.rows[self.header], width)
        if self.header and len(set(named := list(filter(None, names)))) < len(named):
            group = ""
            for j, above in enumerate(_padded(self.rows[self.header - 1], width)):
                group = above or group
                names[j] = f"{group} {names[j]}".strip() if named.count(names[j]) > 1 else names[j]
        for j, name in enumerate(names):
            if not name or name in names[:j]:
                names[j] = f"{name or 'column'} {j + 1}"
        return names

    def cells(self, j: int) -> list[str]:
        """The first cells of a column."""
        return [row[j] for row in self.rows[self.first :] if j < len(row)]


def _padded(row: Row, width: int) -> Row:
    return [*row, *[""] * width][:width]


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """What one cell holds; nothing if it is a word for a missing value."""
    return "" if is_missing(cell) else "number" if is_number(cell) else stamp_kind(cell) or "text"


def find_layout(lines: list[str], sep: str | None, header: int | str | None) -> Layout:
    """``header`` is a number among the rows, None for no header, or "auto"."""
    if sep is None and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        sep = declared[1]
    text = "".join(lines)
    separators = [sep] if sep else [each for each in _SEPARATORS if each in text + ONE_COLUMN]
    return max((_layout(lines, each, header) for each in separators), key=_merit)


def _merit(layout: Layout) -> tuple[bool, bool, bool, int]:
    """A sort key. Spaces also occur inside cells, so any other separator with a header wins."""
    n_typed, width = sum(kind not in ("", "text") for kind in layout.kinds), len(layout.kinds)
    is_named = layout.header is not None and len(layout.rows[layout.header]) >= width
    return n_typed > 0, is_named, is_named and width > 1 and layout.sep != SPACES, n_typed


def _layout(lines: list[str], sep: str, header: int | str | None) -> Layout:
    if sep == SPACES:
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    rows = [[cell.strip() for cell in row] for row in reader]
    widths = list(map(len, rows))
    for row in rows:
        while row and not row[-1]:
            row.pop()
    filled = [row for row in rows if row]
    body = filled[len(filled) // 2 :]
    width = max((len(row) for row in body if sum(map(bool, row)) > 1 or len(row) == 1), default=0)
    kinds = [_usual_kind([row[j] for row in body if j < len(row)]) for j in range(width)]
    if not isinstance(header, str):
        first = 0 if header is None else header + 1
        if has_times(kinds):
            first = next((k for k in range(first, len(rows)) if _is_data(rows[k], kinds)), first)
    else:
        first = _first_of_data(rows, kinds)
        header = _header_above(rows, first, width)
    if header is not None and header < len(rows):
        # Spaces split a stamp in two, which has one name.
        if sep == SPACES and len(rows[header]) == width - 1 and "clock" in kinds[1:]:
            rows[header].insert(kinds.index("clock"), "clock")
        kinds += [""] * (len(rows[header]) - width)
    return Layout(sep, rows, kinds, first, header, widths)


def _usual_kind(cells: list[str]) -> str:
    counts = Counter(filter(None, map(kind_of, cells)))
    return counts.most_common(1)[0][0] if counts else ""


def _is_data(row: Row, kinds: list[str]) -> bool:
    """Whether it has a time where the others do or, in a table without times, mostly numbers."""
    pairs = list(zip(map(kind_of, row), kinds))
    timed = [own for own, kind in pairs if kind in TIME_KINDS]
    if any(timed) or (not timed and has_times(kinds)):
        return has_times(timed)
    if row == ["", *map(str, range(len(row) - 1))]:  # as pandas names the columns of an array
        return False
    if len(row) > 2 and kind_of(row[0]) in ("", "text") and _are_years(row[1:]):
        return False
    numbers = [own == "number" for own, kind in pairs if kind == "number" and own]
    return any(numbers) and 2 * sum(numbers) >= len(numbers)


def _are_years(cells: Row) -> bool:
    first = re.fullmatch(r"(19|20)\d\d", cells[0])
    return first is not None and cells == [str(int(first[0]) + k) for k in range(len(cells))]


def has_times(kinds: list[str]) -> bool:
    """Whether any of the kinds is a date, a time of day or both."""
    return any(kind in TIME_KINDS for kind in kinds)


def _is_words(row: Row) -> bool:
    return set(map(kind_of, row)) - {""} == {"text"}


def _first_of_data(rows: list[Row], kinds: list[str]) -> int:
    """Details above a table may look like its rows, but they come before a whole row of names."""
    is_data, width = [_is_data(row, kinds) for row in rows], len(kinds)
    if not any(is_data):
        return next((k + 1 for k, row in enumerate(rows) if row), 0)
    first = is_data.index(True)
    is_whole = len(rows[first]) >= width and bool(rows[first][0])
    if width > 1 and (not is_whole or _header_above(rows, first, width, least=width) is None):
        for k, row in enumerate(rows[: len(rows) // 2]):
            is_names = k >= first and len(row) >= width and _is_words(row)
            if is_names and row not in rows[:k] and any(is_data[k:]):
                return is_data.index(True, k)
    # Without times, rows of missing values before the first number are data too.
    while first > 1 and not has_times(kinds) and {*map(kind_of, rows[first - 1])} == {""}:
        first -= 1
    return first


def _header_above(rows: list[Row], first: int, width: int, least: int | None = None) -> int | None:
    """The last row of names before the data. Units and rules below it are passed over."""
    least = (width + 1) // 2 if least is None else least
    above = [k for k in range(first) if len(rows[k]) >= least and any(map(kind_of, rows[k]))]
    above = [k for k in above if not re.fullmatch(r"[-=_:|`+ ]*|```\w*|sep=.?", "".join(rows[k]))]
    while len(above) > 1 and above[-2] == above[-1] - 1:
        names, below = (list(filter(None, rows[k])) for k in above[-2:])
        n_units = sum(bool(_UNIT.fullmatch(each)) for each in below)
        is_units = len(below) < len(names) or 2 * n_units > len(below)
        if len(set(names)) < len(set(below)) or not is_units:
            break
        above.pop()
    return above[-1] if above else None
