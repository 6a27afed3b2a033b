"""The request and result of a relaxation."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.schema import ResponseModel

MAX_VARIABLES = 10_000
MAX_TERMS = 100_000

VariableName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$", max_length=40)]
VariableKind = Literal["real", "complex", "hermitian", "operator"]
Monomial = Annotated[str, StringConstraints(max_length=3_000)]
Coefficient = Annotated[float, Field(ge=-1e30, le=1e30, strict=True)]
PolynomialTerms = Annotated[dict[Monomial, Coefficient], Field(max_length=MAX_TERMS)]
Constraints = Annotated[list[PolynomialTerms], Field(max_length=20_000)]
Basis = Annotated[list[Monomial], Field(min_length=1, max_length=MAX_TERMS)]


class RelaxationRequest(JobRequest):
    """Bound a polynomial problem by a moment relaxation, and extract minimisers where the bound is attained.

    A polynomial is an object from monomials to coefficients: `{"x^2 y": 3, "x": -1, "1": 0.5}`.
    A monomial is `"1"`, or variables joined by spaces or `*`, each with an optional `'` for its adjoint and
    `^n` for a power. Nothing is evaluated as code.
    """

    variables: dict[VariableName, VariableKind] = Field(min_length=1, max_length=MAX_VARIABLES)
    """Each variable's kind. `real` and `complex` numbers commute with everything. `hermitian` and general
    `operator` variables are matrices of any size."""
    objective: PolynomialTerms
    """With operators, its extreme eigenvalue is optimised, or with `trace` its normalised trace."""
    sense: Literal["min", "max"] = "min"
    trace: bool = False
    equalities: Constraints = Field(default_factory=list)
    """Polynomials that are zero."""
    inequalities: Constraints = Field(default_factory=list)
    """Polynomials that are at least zero; with operators, Hermitian ones that are positive semidefinite."""
    moment_equalities: Constraints = Field(default_factory=list)
    """Polynomials whose expectation is zero. The optimum is then over probability distributions or states."""
    moment_inequalities: Constraints = Field(default_factory=list)
    """Polynomials whose expectation is at least zero."""
    substitutions: dict[Monomial, Coefficient | Monomial | PolynomialTerms] = Field(
        default_factory=dict, max_length=20_000
    )
    """Monomials, each with the number, monomial or polynomial that it equals: `{"A^2": 1, "B A": "A B"}`.
    They hold like equalities, and make the relaxation smaller."""
    ball: float | None = Field(None, ge=1e-12, le=1e12)
    """A radius R, to add the constraint Σ x'x ≤ R². With it the bounds converge as the order rises."""
    order: int | None = Field(None, ge=1, le=1_000_000_000)
    """The degree of the words that index the moment matrix. By default the lowest that fits, raised up to
    twice while no minimiser is found and the relaxation stays small."""
    sparsity: Literal["dense", "correlative", "term", "both"] = "dense"
    """`correlative` has a block for each clique of variables that meet, and `term` splits blocks by the terms
    that occur. Both are quicker than `dense`, and may give a weaker bound."""
    term_steps: int = Field(1, ge=1, le=20)
    """Rounds of support extension for term sparsity. More give larger blocks and a bound no weaker."""
    bases: list[Basis] | None = Field(None, min_length=1, max_length=MAX_VARIABLES)
    """Instead of `order` and `sparsity`: the monomials that index each moment matrix."""
    solver: Literal["auto", "clarabel", "scs", "mosek", "none"] = "auto"
    """`auto` is Clarabel, or SCS for large blocks. `mosek` needs a licence on the server. `none` only builds
    the relaxation, for export."""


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
    attained: bool
    """Whether minimisers were found that attain the bound, which is then the optimum."""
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
