"""Turns a request into a problem for the builder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import hypot, inf, nextafter

from evenhand.app.errors import InvalidInput
from evenhand.app.features.relaxations.reading.expressions import (
    Constraint,
    Expression,
    read_constraints,
    read_expression,
)
from evenhand.app.features.relaxations.reading.monomials import read_terms
from evenhand.app.features.relaxations.reading.names import Names
from evenhand.app.features.relaxations.reading.shorthands import Paulis, declared_kinds, shorthand_rules
from evenhand.app.features.relaxations.request import RelaxationRequest
from evenhand.solvers.moments import Hierarchy, Polynomial, Problem, commutes, is_hermitian

_RELATIONS = {
    "constraints": None,
    "equalities": "=",
    "inequalities": ">=",
    "moment_equalities": "=",
    "moment_inequalities": ">=",
}


@dataclass(frozen=True)
class Statement:
    """A request in the builder's terms."""

    problem: Problem
    hierarchy: Hierarchy
    letters: Mapping[str, int]
    sign: float
    """The builder minimises, so a maximum is that of -objective, negated."""
    fields: Mapping[str, str]
    """The request's field for a part of the problem, such as `constraints[3]` for `inequalities[0]`."""
    unused: list[str]
    """Variables that no objective, constraint or substitution mentions."""
    paulis: Paulis

    @property
    def names(self) -> dict[int, str]:
        """Of the problem's own letters."""
        return self.paulis.renamed({letter: name for name, letter in self.letters.items()})

    def is_real(self, name: str) -> bool:
        return commutes(self.letters[name]) and is_hermitian(self.letters[name])


def read_statement(request: RelaxationRequest) -> Statement:
    names = Names(declared_kinds(request))
    paulis = Paulis(request, names)
    given = _expression(request.objective, names, "objective")
    used = set(given.polynomial.variables)
    objective = paulis.real(given.polynomial if request.sense == "min" else -given.polynomial)

    parts: dict[str, list[Polynomial]] = {part: [] for part in _RELATIONS}
    fields = {}
    for part, field, polynomial in _constraints(request, names):
        used |= polynomial.variables
        fields[f"{part}[{len(parts[part])}]"] = field
        parts[part].append(paulis.real(polynomial))
    rules = [
        (read_terms({left: 1}, names, "substitutions"), _expression(right, names, "substitutions").polynomial)
        for left, right in request.substitutions.items()
    ]
    used.update(*(side.variables for rule in rules for side in rule))
    rules = [paulis.rule(rule) for rule in (*rules, *shorthand_rules(request, names))]
    bases = [
        [read_terms({monomial: 1}, names, f"bases[{number}]") for monomial in basis]
        for number, basis in enumerate(request.bases or ())
    ]
    used.update(*(monomial.variables for basis in bases for monomial in basis))

    problem = Problem(
        objective,
        parts["equalities"],
        parts["inequalities"],
        parts["moment_equalities"],
        parts["moment_inequalities"],
        substitutions=[*rules, *paulis.rules()],
        # The letter i is none of the user's, so it must take nothing from their ball.
        ball=request.ball and hypot(request.ball, paulis.uses_i),
        trace=request.trace,
        floor=_rounded_down(given.least if request.sense == "min" else given.most and -given.most),
    )
    hierarchy = Hierarchy(
        request.order, request.sparsity, request.term_steps, list(map(paulis.basis, bases)) or None
    )
    qubits = {name for group in request.pauli_names for name in group}
    unused = [name for name, letter in names.letters.items() if letter not in used and name not in qubits]
    sign = 1.0 if request.sense == "min" else -1.0
    return Statement(problem, hierarchy, names.letters, sign, fields, unused, paulis)


def _expression(given: str | float | Mapping[str, float], names: Names, field: str) -> Expression:
    if isinstance(given, str):
        return read_expression(given, names, field)
    return Expression(
        read_terms(given if isinstance(given, Mapping) else {"1": given}, names, field), None, None
    )


def _constraints(request: RelaxationRequest, names: Names) -> Iterator[tuple[str, str, Polynomial]]:
    """Each with the part of the problem that it joins, and the field that it came from."""
    for listed, expected in _RELATIONS.items():
        for number, given in enumerate(getattr(request, listed)):
            field = f"{listed}[{number}]"
            if isinstance(given, str):
                constraints = read_constraints(given, names, field)
            else:
                constraints = [Constraint(read_terms(given, names, field), None)]
            for each in constraints:
                relation = each.relation or expected
                if relation is None:
                    raise InvalidInput('A constraint needs <=, >= or =, as in "x^2 + y^2 <= 1".', field=field)
                kind = "equalities" if relation == "=" else "inequalities"
                part = f"moment_{kind}" if listed.startswith("moment_") else kind
                if expected is not None and part != listed:
                    raise InvalidInput(f"With that relation it belongs in `{part}`.", field=field)
                yield part, field, each.polynomial


def _rounded_down(value: Fraction | None) -> float | None:
    if value is None or abs(value) > 1e100:
        return None
    return float(value) if float(value) <= value else nextafter(float(value), -inf)
