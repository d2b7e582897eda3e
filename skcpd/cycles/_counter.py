"""Making sense of a part counter that wraps, resets and glitches."""

import math

import numpy as np

from skcpd._typing import BoolArray, FloatArray, IntArray

_LONGEST_GLITCH = 3


class Counter:
    """Judges a step between two readings by how many cycles the time between them allows."""

    def __init__(self, readings: IntArray, seconds: FloatArray) -> None:
        self.readings, self.seconds = readings, seconds
        waits = np.diff(seconds)[np.diff(readings) == 1]
        if len(readings) > 10 and len(waits) < 0.2 * len(readings):
            raise ValueError(
                "The counter hardly ever rises by 1 from one row to the next. The log must have "
                "one row per cycle, from one machine."
            )
        self.quick_cycle = max(float(np.quantile(waits, 0.1)), 1e-9) if len(waits) else 1e-9

    def advance(self, earlier: int, later: int) -> int:
        """The cycles between two rows, allowing for a wrap; 0 if both cannot be true."""
        before, after = int(self.readings[earlier]), int(self.readings[later])
        most = 2 + 2 * (self.seconds[later] - self.seconds[earlier]) / self.quick_cycle
        if after >= before:
            return after - before if after - before <= most else 0
        # Counters wrap at a power of ten or a whole number of bytes; signed ones to below zero.
        bytes_needed = -(-(before.bit_length() + (after < 0)) // 8)
        moduli = [256**bytes_needed, 2 ** before.bit_length(), 10 ** len(str(before))]
        wrapped = [after - before + modulus for modulus in moduli if modulus >= 100]
        # Far from the top of its range, a fall is a reset however long the machine stood.
        near_top = [step for step in wrapped if 0 < step <= min(most, 0.5 * abs(before))]
        return min(near_top, default=0)

    def strays(self) -> BoolArray:
        """Short runs of readings without which the count goes on as it should."""
        n = len(self.readings)
        stray = np.zeros(n, dtype=bool)
        for row in (np.flatnonzero(np.diff(self.readings) != 1) + 1).tolist():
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
        """The cycles from each row to the next; 0 where the counter was reset."""
        steps = np.diff(self.readings)
        for row in np.flatnonzero(steps < 0).tolist():
            steps[row] = self.advance(row, row + 1)
        return steps
