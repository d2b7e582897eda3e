"""Reading a table as it was saved."""

from skcpd.io._read import read_table

__all__ = ["read_table"]
