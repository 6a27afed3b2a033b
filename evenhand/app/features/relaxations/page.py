"""A relaxation: its bound, its size and any minimisers."""

from typing import Any

from evenhand.app.features.relaxations.result import RelaxationResult
from evenhand.app.pages.blocks import Section, Table, exact, words
from evenhand.app.pages.site import ResultView
from evenhand.app.web.caller import Caller

METHOD = (
    "The polynomial problem is relaxed to a semidefinite program over the moments of its variables, whose "
    "optimum bounds "
    "the problem's. The bound is taken from the dual side and checked. It is the optimum itself only if "
    "minimisers are "
    "found, each of which is checked by putting it back into the problem."
)


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
    result = RelaxationResult.model_validate(resource["result"])
    figures = {
        "Outcome": words(result.outcome),
        "Bound": exact(result.bound),
        "Attained": "Yes" if result.attained else "Not shown",
    }
    size = (
        f"At order {result.order}, the program has {result.moment_count:,} unknowns in "
        f"{len(result.block_sizes):,} "
        f"blocks, the largest of {max(result.block_sizes, default=0):,} rows."
    )
    rows = [
        (
            at,
            exact(found.objective),
            found.dimension,
            ", ".join(f"{name} = {value:.6g}" for name, value in found.values.items()) or None,
            max(value for _, value in found.residuals),
        )
        for at, found in enumerate(result.minimisers, 1)
    ]
    header = ["Minimiser", "Objective", "Size of its matrices", "Real variables", "Largest residual"]
    return [Section("Bound", [size], figures, tables=[Table("Minimisers", header, rows)] if rows else [])]


VIEW = ResultView("Relaxation", sections, METHOD)
