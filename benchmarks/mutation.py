"""Which constants of the automatic choices can move by a factor of 1.5 without a test failing.

    python benchmarks/mutation.py [--only PART ...] [--set NAME=VALUE ...] [--seconds 10]
                                  [--trace FILE] [PYTEST ARGUMENTS]

A first run of the suite shows which tests read each constant; --trace keeps that in a file. With a
constant moved, those tests run again for at most --seconds, until one fails. So a slow test can
hold a constant that is listed as free. It needs a system that can fork.
"""

import common  # noqa: F401  # isort: skip

import argparse
import multiprocessing
import pickle
import time
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol
from constants import constants_read_by, settings_to_try
from joblib import Parallel, delayed

TESTS = {}  # the workers inherit it


def fails(name):
    return any(report.failed for report in runtestprotocol(TESTS[name], log=False))


def trace(name):
    """The time that a test takes and the constants that it reads, or none if it fails as it is."""
    started, failed = time.perf_counter(), []
    reads = constants_read_by(lambda: failed.append(fails(name)))
    return time.perf_counter() - started, set() if failed[0] else {each[:2] for each in reads}


def first_to_fail(constant, value, names, seconds):
    deadline = time.perf_counter() + seconds
    with constant.set_to(value):
        in_time = (name for name in names if time.perf_counter() < deadline)
        return next(filter(fails, in_time), None)


def is_held(constant, values, traces, seconds):
    """Whether a test fails at each of the values. Each is tried in a process of its own."""
    names = [name for name in TESTS if constant[:2] in traces.get(name, (0, ()))[1]]
    names.sort(key=lambda name: ("recorded" not in name, traces[name][0]))
    failures = []
    for value in values:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            pending = pool.apply_async(first_to_fail, (constant, value, names, seconds))
            pending.wait(3 * seconds)
            failures.append(pending.get() if pending.ready() else "a test that hangs")
    outcomes = [f"    at {value:g}: {name or 'FREE'}" for value, name in zip(values, failures)]
    print("\n".join([f"{constant}: {len(names)} tests", *outcomes]), flush=True)
    return all(failures)


class Mutation:
    """A pytest plugin that takes the place of the usual run."""

    def __init__(self, options):
        self.options = options

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        TESTS.update({item.nodeid: item for item in session.items})
        options, traces = self.options, {}
        if options.trace and options.trace.exists():
            traces = pickle.loads(options.trace.read_bytes())
        new = [name for name in TESTS if name not in traces]
        traces |= zip(new, Parallel(-1, "multiprocessing")(map(delayed(trace), new)))
        if options.trace:
            options.trace.write_bytes(pickle.dumps(traces))
        held = Parallel(-1, "threading")(
            delayed(is_held)(constant, values, traces, options.seconds)
            for constant, values in settings_to_try(options.set, options.only)
        )
        print(f"{held.count(False)} of {len(held)} constants can move in at least one direction.")
        return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names to try")
    parser.add_argument("--set", nargs="+", default=[], help="values to try in place of all others")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--trace", type=Path)
    options, for_pytest = parser.parse_known_args()
    pytest.main(["--capture=no", *for_pytest], plugins=[Mutation(options)])
