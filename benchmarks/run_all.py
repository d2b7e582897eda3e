"""Run every benchmark in turn, with the settings behind the figures in the manual."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sets", nargs="?", help="the folder of labelled sets; see accuracy_real.py")
parser.add_argument("--release", help="a checkout of release 0.1.0, built in place")
options = parser.parse_args()

OTHER_CALLS = {
    "tcpd rtt": ["DeCAFS()"],
    "rtt": ["ChangeFilter(RobustFPOP(), min_step=1)"],
    "tssb mocap": ["ClaSP()"],
}
# A run is left out if it needs a folder that was not given.
RUNS = {
    "speed_release": [[options.release]],
    "ablation": [[options.sets]],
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

folder, failed = Path(__file__).parent, []
for pattern in [
    "speed_*.py",
    "accuracy_*.py",
    "stability_auto.py",
    "tuning_auto.py",
    "ablation.py",
]:
    for script in sorted(folder.glob(pattern)):
        for arguments in RUNS.get(script.stem, [[]]):
            if None in arguments:
                continue
            print(f"\n== {script.name}", *arguments, flush=True)
            started = time.perf_counter()
            if subprocess.run([sys.executable, script, *arguments]).returncode:
                failed.append(script.name)
            print(f"({time.perf_counter() - started:.0f} s)", flush=True)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
