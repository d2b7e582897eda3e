"""Run the benchmarks of speed and accuracy, with the settings behind the manual's figures."""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sets", nargs="?", help="the folder of labelled sets; see accuracy_real.py")
parser.add_argument("--release", help="a checkout of release 0.2.0, built in place")
options = parser.parse_args()

OTHER_CALLS = {
    "tcpd rtt": ["DeCAFS()"],
    "rtt": ["ChangeFilter(RobustFPOP(), min_step=1)"],
    "tssb mocap": ["ClaSP()"],
}
# A run is left out if it needs a folder that was not given.
RUNS = {
    "speed_release": [[options.release]],
    "speed_scaling": [["--timeout", "8"]],
    "accuracy_certainty": [["--sets", options.sets] if options.sets else []],
    "accuracy_columns": [["--series", "60"]],
    "accuracy_forecasts": [[options.sets], [options.sets, "--strategy", "interventions"]],
    "accuracy_monitors": [[options.sets] if options.sets else []],
    "accuracy_noise": [["--series", "200"]],
    "accuracy_production": [[options.sets] if options.sets else []],
    "accuracy_ranking": [[options.sets] if options.sets else []],
    "accuracy_real": [
        [options.sets],
        *([options.sets, *calls, "--sets", *sets.split()] for sets, calls in OTHER_CALLS.items()),
    ],
    "accuracy_seasons": [["60"]],
    "accuracy_tuning": [[options.sets, "--constants"], [options.sets, "--call", "default"]],
    "stability_auto": [[options.sets]],
    "tuning_auto": [[options.sets]],
}


def jobs(*patterns):
    scripts = [each for pattern in patterns for each in sorted(Path(__file__).parent.glob(pattern))]
    every = [(script, arguments) for script in scripts for arguments in RUNS.get(script.stem, [[]])]
    return [(script, arguments) for script, arguments in every if None not in arguments]


def run(job):
    """Print a script's output in one piece, and return its name if it failed."""
    script, arguments = job
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-W", "ignore", script, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    title = " ".join([script.name, *arguments])
    print(f"== {title} ({time.perf_counter() - started:.0f} s)\n{done.stdout}", flush=True)
    return script.name if done.returncode else None


# Timings need the machine to themselves. The other studies may share it.
results = [run(job) for job in jobs("speed_*.py")]
with ThreadPoolExecutor(os.cpu_count()) as pool:
    results += pool.map(run, jobs("accuracy_*.py", "stability_auto.py", "tuning_auto.py"))
failed = list(filter(None, results))
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
