"""The substitution rules that `projectors`, `subsystems` and `paulis` stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.relaxations.reading.names import Names, quote
from evenhand.app.features.relaxations.request import MAX_RULES, RelaxationRequest, VariableKind
from evenhand.solvers.moments import Point, Polynomial, Word, not_hermitian, tidy

Rule = tuple[Polynomial, Polynomial]

_ONE = Polynomial.of(1.0)
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def declared_kinds(request: RelaxationRequest) -> dict[str, VariableKind]:
    """`projectors` and `paulis` declare their own names, as Hermitian operators."""
    kinds = dict(request.variables)
    groups = {"projectors": request.projectors, "paulis": request.pauli_names}
    for field, allowed in (("projectors", ("hermitian", "real")), ("paulis", ("hermitian",))):
        for name in (name for group in groups[field] for name in group):
            if kinds.setdefault(name, "hermitian") not in allowed:
                raise InvalidInput(f"{quote(name)} must be `hermitian`, not `{kinds[name]}`.", field=field)
    for number, group in enumerate(request.projectors):
        _refuse_repeats(group, f"projectors[{number}]")
    _refuse_repeats([name for group in request.pauli_names for name in group], "paulis")
    _refuse_repeats([name for group in request.subsystems for name in group], "subsystems")
    if not kinds:
        raise InvalidInput('Name the variables, as in "x y" or {"A": "hermitian"}.', field="variables")
    together = {name: kinds.pop(name) for group in request.pauli_names for name in group}
    return kinds | together


def _refuse_repeats(listed: Sequence[str], field: str) -> None:
    seen = set()
    for name in listed:
        if name in seen:
            raise InvalidInput(f"{quote(name)} is listed twice.", field=field)
        seen.add(name)


def shorthand_rules(request: RelaxationRequest, names: Names) -> Iterator[Rule]:
    """Of the projectors and the subsystems."""
    if len(request.subsystems) == 1:
        message = "Operators commute with those of other subsystems, not their own, so give at least two."
        raise InvalidInput(message, field="subsystems")
    for number, group in enumerate(request.subsystems):
        for name in (name for name in group if name not in names.letters):
            message = f"{quote(name)} is not a variable. {names.how_to_declare(name)}"
            raise InvalidInput(message, field=f"subsystems[{number}]")
    _check_count(sum(len(group) * (len(group) + 1) // 2 for group in request.projectors), "projectors")
    for group in request.projectors:
        projectors = [names.polynomial(name) for name in group]
        yield from ((each * each, each) for each in projectors)
        yield from ((first * second, Polynomial()) for first, second in combinations(projectors, 2))
    yield from _commuting([list(map(names.polynomial, group)) for group in request.subsystems], "subsystems")


def _commuting(groups: Sequence[Sequence[Polynomial]], field: str) -> Iterator[Rule]:
    sizes = [len(group) for group in groups]
    _check_count((sum(sizes) ** 2 - sum(size**2 for size in sizes)) // 2, field)
    for earlier, later in combinations(groups, 2):
        for first, second in product(earlier, later):
            yield from ((each * first, first * each) for each in dict.fromkeys([second, second.adjoint()]))


def _check_count(rules: int, field: str) -> None:
    if rules > MAX_RULES:
        raise TooLarge(
            f"That stands for {rules:,} substitutions, and the limit is {MAX_RULES:,}.", field=field
        )


class Paulis:
    """Pauli matrices in real arithmetic.

    Rules that only made X, Y and Z anticommute would let XYZ be i on one qubit and -i on the next, which is
    another problem. So each Y is written i W, where W = X Z is real and skew. A term with an even number of
    Ys is then real, and the letter i is needed only for the others.
    """

    def __init__(self, request: RelaxationRequest, names: Names) -> None:
        self._qubits = [list(map(names.polynomial, group)) for group in request.pauli_names]
        # Rules stay few only while a qubit's letters are neighbours in the alphabet, so W takes Y's place.
        self._skews = {y.word[0]: not_hermitian(y.word[0]) for _, y, _ in self._qubits}
        (self._unit,) = names.alphabet.scalars(1, real=False)
        self.uses_i = False

    def real(self, polynomial: Polynomial) -> Polynomial:
        if self._skews.keys().isdisjoint(polynomial.variables):
            return polynomial
        return Polynomial.exactly(self._real_term(word, value) for word, value in polynomial.exact.items())

    def _real_term(self, word: Word, value: Fraction) -> tuple[Word, Fraction]:
        pairs, odd = divmod(sum(letter in self._skews for letter in word), 2)
        self.uses_i |= bool(odd)
        return tidy(self._unit.word * odd + self._skewed(word)), -value if pairs % 2 else value

    def _skewed(self, word: Word) -> Word:
        return tuple(self._skews.get(letter, letter) for letter in word)

    def rule(self, rule: Rule) -> Rule:
        """A rule that only reorders its letters needs no i on either side."""
        left, right = rule
        if len({tuple(sorted(word)) for word in (*left.terms, *right.terms)}) == 1:
            return self.without_phase(left), self.without_phase(right)
        return self.real(left), self.real(right)

    def without_phase(self, polynomial: Polynomial) -> Polynomial:
        return Polynomial((self._skewed(word), value) for word, value in polynomial.terms.items())

    def basis(self, monomials: Sequence[Polynomial]) -> list[Polynomial]:
        words = list(map(self.without_phase, monomials))
        return words + [self._unit * word for word in words] if self.uses_i else words

    def rules(self) -> Iterator[Rule]:
        for x, w, z in (map(self.without_phase, qubit) for qubit in self._qubits):
            yield from [(x * x, _ONE), (z * z, _ONE), (w.adjoint() * w, _ONE), (w.adjoint(), -w), (x * z, w)]
        yield from map(self.rule, _commuting(self._qubits, "paulis"))
        if self.uses_i:
            yield from [(self._unit.adjoint() * self._unit, _ONE), (self._unit.adjoint(), -self._unit)]

    def renamed(self, names: dict[int, str]) -> dict[int, str]:
        """With each Y's name on its W."""
        return {self._skews.get(letter, letter): name for letter, name in names.items()}

    def restored(self, point: Point) -> Point:
        """With each Y as a matrix. A point without i is doubled in size to make room for it."""
        if not self._skews:
            return point
        matrices: dict[int, np.ndarray] = dict(point.matrices)
        state, unit = point.state, self._unit.word[0]
        if unit not in matrices:
            matrices = {letter: np.kron(matrix, np.eye(2)) for letter, matrix in matrices.items()}
            matrices[unit] = np.kron(np.eye(point.dimension), _QUARTER_TURN)
            state = None if state is None else np.kron(state, [1.0, 0.0]).astype(float)
        matrices |= {y: matrices[unit] @ matrices[skew] for y, skew in self._skews.items()}
        return replace(point, matrices=matrices, state=state)
