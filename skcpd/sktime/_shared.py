"""What the adapters have in common."""

from typing import Any

import pandas as pd

from skcpd.model_selection._path import final_step

CREDITS = {"authors": "skcpd developers", "maintainers": "skcpd developers"}


def innermost(estimator: Any) -> Any:
    """The detector inside any searches and pipelines; the chosen one, once they are fitted."""
    estimator = final_step(estimator)
    inner = getattr(estimator, "best_estimator_", getattr(estimator, "estimator", None))
    return estimator if inner is None else innermost(inner)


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
