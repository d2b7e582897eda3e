"""From a path or an open file to its bytes, and from those to text."""

import bz2
import codecs
import gzip
import importlib.util
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import charset_normalizer
import pandas as pd

from skcpd._utils.warning import warn_user

MOST_BYTES = 2**31
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_ZIP, _OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_SAMPLE_BYTES = 100_000


def read_bytes(source: Any) -> tuple[bytes, bool]:
    """The content, unpacked, and whether it was text already. A path is only ever a local file."""
    if isinstance(source, (str, os.PathLike)):
        if re.match(r"[a-z][a-z0-9]+://", str(source)):
            raise ValueError(f"read_table reads only local files. Download {source} first.")
        with Path(source).expanduser().open("rb") as file:
            return _unpacked(_limited(file)), False
    if not hasattr(source, "read"):
        raise TypeError(f"source must be a path or an open file; got a {type(source).__name__}.")
    content = _limited(source)
    return (content.encode(), True) if isinstance(content, str) else (_unpacked(content), False)


def _limited(file: Any) -> Any:
    parts, size = [], 0
    while part := file.read(2**26):
        parts.append(part)
        if (size := size + len(part)) > MOST_BYTES:
            raise ValueError("The table is over 2 GB. Split it, or read it with Dask.")
    return parts[0][:0].join(parts) if parts else b""


def _unpacked(content: bytes) -> bytes:
    try:
        for signature, opener in _OPENERS.items():
            if content.startswith(signature):
                return _limited(opener(io.BytesIO(content)))
        if not content.startswith(_ZIP) or is_workbook(content):
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_S", name)]
        if len(names) != 1:
            raise ValueError(f"The archive must hold one file, but has {names[:10]}. Unpack it.")
        return _limited(archive.open(names[0]))
    except (OSError, EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"The compressed file is damaged: {error}.") from error


def is_workbook(content: bytes) -> bool:
    """Whether it is a spreadsheet's file."""
    if not content.startswith(_ZIP):
        return content.startswith(_OLD_EXCEL)
    return not _WORKBOOK_PARTS.isdisjoint(zipfile.ZipFile(io.BytesIO(content)).namelist())


def sheet_as_text(content: bytes, sheet: str | int | None, decimal: str) -> tuple[bytes, str | int]:
    """A sheet's stored values as comma-separated text, and its name. No formula is evaluated."""
    engine: Any = "calamine" if importlib.util.find_spec("python_calamine") else None
    options = {"header": None, "dtype": object, "keep_default_na": False, "engine": engine}
    try:
        sheets = pd.read_excel(io.BytesIO(content), None if sheet is None else [sheet], **options)
    except ImportError as error:
        raise ImportError('Spreadsheets need an extra: pip install "skcpd[io]".') from error
    filled = [name for name, cells in sheets.items() if cells.size] or list(sheets)
    if len(filled) > 1:
        warn_user(f"Only the first of the sheets {filled} is read. Choose one with sheet=.")
    cells = sheets[filled[0]].map(lambda cell: _as_text(cell, decimal))
    return cells.to_csv(header=False, index=False).encode(), filled[0]


def _as_text(cell: Any, decimal: str) -> str:
    """A stored 1.234 is written as 1.2340, so that its point cannot pass for a thousands mark."""
    if not isinstance(cell, float):
        return "" if cell is pd.NaT else str(cell)
    return (
        "" if pd.isna(cell) else re.sub(r"(\.\d{3})$", r"\g<1>0", str(cell)).replace(".", decimal)
    )


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8, and the encoding that it had."""
    encoding = encoding or _encoding_of(content)
    if encoding == "utf-8" and content.isascii():
        return content, encoding
    try:
        return content.decode(encoding).removeprefix("\ufeff").encode(), encoding
    except UnicodeDecodeError as error:
        raise ValueError(f"The file is no text in {encoding}: {error}. Pass encoding=.") from error


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if 0 in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    if content.isascii() or content.decode(errors="ignore").encode() == content:
        return "utf-8"
    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    # Lone accents and signs among plain letters say too little for any detector.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return _WESTERN
    if (best := charset_normalizer.from_bytes(sample[:_SAMPLE_BYTES]).best()) is None:
        raise ValueError(
            "The file is no text in any known encoding. If it is text, pass encoding=."
        )
    return best.encoding
