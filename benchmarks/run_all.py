"""Run every benchmark in turn. An argument is the folder of labelled sets for accuracy_real.py."""

import subprocess
import sys
from pathlib import Path

folder = Path(__file__).parent
for script in [*sorted(folder.glob("speed_*.py")), *sorted(folder.glob("accuracy_*.py"))]:
    print(f"\n== {script.name}", flush=True)
    arguments = sys.argv[1:] if script.stem == "accuracy_real" else []
    if script.stem == "accuracy_real" and not arguments:
        continue
    subprocess.run([sys.executable, script, *arguments], check=True)
