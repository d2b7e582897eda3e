"""Reading BOCPD's table of cells: run lengths, and the law of the next sample."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skcpd._typing import FloatArray
from skcpd.online._segment_models import KINDS, predictive_laws

START, COUNT, FIRST_MODEL = range(3)  # rows of the table
HEAD, TAIL, N_SEEN, LOG_EVIDENCE, N_REGISTERS = 0, 1, 2, 3, 6


def live_cells(state: dict[str, Any]) -> FloatArray:
    """The columns in use."""
    head, tail = state["registers"][[HEAD, TAIL]].astype(int)
    return state["cells"][:, head:tail]


def cell_probabilities(state: dict[str, Any]) -> FloatArray:
    """Shaped (n_models, n_cells)."""
    return live_cells(state)[[row for _, row, _ in state["models"]]]


def next_sample_mixture(
    state: dict[str, Any], position: int, hazard: float | None, column: int, width: int
) -> tuple[Callable[..., FloatArray], FloatArray]:
    """A distribution function, and rows of weights and of its parameters, in the kernel's units."""
    cells = np.column_stack([live_cells(state), state["fresh"]])
    cells[START, -1] = position
    lengths = np.minimum(cells[COUNT, :-1].astype(int), len(state["hazard"]))
    ending = state["hazard"][lengths - 1] if hazard is None else hazard
    running = cell_probabilities(state) * (1 - ending)
    weights = np.column_stack([running, np.full(len(running), (1 - running.sum()) / len(running))])
    parts = []
    for (kind, row, constants), weight in zip(state["models"], weights):
        slopes = position - cells[[START]] if KINDS[kind] == "trend" else state["lags"][:, None]
        features = np.vstack([np.ones(len(weight)), slopes * np.ones(len(weight))])
        laws = predictive_laws(
            KINDS[kind], constants, cells[row + 1 :], cells[COUNT], features, column, width
        )
        parts.append(np.vstack([weight, laws.parameters]))
    return laws.cdf, np.hstack(parts)


def thin(mixture: FloatArray, size: int) -> FloatArray:
    """The heaviest components, and an even sample by weight of the rest, to share their weight."""
    order = np.argsort(-mixture[0])
    heavy, rest = mixture[:, order[: size // 2]], mixture[:, np.sort(order[size // 2 :])]
    if rest.shape[1] <= size // 2:
        return np.pad(mixture, [(0, 0), (0, size - mixture.shape[1])], "edge") * np.vstack(
            [np.arange(size) < mixture.shape[1], np.ones((3, size))]
        )
    mass = np.cumsum(rest[0])
    light = rest[:, np.searchsorted(mass, (np.arange(size // 2) + 0.5) / (size // 2) * mass[-1])]
    light[0] = mass[-1] / (size // 2)
    return np.hstack([heavy, light])


def mixture_quantile(
    cdf: Callable[..., FloatArray], mixtures: FloatArray, level: float
) -> FloatArray:
    """By bisection, for mixtures shaped (4, n_mixtures, n_components)."""
    weights, parameters = mixtures[0], mixtures[1:]
    centre = (weights * parameters[0]).sum(axis=1)
    low, high = np.full((2, len(centre)), [[-40.0], [40.0]])
    for _ in range(40):  # on a scale that is fine near the centre and reaches 1e17
        middle = (low + high) / 2
        reached = (weights * cdf((centre + np.sinh(middle))[:, None], *parameters)).sum(
            axis=1
        ) >= level
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return centre + np.sinh(high)
