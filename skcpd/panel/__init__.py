"""One detector on many series."""

from skcpd.panel._detect import detect_many

__all__ = ["detect_many"]
