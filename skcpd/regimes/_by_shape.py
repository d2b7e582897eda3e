"""Regimes that differ in the shape of a waveform.

Windows of each segment are classified by their nearest neighbours. Segments of one regime are
confused with each other, so the most confused are merged, and the regimes are those at which the
classifier gains most over chance.

Ermshaus, Schäfer and Leser (2025), CLaP: state detection from time series. Proceedings of the VLDB
Endowment 19(1).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._numerics.gaps import carry_forward
from skcpd._typing import FloatArray, IntArray
from skcpd.regimes._mixture import renumbered, sum_by

MOST_SEGMENTS = 1000
_N_WINDOWS = 4000  # in all, unless that leaves a segment too few
_N_NEIGHBOURS = 3
_BATCH = 500
_TEMPO = 0.1  # windows are stretched by up to this share, as a regime's visits may differ in tempo
_TYPICAL = 0.95  # a visit's median window must be as near as this share of the regime's own


class Windows(NamedTuple):
    """A sample of windows, each with a mean of 0 and a length of 1."""

    shapes: FloatArray
    starts: IntArray
    segments: IntArray

    @classmethod
    def of(cls, values: FloatArray, bounds: IntArray, width: int) -> Self:
        """A segment that is shorter than a window has the one around it."""
        if len(values) < width:
            raise ValueError(f"Shapes are compared in windows of {width} rows, but X is shorter.")
        n_starts = (np.diff(bounds) - width + 1).clip(1)
        counts = np.minimum(n_starts, max(_N_WINDOWS // len(n_starts), TELLING_ROWS))
        # Even steps could keep in phase with the waveform, which the golden ratio's do not.
        shares = [(np.arange(c) + np.arange(c) * (5**0.5 - 1) / 2 % 1) / c for c in counts]
        starts = np.concatenate([a + s * n for a, s, n in zip(bounds, shares, n_starts)])
        starts = starts.astype(np.int64).clip(max=len(values) - width)
        tempos = 1 + _TEMPO * (2 * (np.arange(len(starts)) * np.sqrt(2) % 1) - 1)
        times = starts[:, None] + tempos[:, None] * np.arange(width)
        rows = np.arange(len(values))
        shapes = np.stack([np.interp(times, rows, x / 2) for x in carry_forward(values).T], axis=2)
        shapes /= np.abs(shapes).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
        shapes -= shapes.mean(axis=1, keepdims=True)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True).clip(np.finfo(float).eps)
        shapes = shapes.reshape(len(starts), -1).astype(np.float32)
        return cls(shapes, starts, np.arange(len(counts)).repeat(counts))

    def neighbours(self, known: "Windows", overlap: int = 0) -> tuple[IntArray, FloatArray]:
        """Each window's nearest among the known ones, and its likeness to the very nearest."""
        count = min(_N_NEIGHBOURS, len(known.starts))
        nearest, likeness = [], []
        for first in range(0, len(self.starts), _BATCH):
            products = self.shapes[first : first + _BATCH] @ known.shapes.T
            for row, start in zip(products, self.starts[first:]) if overlap else ():
                row[
                    slice(*known.starts.searchsorted([start - overlap + 1, start + overlap]))
                ] = -np.inf
            nearest.append(np.argpartition(products, -count, axis=1)[:, -count:])
            likeness.append(products.max(axis=1))
        return np.concatenate(nearest), np.concatenate(likeness)


def _votes(voters: IntArray, choices: IntArray, n_choices: int) -> FloatArray:
    votes = np.zeros((voters.max() + 1, n_choices))
    np.add.at(votes, (voters[:, None], choices), 1)
    return votes


def _gain(confusion: FloatArray) -> float:
    """The mean F1 score of the classes, less that of guessing."""
    scores = 2 * confusion.diagonal() / (confusion.sum(axis=0) + confusion.sum(axis=1))
    return float(scores.mean() - 1 / len(scores))


def merge_confused(confusion: FloatArray, n_regimes: int | None) -> IntArray:
    """The regime of each segment, from how often its windows' neighbours lie in each other one."""
    labels = np.arange(len(confusion))
    # One regime gains nothing. It stands unless a classifier of two is nearer perfect than chance.
    best, most = np.zeros_like(labels), 1 / 4
    while len(confusion) > (n_regimes or 1):
        if (gain := _gain(confusion)) > most:
            best, most = labels, gain
        sizes = confusion.sum(axis=1)
        mutual = (confusion + confusion.T) / np.outer(sizes, sizes)
        np.fill_diagonal(mutual, -1)
        kept, lost = sorted(np.unravel_index(mutual.argmax(), mutual.shape))
        merged = renumbered(np.where(np.arange(len(sizes)) == lost, kept, np.arange(len(sizes))))
        confusion = confusion.copy()
        confusion[kept] += confusion[lost]
        confusion[:, kept] += confusion[:, lost]
        confusion, labels = np.delete(np.delete(confusion, lost, 0), lost, 1), merged[labels]
    return best if n_regimes is None else labels


@dataclass(frozen=True, eq=False)
class ShapeRegimes:
    """Windows of known regimes, and the least likeness that a visit to each has."""

    windows: Windows
    labels: IntArray  # of the segments
    least_likeness: FloatArray
    width: int
    confusion: FloatArray  # the share of each segment's neighbours (rows) in each segment

    @classmethod
    def of(cls, values: FloatArray, bounds: IntArray, width: int, n_regimes: int | None) -> Self:
        windows = Windows.of(values, bounds, width)
        nearest, likeness = windows.neighbours(windows, overlap=round(width * (1 + _TEMPO)) + 1)
        confusion = _votes(windows.segments, windows.segments[nearest], len(bounds) - 1)
        labels = merge_confused(confusion, n_regimes)
        regimes = labels[windows.segments]
        least = [
            np.quantile(likeness[regimes == k], 1 - _TYPICAL, method="lower")
            for k in range(labels.max() + 1)
        ]
        return cls(windows, labels, np.array(least), width, confusion / confusion.sum(1)[:, None])

    def assign(self, values: FloatArray, bounds: IntArray) -> IntArray:
        """The regime of each row, or -1, given the detector's segments."""
        windows = Windows.of(values, bounds, self.width)
        nearest, likeness = windows.neighbours(self.windows)
        regimes = self.labels[self.windows.segments[nearest]]
        labels = _votes(windows.segments, regimes, len(self.least_likeness)).argmax(axis=1)
        is_like = likeness >= self.least_likeness[labels[windows.segments]]
        is_known = sum_by(windows.segments, is_like - 0.5) >= 0
        return np.where(is_known, labels, -1).repeat(np.diff(bounds))
