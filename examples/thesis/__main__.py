"""Run the thesis's experiments, draw their figures, and print the tables behind them."""

import argparse
import os
import time
import warnings
from pathlib import Path

from evenhand.client import Client, EvenhandWarning
from examples.thesis import admissions, adult, fair_forecasts, identification, postprocessing, run_time
from examples.thesis.drawing import to_png
from examples.thesis.experiment import Figure, MissingData, Setup, markdown

EXPERIMENTS = {
    "grids": identification.grids,
    "peers": identification.peers,
    "stock": identification.stock,
    "run_time": run_time.run_time,
    "paths": fair_forecasts.paths,
    "bias_sweep": fair_forecasts.bias_sweep,
    "compas_curves": fair_forecasts.compas_curves,
    "postprocessing": postprocessing.postprocessing,
    "admissions": admissions.admissions,
    "adult": adult.adult,
}


def run(name: str, setup: Setup, folder: Path) -> None:
    started = time.monotonic()
    print(f"## {name}\n", flush=True)
    try:
        for output in EXPERIMENTS[name](setup):
            if isinstance(output, Figure):
                (folder / f"{output.name}.png").write_bytes(to_png(output.spec))
            else:
                print(markdown(output), end="\n\n")
    except MissingData as missing:
        print(f"Skipped: {missing}\n")
    else:
        print(f"Took {time.monotonic() - started:.0f} s.\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.thesis", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of: {', '.join(EXPERIMENTS)}")
    parser.add_argument("--quick", action="store_true", help="a few trials of each, to see that it runs")
    parser.add_argument("--out", type=Path, default=Path("docs/thesis"), help="default: %(default)s")
    data = Path(os.environ.get("EVENHAND_SHARED", "../shared"), "data")
    parser.add_argument("--data", type=Path, default=data, help="the folder of public data")
    options = parser.parse_args()
    if unknown := set(options.only) - set(EXPERIMENTS):
        parser.error(f"no such experiment: {', '.join(sorted(unknown))}")

    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", EvenhandWarning)
    with Client.private(progress=False) as client:
        for name in options.only or EXPERIMENTS:
            run(name, Setup(client, options.data, options.quick), options.out)


if __name__ == "__main__":
    main()
