"""What a job needs of a context map's rows, to work out the errors of their estimated groups."""

from typing import Any

from numpy.typing import NDArray

from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Ints
from evenhand.solvers.membership.raking import MembershipFit, fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.membership.uncertainty import Uncertainty


def fit_arrays(fit: MembershipFit, stacked_rows: Ints) -> dict[str, NDArray[Any]]:
    """What a job needs to work out the membership's errors. It holds rows, so the map does not keep it."""
    return {
        "census_mass": fit.census.mass,
        "census_starts": fit.census.starts,
        "census_sizes": fit.census.sizes,
        "fit_cells": fit.rows.cells,
        "fit_weights": fit.rows.weights,
        "fit_squares": fit.rows.squares,
        "fit_marks": stacked_rows,
    }


def refit(inputs: Bundle) -> tuple[Uncertainty, Ints]:
    """From `fit_arrays`: the errors, and the row of the stacked layers that each of their rows takes."""
    arrays = inputs.arrays
    census = CensusTables(arrays["census_mass"], arrays["census_starts"], arrays["census_sizes"])
    weighting = arrays["fit_weights"], arrays["fit_squares"], arrays["fit_marks"]
    fit = fit_membership(census, CellRows(arrays["fit_cells"], len(census.mass), *weighting))
    return Uncertainty(fit), fit.rows.marks
