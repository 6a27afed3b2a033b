"""Runs the named benchmarks, or all, each in a fresh process."""

import os
import subprocess
import sys
from pathlib import Path

# A benchmark is a module that can be run. The others hold what benchmarks share.
NAMES = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[a-z]*.py")
    if '__name__ == "__main__"' in path.read_text()
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    raise SystemExit(f"There is no benchmark {sorted(unknown)}. There are: {' '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}", flush=True)
    # As in a solver child. The peers that use BLAS are held to the same one thread.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment, check=True)
