"""What a relaxation is asked."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from evenhand.app.jobs.kind import JobRequest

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
