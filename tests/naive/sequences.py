"""Counting sequences by listing them all."""

from collections import Counter
from itertools import pairwise


def count(events, changes, window, max_length, pause=None):
    """For (time, symbol) pairs: occurrences before changes, and the windows that hold each."""
    occurrences, windows = Counter(), Counter()
    for earlier, change in pairwise([-float("inf"), *changes]):
        symbols, last = [], None
        for time, symbol in events:
            if max(change - window, earlier) <= time < change:
                symbols += ["pause"] * (
                    bool(pause) and last is not None and time - last > pause
                ) + [symbol]
                last = time
        found = [
            tuple(symbols[start : start + length])
            for length in range(1, max_length + 1)
            for start in range(len(symbols) - length + 1)
        ]
        occurrences.update(found)
        windows.update(set(found))
    return occurrences, windows
