"""Mutation testing on a random sample: do the solvers' own tests notice a changed operator or number?

`pyproject.toml` tells mutmut which code to change and which tests to run. This draws the sample, and prints
each mutant that no test failed on. Some change nothing, such as `<` for `<=` between two floats.
"""

import argparse
import random
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

from mutmut import __main__ as mutmut
from mutmut.stats import status_by_exit_code

CAUGHT = ("killed", "timeout", "segfault")


def statuses(names=()):
    mutants, _ = mutmut.collect_source_file_mutation_data(mutant_names=names)
    return {name: status_by_exit_code[exit_code] for _, name, exit_code in mutants}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=200, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="text in a mutant's name, such as membership.bounds")
    options = parser.parse_args()

    shutil.rmtree("mutants", ignore_errors=True)
    Path("mutants").mkdir()
    mutmut.copy_src_dir()
    mutmut.create_mutants(max_children=2)
    names = sorted(name for name in statuses() if options.only in name)
    sample = random.Random(options.seed).sample(names, min(options.sample, len(names)))
    subprocess.run([sys.executable, "-m", "mutmut", "run", *sample], stdout=sys.stderr, check=True)

    drawn, caught = Counter(), Counter()
    for name, status in sorted(statuses(sample).items()):
        package = name.split(".")[2]
        drawn[package] += 1
        caught[package] += status in CAUGHT
        if status != "killed":
            changes = [line for line in mutmut.get_diff_for_mutant(name).splitlines()[2:] if line[0] in "+-"]
            print(f"{name}: {status}", *changes, sep="\n")
    for package in drawn:
        print(f"{package}: {caught[package]} of {drawn[package]} caught")
    print(f"In all: {caught.total()} of {drawn.total()}, drawn from {len(names):,}")


if __name__ == "__main__":
    main()
