"""Numbers as people write them: decimal commas, marks between thousands, signs and units."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_WORDS = r"na n/a n.a. nan -nan null none nil missing - -- --- ? . nd n.d. k.a. <na> \n"
_SPREADSHEET_ERRORS = "#n/a #nv #na #div/0! #value! #ref! #num! #name? #null! #wert!"
MISSING = frozenset(["", *_WORDS.split(), *_SPREADSHEET_ERRORS.split()])
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])?(?P<currency>[$€£¥])? ?(?P<inner>-)?"
    r"(?P<digits>\d[\d.,' ]*\d\.?|\d\.?|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?(?P<minus>-)?"
    r" ?(?P<unit>[%$€£¥]|°[CF]?)?(?(open)\))"
)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_SHORT, _ONE_GROUP = re.compile(r"\d{1,3}"), re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def plain(cell: str) -> str:
    """The cell without spaces around it, and with ordinary digits, spaces and signs."""
    if not cell.isascii():
        cell = re.sub("[\u2212\u2013\u2014]", "-", unicodedata.normalize("NFKC", cell))
    return cell.replace("\u2019", "'").strip()


def is_missing(cell: str) -> bool:
    """Whether it is one of the usual words for a missing value."""
    return plain(cell).lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether it is a number under either decimal mark."""
    return any(_value(plain(cell), mark, None) is not None for mark in ".,")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells of one column show."""
    found: set[str] = set()
    cells = [plain(cell).lstrip("-") for cell in cells if not is_missing(cell)]
    # Beside whole numbers such as 995, the mark in 1.000 separates thousands.
    short = [cell for cell in cells if not _ONE_GROUP.fullmatch(cell)]
    if set(short) - {"0"} and all(map(_SHORT.fullmatch, short)):
        grouping = {cell[-4] for cell in cells if len(cell) > 3 and cell.endswith("0")}
        return {".", ","} - grouping if grouping else found
    for cell in cells:
        fitting = [mark for mark in ".," if _value(cell, mark, None) is not None]
        if len(fitting) == 1:
            found.add(fitting[0])
    return found


def has_doubtful_comma(cells: Iterable[str]) -> bool:
    """Whether some cell, such as 1,234, is a number under both marks."""
    return any("," in cell and _ONE_GROUP.search(cell) and is_number(cell) for cell in cells)


def _value(cell: str, decimal: str, thousands: str | None) -> tuple[float, str] | None:
    """The number and its unit. Unless ``thousands`` is given, any mark may part groups of three."""
    if not (match := _NUMBER.fullmatch(cell)):
        return (float(cell), "") if _INFINITY.fullmatch(cell) else None
    whole, _, fraction = match["digits"].partition(decimal)
    if thousands:
        whole = whole.replace(thousands, "")
    elif thousands is None and re.fullmatch(r"[1-9]\d{0,2}(\D)(\d{2,3}\1)*\d{3}", whole):
        whole = re.sub(r"\D", "", whole)
    if not (whole + fraction).isdigit():
        return None
    is_negative = match["sign"] == "-" or match["open"] or match["inner"] or match["minus"]
    number = float(f"{whole or 0}.{fraction or 0}{match['exponent'] or ''}")
    return -number if is_negative else number, match["currency"] or match["unit"] or ""


class Numbers(NamedTuple):
    """A column of text as numbers. ``unread`` marks the cells that are none, nor missing."""

    values: np.ndarray
    unread: np.ndarray
    missing_words: dict[str, int]
    units: set[str]


def read_numbers(
    column: pd.Series, decimal: str, thousands: str | None, na_values: set[str]
) -> Numbers:
    """Read each distinct cell once."""
    codes, cells = pd.factorize(column)
    counts = np.bincount(codes[codes >= 0], minlength=len(cells))
    values, unread = np.full(len(cells) + 1, np.nan), np.zeros(len(cells) + 1, dtype=bool)
    words, units = {}, set()
    for k, cell in enumerate(map(plain, map(str, cells))):
        if cell.lower() in MISSING or cell in na_values:
            words[cell] = int(counts[k])
        elif (found := _value(cell, decimal, thousands)) is None:
            unread[k] = True
        else:
            values[k] = found[0]
            units.add(found[1])
    # A bare number among percentages may be a share.
    return Numbers(values[codes], unread[codes], words, units if "%" in units else units - {""})


def mask_missing(
    frame: pd.DataFrame, names: list[Any], na_values: set[str], record: dict[str, Any]
) -> None:
    """Blank out the values that the user has named as missing, and count them in the record."""
    numbers = pd.to_numeric(pd.Series(list(na_values), dtype=object), errors="coerce").dropna()
    for name, key in zip(names, list(frame) if na_values else ()):
        column = frame[key]
        is_marked = column.isin(numbers if column.dtype.kind in "iuf" else na_values)
        if is_marked.any():
            record["missing"][name] = column[is_marked].astype(str).value_counts().to_dict()
            frame[key] = column.mask(is_marked)
