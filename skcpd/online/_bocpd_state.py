"""BOCPD's state: the warm-up that gives a prior, and the kernel's table that follows."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from skcpd._native import widest_build
from skcpd._typing import FloatArray
from skcpd.online._bocpd_priors import Prior, kernel_model
from skcpd.online._kernels.run_length import layout

if TYPE_CHECKING:
    from skcpd.online._kernels.run_length.recursion import advance
else:
    advance = widest_build("skcpd.online._kernels.run_length.recursion").advance

Hazard = float | Callable[[int], float] | ArrayLike
Settings = tuple[int, float, int, int, float, float]

# Columns of a record: a sample kept to be taken in later. A hazard of NaN is the state's own.
POSITION, HAZARD, VALUES = 0, 1, 2


class State(TypedDict, total=False):
    """Pickles hold these keys. The kernel's appear when the warm-up ends."""

    names: list[str]  # of the models
    prior: Prior
    waiting: FloatArray  # the records of the warm-up so far
    first_row: float  # the position of the first sample that the kernel took in
    # The kernel's:
    models: list[tuple[int, int, FloatArray]]
    fresh: FloatArray
    cells: FloatArray
    work: FloatArray
    registers: FloatArray
    units: FloatArray
    lags: FloatArray
    hazard: FloatArray  # by run length, or one for all
    settings: Settings


def is_warmed_up(state: Mapping[str, object]) -> bool:
    return "cells" in state


def start_recursion(
    state: State,
    prior: Prior,
    *,
    order: int,
    hazard: Hazard,
    max_run_length: int,
    settings: Settings,
) -> None:
    """Add the kernel's part to the state, once the prior is known."""
    width = state["waiting"][:, VALUES:].shape[1]
    table = layout.new_table(
        {name: kernel_model(name, prior, width, order) for name in state["names"]},
        max_run_length,
        np.resize(prior.get("mean", 0.0), width),
        np.resize(prior.get("scale", 1.0), width),
        order,
    )
    if callable(hazard):
        by_length = [hazard(length) for length in range(1, max_run_length + 1)]
    else:
        by_length = [np.asarray(hazard).mean()]
    table["hazard"] = check_hazards(np.array(by_length, dtype=np.float64))
    table["settings"], table["prior"] = settings, prior
    state.update(table)


def check_hazards(hazards: FloatArray) -> FloatArray:
    if hazards.ndim != 1 or not ((hazards >= 0) & (hazards <= 1)).all():
        raise ValueError("Each hazard must be a probability, from 0 to 1.")
    return hazards


def collect_warmup(
    state: State, records: FloatArray, n_warmup: int
) -> tuple[FloatArray | None, int]:
    """Hold records back until they give a prior.

    Returns the warm-up if it is complete, and how many of ``records`` were used.
    """
    held = len(state["waiting"])
    records, stop = np.vstack([state["waiting"], records]), n_warmup
    if state["names"][0] != "poisson" and state["prior"]["beta"] is None:
        # Equal samples give no scale.
        varies = np.flatnonzero((records[:, VALUES:] != records[0, VALUES:]).any(axis=1))
        stop = max(stop, varies[0] + 1 if len(varies) else len(records) + 1)
    if stop > len(records):
        state["waiting"] = records[-n_warmup:]
        return None, len(records) - held
    state["waiting"] = records[:0]
    return records[stop - n_warmup : stop], stop - held


def advance_by_record(state: State, record: FloatArray) -> list[tuple[int, int]]:
    """Take in one record. Returns the (alarm, change point) pairs."""
    values = record[None, VALUES:].copy()
    hazard = None if np.isnan(record[HAZARD]) else record[HAZARD, None].copy()
    outputs = np.empty((1, layout.PREDICTIVE_MEAN + values.shape[1]))
    return advance(state, values, record[POSITION, None].astype(np.int64), hazard, outputs)
