"""Judges bounds and minimisers on seeded problems whose optima are known."""

from math import inf

from benchmarks.measure import heading, row
from tests.solvers.moments.known_optima import outcome

SEEDS = range(1_000, 1_800)


def main() -> None:
    outcomes = [outcome(seed) for seed in SEEDS]
    heading(
        "Problems",
        "Count",
        "Certified",
        "Attained",
        "Called unbounded",
        "Failed",
        "Certified, past the optimum",
        "Not certified, past it",
        "False minimisers",
    )
    groups = {
        "On a ball": [each for each in outcomes if each.case.region == "ball"],
        "On a box": [each for each in outcomes if each.case.region == "box"],
        "Unconstrained": [
            each for each in outcomes if each.case.region == "none" and each.case.optimum > -inf
        ],
        "With no minimum": [each for each in outcomes if each.case.optimum == -inf],
    }
    for name, group in groups.items():
        row(
            name,
            len(group),
            sum(each.certified for each in group),
            sum(each.attained for each in group),
            sum(each.status == "unbounded" for each in group),
            sum(each.status == "inaccurate" for each in group),
            sum(each.passes_optimum and each.certified for each in group),
            sum(each.passes_optimum and not each.certified for each in group),
            sum(each.false_minimiser for each in group),
        )
    if any(each.false_minimiser or (each.passes_optimum and each.certified) for each in outcomes):
        raise SystemExit("A certified bound or a minimiser is wrong.")


if __name__ == "__main__":
    main()
