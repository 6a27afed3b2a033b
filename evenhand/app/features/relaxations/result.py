"""What a relaxation answers."""

from typing import Literal

from evenhand.app.schema import ResponseModel


class CliqueReport(ResponseModel):
    """One moment matrix."""

    variables: list[str]
    ranks: list[int] | None
    """Its numerical rank on the words up to degree 0, 1, 2, ... Null without a solution."""
    flat: bool | None
    """Whether the rank stands still over as many degrees as the constraints need."""


class MinimiserResiduals(ResponseModel):
    """What is left when a minimiser is put back into the problem, in the problem's own units."""

    objective: float
    """The distance from the objective to the bound. Under constraints on moments, that of the mixture."""
    equality: float
    """The largest norm of an equality or substitution."""
    inequality: float
    """The largest violation of an inequality or the ball."""
    moment: float
    """The largest violation of a constraint on moments by the mixture."""


class MinimiserReport(ResponseModel):
    """A point that attains the bound; under constraints on moments, part of a mixture that does."""

    objective: float
    weight: float | None
    """Its share of the relaxation's solution. Null if the minimisers listed do not make up all of it."""
    dimension: int
    """The size of the matrices."""
    values: dict[str, float]
    """The `real` variables."""
    matrices: dict[str, list[list[float]]]
    """The other variables, as real matrices. A complex number a + bi appears as [[a, -b], [b, a]]."""
    state: list[float] | None
    """The unit vector in which the objective takes its value. Null for a trace, or with no matrices."""
    residuals: MinimiserResiduals


class FeasiblePoint(ResponseModel):
    """A point that meets the constraints, with every variable a real number."""

    objective: float
    values: dict[str, float]


class ConicSolverReport(ResponseModel):
    name: Literal["clarabel", "scs", "mosek"]
    iterations: int
    seconds: float
    primal_value: float | None
    """The objective at the solver's moments. Its distance from `bound` shows how accurate the bound is."""
    error: float | None
    """The largest relative gap or residual of the scaled program, recomputed from the solver's answer."""


class RelaxationResult(ResponseModel):
    """A solve that is not accurate has no result: its job fails with the code `inaccurate`."""

    outcome: Literal["optimal", "infeasible", "unbounded", "unsolved"]
    """Of the relaxation. If it is infeasible so is the problem; if it is unbounded the problem may not be."""
    bound: float | None
    """A lower bound on the minimum, or an upper bound on the maximum, taken from the dual side."""
    certified: bool = False
    """Whether `bound` is shown to hold over the whole feasible set, the solver's residual and rounding error
    included. False where there is no bound."""
    region: dict[str, tuple[float, float]] | None = None
    """For a bound that is not certified: the limits on each variable within which it is shown to hold."""
    attained: bool
    """Whether feasible points were found within 1e-5 of the bound, relative to it or to 1. It is then the
    optimum: everywhere if `certified`, and otherwise within `region`."""
    best_found: FeasiblePoint | None = None
    """Where the bound is not attained, the best point that a local search found, if it made one."""
    order: int
    block_sizes: list[int]
    """The rows of each moment block, then of each localising block."""
    moment_count: int
    """The unknowns of the semidefinite program."""
    equation_count: int
    flat: bool | None
    """Whether every clique is flat. Null without a solution."""
    cliques: list[CliqueReport]
    minimisers: list[MinimiserReport]
    """Maximisers, if `sense` is `max`. The problem may have others."""
    solver: ConicSolverReport | None
