"""What a relaxation is asked."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    StringConstraints,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from evenhand.app.jobs.kind import JobRequest

MAX_VARIABLES = 10_000
MAX_TERMS = 100_000
MAX_RULES = 20_000


def _keep_whole(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    """An integer too long for a float stays exact."""
    rounded = check(value)
    return value if rounded != value else rounded


def _by_type(adapters: dict[type, Any], otherwise: Any) -> WrapValidator:
    """Checks a union as the one member that the value's type means, so that errors speak of that alone."""
    chosen = {kind: TypeAdapter(member) for kind, member in adapters.items()}
    default = TypeAdapter(otherwise)
    return WrapValidator(lambda value, _: chosen.get(type(value), default).validate_python(value))


def _split(names: Any) -> Any:
    return names.replace(",", " ").split() if isinstance(names, str) else names


def _all_real(variables: Any) -> Any:
    names = _split(variables)
    is_list = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return dict.fromkeys(names, "real") if is_list else variables


VariableName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$", max_length=40)]
VariableKind = Literal["real", "complex", "hermitian", "operator"]
Kinds = Annotated[dict[VariableName, VariableKind], Field(max_length=MAX_VARIABLES)]
NameList = Annotated[list[VariableName], Field(min_length=1, max_length=MAX_VARIABLES)]
NameSet = Annotated[NameList, BeforeValidator(_split, json_schema_input_type=NameList | str)]
QubitCount = Annotated[int, Field(ge=1, le=1_000, strict=True)]
Qubits = Annotated[list[tuple[VariableName, VariableName, VariableName]], Field(max_length=1_000)]

Monomial = Annotated[str, StringConstraints(max_length=3_000)]
Expression = Annotated[str, StringConstraints(max_length=1_000_000)]
Coefficient = Annotated[
    float,
    Field(ge=-1e30, le=1e30, strict=True, allow_inf_nan=False),
    WrapValidator(_keep_whole),
    PlainSerializer(lambda value: value, return_type=Any),
    WithJsonSchema({"type": "number", "minimum": -1e30, "maximum": 1e30}),
]
PolynomialTerms = Annotated[dict[Monomial, Coefficient], Field(max_length=MAX_TERMS)]
Written = Annotated[PolynomialTerms | Expression, _by_type({dict: PolynomialTerms}, Expression)]
Replacement = Annotated[
    PolynomialTerms | Expression | Coefficient,
    _by_type({dict: PolynomialTerms, str: Expression}, Coefficient),
]
Constraints = Annotated[list[Written], Field(max_length=20_000)]
Basis = Annotated[list[Monomial], Field(min_length=1, max_length=MAX_TERMS)]


class RelaxationRequest(JobRequest):
    """Bound a polynomial problem by a moment relaxation, and extract minimisers where the bound is attained.

    A polynomial is an expression, `"3 x^2 y - (x - 0.5)^2"`, or an object from monomials to coefficients,
    `{"x^2 y": 3, "x": -1, "1": 0.5}`. In both, `'` is an adjoint and `^n` a power. Nothing is run as code.
    """

    variables: Annotated[Kinds, BeforeValidator(_all_real, json_schema_input_type=Kinds | NameList | str)] = (
        Field(default_factory=dict)
    )
    """Each variable's kind, or just names, as in `"x y"`, if all are real. `real` and `complex` numbers
    commute with everything. `hermitian` and general `operator` variables are matrices of any size."""
    objective: Written
    """With operators, its extreme eigenvalue is optimised, or with `trace` its normalised trace."""
    sense: Literal["min", "max"] = "min"
    trace: bool = False
    constraints: list[Expression] = Field(default_factory=list, max_length=20_000)
    """Relations such as `"x^2 + y^2 <= 1"`, `"0 <= x <= 1"` or `"x y = 1"`."""
    equalities: Constraints = Field(default_factory=list)
    """Polynomials that are zero, or relations with `=`."""
    inequalities: Constraints = Field(default_factory=list)
    """Polynomials that are at least zero, or relations with `<=` or `>=`. With operators they must
    be Hermitian, and are positive semidefinite."""
    moment_equalities: Constraints = Field(default_factory=list)
    """Polynomials whose expectation is zero. The optimum is then over probability distributions or states."""
    moment_inequalities: Constraints = Field(default_factory=list)
    """Polynomials whose expectation is at least zero."""
    substitutions: dict[Monomial, Replacement] = Field(default_factory=dict, max_length=MAX_RULES)
    """Monomials, each with the number or polynomial that it equals: `{"A^2": 1, "B A": "A B"}`.
    They hold like equalities, and make the relaxation smaller."""
    projectors: list[NameSet] = Field(default_factory=list, max_length=MAX_VARIABLES)
    """Names of projectors, which need no other declaration. Those in one inner list are also orthogonal, like
    the outcomes of a measurement: `["P", ["Q0", "Q1"]]`."""
    subsystems: list[NameSet] = Field(default_factory=list, max_length=MAX_VARIABLES)
    """Commuting sets: each operator commutes with all those in the other sets, but not with those in its own.
    `[["A0", "A1"], ["B0", "B1"]]`."""
    paulis: Annotated[QubitCount | Qubits, _by_type({list: Qubits}, QubitCount)] | None = None
    """A number of qubits, which declares the Pauli matrices `X1`, `Y1`, `Z1`, `X2` and so on; or your own
    three names for each qubit."""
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

    @property
    def pauli_names(self) -> list[list[str]]:
        if isinstance(self.paulis, int):
            return [[f"{axis}{qubit + 1}" for axis in "XYZ"] for qubit in range(self.paulis)]
        return [list(qubit) for qubit in self.paulis or ()]
