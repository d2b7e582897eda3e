"""What the adapters have in common."""

from typing import Any

import pandas as pd

CREDITS = {"authors": "skcpd developers", "maintainers": "skcpd developers"}


def extended(history: Any, new: Any) -> Any:
    """Earlier data followed by new data, which replaces it where they overlap."""
    if history is None or new is None:
        return new if history is None else history
    if isinstance(new, pd.DataFrame):
        new = new.set_axis(history.columns, axis=1)
    joined = pd.concat([history[~history.index.isin(new.index)], new]).sort_index()
    if isinstance(joined.index, pd.DatetimeIndex) and joined.index.freq is None:
        joined.index = pd.DatetimeIndex(joined.index, freq="infer")
    return joined
