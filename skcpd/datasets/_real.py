"""Real series."""

from importlib import resources
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import fetch_file, get_data_home

WELL_LOG_URL = (
    "https://raw.githubusercontent.com/alan-turing-institute/TCPD/"
    "83b3039b5c67eaf21a720e3eac4ffdade3fb421c/datasets/well_log/well_log.txt"
)
WELL_LOG_SHA256 = "cd2a1be7dd895e92e28f00cc522d8c2721b67208ecb6ef942547b797d6dccb7a"


def _load(file_name: str) -> pd.Series:
    with (resources.files("skcpd.datasets") / "data" / file_name).open() as file:
        return pd.read_csv(file, index_col=0).squeeze("columns").astype(np.float64)


def load_nile() -> pd.Series:
    """Yearly flow of the Nile at Aswan, 1871 to 1970, in 10^8 cubic metres.

    The flow drops from 1899. The figures are those of Cobb (1978) and are in the public domain.

    Returns
    -------
    pandas.Series
        100 values, indexed by year.
    """
    return _load("nile.csv")


def load_real_interest_rate() -> pd.Series:
    """Quarterly US real interest rate, 1959Q2 to 2009Q3, in percent.

    It is the three-month treasury bill rate minus inflation. The figures are the Federal Reserve
    Bank of St. Louis's as compiled for statsmodels, and are in the public domain. That table's
    first quarter is left out: it has no inflation figure, and a placeholder of 0 for the rate.

    Returns
    -------
    pandas.Series
        202 values, indexed by quarter.
    """
    rate = _load("real_interest_rate.csv")
    return rate.set_axis(pd.PeriodIndex(rate.index, freq="Q"))


def load_co2() -> pd.Series:
    """Weekly carbon dioxide in the air at Mauna Loa, 1958 to 2001, in parts per million.

    It has a yearly cycle, a trend that bends, and 59 missing weeks. The figures are those of
    Keeling and Whorf (2004) as compiled for statsmodels, and are in the public domain.

    Returns
    -------
    pandas.Series
        2,284 values, indexed by date.
    """
    co2 = _load("co2.csv")
    return co2.set_axis(pd.to_datetime(co2.index))


def load_seat_belts() -> pd.DataFrame:
    """Monthly car drivers killed or seriously injured in Great Britain, 1969 to 1984.

    The count falls with the oil crisis of late 1973, and when seat belts became compulsory at the
    end of January 1983. The figures are official statistics, studied by Harvey and Durbin (1986).

    Returns
    -------
    pandas.DataFrame
        192 rows, indexed by month: ``drivers``, and an index of the ``distance`` driven.
    """
    table = _load("seat_belts.csv")
    return table.set_axis(pd.PeriodIndex(table.index, freq="M"))


def fetch_well_log(
    data_home: str | PathLike[str] | None = None, url: str | None = None
) -> pd.Series:
    """Nuclear magnetic response down a bore hole: rock strata, with bursts of outliers.

    The data is Ó Ruanaidh and Fitzgerald's (1996), published under the MIT licence in the Turing
    Change Point Dataset. It is downloaded once, checked against its SHA-256 and cached.

    Parameters
    ----------
    data_home : path, optional
        The cache folder. By default ``skcpd`` in scikit-learn's data folder.
    url : str, optional
        A mirror to download from. The checksum still applies.

    Returns
    -------
    pandas.Series
        4,050 values.
    """
    folder = Path(get_data_home(), "skcpd") if data_home is None else Path(data_home).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    path = fetch_file(url or WELL_LOG_URL, folder, "well_log.txt", sha256=WELL_LOG_SHA256)
    return pd.Series(np.loadtxt(path), name="response")
