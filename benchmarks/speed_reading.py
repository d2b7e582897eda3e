"""read_table against read_csv, on a clean file of a million dated rows."""

from common import MILLION, race, report  # isort: skip

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal

from skcpd.io import read_table

if __name__ == "__main__":
    values = np.random.default_rng(0).normal(size=(MILLION, 3)).round(3)
    index = pd.date_range("2024", periods=MILLION, freq="min", name="time")
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(values, index, list("abc")).to_csv(path := Path(folder, "clean.csv"))
        times, (ours, theirs, _) = race(
            lambda: read_table(path),
            lambda: pd.read_csv(path, index_col=0, parse_dates=True),
            lambda: pd.read_csv(path),
        )
    assert_frame_equal(ours, theirs)
    ratios = f"{times[0] / times[1]:.2f} times read_csv with dates, {times[0] / times[2]:.2f} bare"
    report("read_table", times[0], note=ratios)
