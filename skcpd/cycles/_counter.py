"""Making sense of a part counter that wraps, resets and glitches."""

import math

import numpy as np

from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.cycles._pace import WINDOW, usual, usual_cycle

LONGEST_CYCLE = 1.5  # times the usual one; a longer wait may hold two
_LONGEST_GLITCH = 3
_FULL_QUANTILE = 0.9
_TIME_TOLERANCE = 0.1
_NEAR_TOP = 0.02


class Counter:
    """Judges a step between two readings by how many cycles the time between them allows."""

    def __init__(self, readings: IntArray, seconds: FloatArray) -> None:
        self.readings, self.seconds = readings, seconds
        steps, waits = np.diff(readings), np.diff(seconds)
        if len(readings) > 10 and np.mean(steps > 0) < 0.2:
            raise ValueError(
                "The counter hardly ever rises from one row to the next. It must count the cycles "
                "or the parts of one machine."
            )
        is_single = (steps > 0) & (waits <= LONGEST_CYCLE * usual_cycle(waits))
        single = np.where(is_single, steps, np.nan)
        self.usual_parts = np.nan_to_num(usual(single), nan=1).astype(np.int64)
        # Rejects lower some steps, so a full cycle is near the largest, which may be a glitch.
        full = usual(single, _FULL_QUANTILE) if len(steps) > WINDOW else self.usual_parts
        self.full_parts = np.nan_to_num(full, nan=1).astype(np.int64)
        is_plain = (steps > 0) & (steps <= self.full_parts)
        paces = waits[is_plain] / steps[is_plain]
        self.quick_part = max(float(np.quantile(paces, 0.1)), 1e-9) if len(paces) else 1e-9
        self.usual_part = max(float(np.median(paces)), 1e-9) if len(paces) else 1e-9

    def advance(self, earlier: int, later: int) -> int:
        """The parts between two rows, allowing for a wrap; 0 if both cannot be true."""
        before, after = int(self.readings[earlier]), int(self.readings[later])
        wait, parts = self.seconds[later] - self.seconds[earlier], int(self.full_parts[earlier])
        most = 2 * parts + 2 * wait / self.quick_part
        if after >= before:
            return after - before if after - before <= most else 0
        # Counters wrap at a power of ten or a whole number of bytes; signed ones to below zero.
        bytes_needed = -(-(before.bit_length() + (after < 0)) // 8)
        moduli = [256**bytes_needed, 2 ** before.bit_length(), 10 ** len(str(before))]
        wrapped = [after - before + modulus for modulus in moduli if modulus >= 100]

        def is_wrap(step: int) -> bool:
            """Whether the counter wrapped. After a stop any step fits; a count from 0 resets."""
            if not 0 < step <= min(most, 0.5 * abs(before)):
                return False
            fills_the_wait = abs(step * self.usual_part - wait) <= _TIME_TOLERANCE * wait
            is_near_top = not 0 <= after <= parts and step <= _NEAR_TOP * abs(before)
            return step <= _LONGEST_GLITCH * parts or fills_the_wait or is_near_top

        return min(filter(is_wrap, wrapped), default=0)

    def strays(self) -> BoolArray:
        """Short runs of readings without which the count goes on as it should."""
        n = len(self.readings)
        stray = np.zeros(n, dtype=bool)
        steps = np.diff(self.readings)
        for row in (np.flatnonzero((steps < 0) | (steps > self.full_parts)) + 1).tolist():
            if stray[row - 1] or stray[row] or self.advance(row - 1, row):
                continue
            options = []
            for count in range(1, _LONGEST_GLITCH + 1):
                for first in (row, row - count):
                    before, after = first - 1, first + count
                    if first < 0 or after > n or (before >= 0 and stray[before]):
                        continue
                    if before < 0 or after == n:
                        options += [(count, math.inf, first)] if count == 1 and n > 3 else []
                    elif step := self.advance(before, after):
                        options.append((count, step, first))
            if options:
                count, _, first = min(options)
                stray[first : first + count] = True
        return stray

    def steps(self) -> IntArray:
        """The parts from each row to the next; -1 where the counter was reset."""
        steps = np.diff(self.readings)
        for row in np.flatnonzero(steps < 0).tolist():
            steps[row] = self.advance(row, row + 1) or -1
        return steps
