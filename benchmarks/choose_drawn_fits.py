"""Chooses the seeds of tests/drawn_fits.py, so that a test fails when a constant moves by 1.5.

    python benchmarks/choose_drawn_fits.py [--seeds 5000] [--seconds 6]

For each constant and direction it tries the seeds that read the constant: mostly quick ones and
those on record, for at most --seconds. It lists the moves that no seed shows.
"""

import common  # noqa: F401  # isort: skip

import argparse
import json
import sys
import time
from pathlib import Path

from constants import constants, constants_read_by
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import drawn_fits

USUAL = {}  # for each seed its figures, its time and the constants that it reads
MOST_SECONDS = 0.5  # for one seed, as the suite must stay quick


def run_as_usual(seed):
    started = time.process_time()
    figures, seconds = drawn_fits.figures(seed), time.process_time() - started
    is_quick = seconds < MOST_SECONDS
    return figures, seconds, constants_read_by(lambda: drawn_fits.figures(seed)) if is_quick else ()


def differs(seed):
    """Whether the answer has moved by far more than the test allows for rounding."""
    try:
        return bool(drawn_fits.disagreements(drawn_fits.figures(seed), USUAL[seed][0], 3e-5))
    except Exception:  # a value may be one that the code cannot take
        return True


def cost_to_try(seed):
    """The seed's time, with a factor from its last digit that mixes some long series in."""
    return USUAL[seed][1] * (1 + seed % 10) ** 2


def witnesses(share, recorded, seconds):
    """For each move of some constants, a seed that shows it or None."""
    found, recorded = {}, set(recorded)
    for constant in share:
        seeds = [seed for seed, (*_, reads) in USUAL.items() if constant in reads]
        for value in constant.moves():
            seeds.sort(key=lambda seed: cost_to_try(seed) / (1 + 20 * (seed in recorded)))
            deadline = time.process_time() + seconds
            with constant.set_to(value):
                in_time = (seed for seed in seeds if time.process_time() < deadline)
                found[constant, value] = next(filter(differs, in_time), None)
            recorded.add(found[constant, value])
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5000)
    parser.add_argument("--seconds", type=float, default=6)
    options = parser.parse_args()
    recorded = list(map(int, json.loads(drawn_fits.RECORD.read_text())))
    seeds = sorted({*range(options.seeds), *recorded})
    in_parallel = Parallel(-1, "multiprocessing")
    USUAL |= zip(seeds, in_parallel(map(delayed(run_as_usual), seeds)))
    shares = [constants()[k::2] for k in range(2)]
    found = in_parallel(delayed(witnesses)(each, recorded, options.seconds) for each in shares)
    found = found[0] | found[1]
    drawn_fits.write(set(found.values()) - {None})
    free = sorted(move for move, seed in found.items() if seed is None)
    print(*(f"{constant} is free at {value:g}" for constant, value in free), sep="\n")
    print(f"{len({constant for constant, _ in free})} of {len(constants())} can move one way.")
