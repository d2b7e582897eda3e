"""How long a call leaves Ctrl-C unanswered, in processor time, which load does not stretch."""

import signal
import time
import traceback
from unittest.mock import patch

import numpy as np
import pytest

PERIOD = 0.01  # seconds between signals
PATIENCE = 20  # seconds that a call may take to reach its kernel


def assert_answers_ctrl_c(call, latency=1.0, in_kernel=True):
    """Check that the call never leaves a signal waiting, and that an interrupt ends it."""
    if not hasattr(signal, "SIGPROF"):
        pytest.skip("Windows has no timer of processor time")
    # A signal that is pending as a kernel returns is answered at the same instruction, but
    # outside the kernel. A later moment is then tried.
    moments = 1.2 * latency, 1.5 * latency
    tracebacks = (interrupt_after(moment, call, latency, in_kernel) for moment in moments)
    assert any(
        not in_kernel or any(file.endswith((".pyx", ".pxd")) for file in files)
        for files in tracebacks
    ), "it was not in a kernel"


# Under load, a fit would refuse to go on before it had had the processor for long enough.
@patch("skcpd._utils.progress._MOST_SECONDS", np.inf)
def interrupt_after(moment, call, latency, in_kernel):
    """Signal the call throughout, interrupt it after `moment`, and return the traceback's files.

    Python runs a handler only when the call polls, so the longest time between two runs is the
    longest that Ctrl-C could have waited. Runs at one instruction over several periods show a
    compiled call that polls, and the interrupt is raised there.
    """
    answered, place, since, interrupted = [time.process_time()], None, 0, False

    def handler(number, frame):
        nonlocal place, since, interrupted
        answered.append(time.process_time())
        elapsed, before = answered[-1] - answered[0], place
        place = frame.f_code, frame.f_lasti
        since = since if place == before else elapsed
        polls = elapsed - since > 3 * PERIOD  # signals come in a burst after a stall
        due = elapsed > moment and (polls or not in_kernel or elapsed > PATIENCE)
        if due and not interrupted:
            interrupted = True
            raise KeyboardInterrupt

    previous, files = signal.signal(signal.SIGPROF, handler), None
    signal.setitimer(signal.ITIMER_PROF, PERIOD, PERIOD)
    try:
        call()
    except KeyboardInterrupt as interrupt:
        if not interrupted:
            raise
        files = [frame.filename for frame in traceback.extract_tb(interrupt.__traceback__)]
    finally:
        interrupted = True
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    longest = np.diff([*answered, time.process_time()]).max()
    assert longest < latency, f"Ctrl-C would have waited {longest:.2f} s"
    assert files is not None, "the call ended before the interrupt"
    return files
