"""Runs the named benchmarks, or all, each in a fresh process."""

import os
import subprocess
import sys

NAMES = [
    "transport",
    "latency",
    "projection",
    "relaxations",
    "forecast_accuracy",
    "forecast_speed",
    "audits",
    "load",
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    raise SystemExit(f"There is no benchmark {sorted(unknown)}. There are: {' '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}", flush=True)
    # As in a solver child. The peers that use BLAS are held to the same one thread.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment, check=True)
