"""The progress line behind every ``verbose`` parameter."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Progress = Callable[[float], None]
Item = TypeVar("Item")
_SECONDS_BETWEEN_LINES = 1.0


def progress_reporter(label: str, verbose: bool | int) -> Progress | None:
    """A callback that prints the share done to standard error, or None when quiet."""
    if not verbose:
        return None
    started = last_line = time.monotonic()

    def report(done: float) -> None:
        nonlocal last_line
        now = time.monotonic()
        if done >= 1 or now - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = now
            print(f"[{label}] {done:4.0%} after {now - started:.1f} s", file=sys.stderr, flush=True)

    return report


def with_progress(
    items: Iterable[Item], total: int, label: str, verbose: bool | int
) -> Iterator[Item]:
    """Yield ``items`` and report each as done."""
    report = progress_reporter(label, verbose)
    for done, item in enumerate(items, start=1):
        yield item
        if report:
            report(done / total)


def share_of(progress: Progress | None, part: int, n_parts: int) -> Progress | None:
    """A callback for one of several equal parts of a job."""
    return None if progress is None else lambda done: progress((part + done) / n_parts)
