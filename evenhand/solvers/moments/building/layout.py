"""Plans a relaxation: its cliques, blocks and equations, and so its size, before any is built."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from evenhand.solvers.moments.building.bases import HeldMoments, count_words, normal_words
from evenhand.solvers.moments.building.blocks import Block, Clique, Ideal
from evenhand.solvers.moments.building.cliques import chordal_cliques
from evenhand.solvers.moments.building.indexing import MomentIndex
from evenhand.solvers.moments.building.placement import Placer
from evenhand.solvers.moments.building.term_sparsity import split_by_terms
from evenhand.solvers.moments.limits import (
    MAX_BLOCK,
    MAX_COEFFICIENTS,
    MAX_DEGREE,
    Budget,
    RelaxationTooLarge,
    Size,
    spell_count,
)
from evenhand.solvers.moments.statement.polynomials import (
    Polynomial,
    Word,
    ball_constraint,
    graded,
    half_degree,
    variables_in,
)
from evenhand.solvers.moments.statement.problem import Hierarchy, InvalidPart, Problem
from evenhand.solvers.moments.statement.rewriting import Rewriter

# A step is a microsecond or two, so no refusal takes much more than a second.
_PLANNING_STEPS = 1_000_000
_MAX_TERM_SPARSE_BASIS = 1_000


@dataclass(frozen=True)
class RelaxationLayout:
    """Everything about a relaxation but its numbers."""

    problem: Problem
    """As it was given."""
    reduced: Problem
    """With the substitutions applied."""
    order: int
    variables: set[int]
    rewriter: Rewriter
    cliques: Sequence[Clique]
    blocks: Sequence[Block]
    ideals: Sequence[Ideal]

    @property
    def size(self) -> Size:
        return Size(
            blocks=tuple(len(block.basis) for block in self.blocks),
            coefficients=sum(each.coefficients for each in self.blocks)
            + sum(each.coefficients for each in self.ideals),
        )


def rewriting_budget(steps: int) -> Budget:
    """A limit on the work of applying substitutions, with the error that passing it gives."""
    return Budget(
        steps,
        f"applying the substitutions takes more than {steps:,} steps",
        "Lower the order, or state the substitutions that have several terms as equalities.",
    )


def plan(problem: Problem, hierarchy: Hierarchy) -> RelaxationLayout:
    """Lay out a relaxation, or raise `RelaxationTooLarge`, in bounded time."""
    bases = [[Polynomial.of(each).word for each in basis] for basis in hierarchy.bases or ()]
    degree = max(each.degree for each in problem.polynomials())
    asked = hierarchy.order or max((len(word) for basis in bases for word in basis), default=0)
    if degree > MAX_DEGREE:
        raise RelaxationTooLarge(
            f"it has degree {degree} and the limit is {MAX_DEGREE}",
            "Make a long product a variable of its own.",
        )
    reach = min(max(2 * asked, degree + degree % 2), MAX_DEGREE)
    rewriter = Rewriter(problem.identities, reach, rewriting_budget(_PLANNING_STEPS))
    reduced = _apply_substitutions(problem, rewriter)
    variables = problem.variables | variables_in(word for basis in bases for word in basis)
    order = asked if bases else _checked_order(reduced, hierarchy.order)

    budget = Budget(_PLANNING_STEPS, f"laying out its blocks takes more than {_PLANNING_STEPS:,} steps")
    index = MomentIndex(variables, rewriter, problem.trace)
    if bases:
        cliques = [_chosen_clique(basis, rewriter) for basis in bases]
    else:
        cliques = _full_cliques(reduced, variables, order, hierarchy, rewriter, budget)
    if 2 * order > MAX_DEGREE:
        raise RelaxationTooLarge(f"its order is above the limit of {MAX_DEGREE // 2}", "Lower the order.")
    held = HeldMoments([clique.basis for clique in cliques], index, budget) if bases else None
    placer = Placer(cliques, order, held, rewriter, budget)
    blocks, ideals = placer.blocks(reduced), placer.ideals(reduced)
    if problem.ball is not None and len(cliques) > 1:
        # Each clique has only its own share of the ball; the whole of it still holds on average.
        whole = ball_constraint(problem.ball, problem.variables)
        reduced = replace(reduced, moment_inequalities=[*reduced.moment_inequalities, whole])

    layout = RelaxationLayout(problem, reduced, order, variables, rewriter, cliques, blocks, ideals)
    if hierarchy.sparsity in ("term", "both"):
        _check_size(
            layout.size, _MAX_TERM_SPARSE_BASIS, _PLANNING_STEPS // 2, " before term sparsity splits it"
        )
        seeds = [*reduced.polynomials(), *(block.weight for block in blocks)]
        blocks, ideals = split_by_terms(seeds, blocks, ideals, hierarchy.term_steps, index, budget)
        layout = replace(layout, blocks=blocks, ideals=ideals)
    _check_size(layout.size, MAX_BLOCK, MAX_COEFFICIENTS, "")
    return layout


def _check_size(size: Size, most_rows: int, most_coefficients: int, when: str) -> None:
    if max(size.blocks) > most_rows or size.coefficients > most_coefficients:
        raise RelaxationTooLarge(
            f"it has {size.coefficients:,} coefficients and a block of {max(size.blocks):,} rows{when}, "
            f"and the limits are {most_coefficients:,} and {most_rows:,}"
        )


def _apply_substitutions(problem: Problem, rewriter: Rewriter) -> Problem:
    def nonzero(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        return [reduced for reduced in map(rewriter.reduce, polynomials) if reduced.terms]

    for position, inequality in enumerate(problem.inequalities):
        if not is_self_adjoint(inequality, rewriter):
            raise InvalidPart(
                f"inequalities[{position}]",
                "An inequality that is not Hermitian cannot be positive "
                "semidefinite. Add the adjoint of each term: x y + y x, not x y.",
            )
    return replace(
        problem,
        objective=rewriter.reduce(problem.objective),
        equalities=nonzero(problem.equalities),
        inequalities=nonzero(problem.inequalities),
        moment_equalities=nonzero(problem.moment_equalities),
        moment_inequalities=nonzero(problem.moment_inequalities),
        substitutions=(),
    )


def is_self_adjoint(polynomial: Polynomial, rewriter: Rewriter) -> bool:
    """Whether the polynomial equals its adjoint, given the substitutions."""
    skew = rewriter.reduce(polynomial - polynomial.adjoint())
    rounding = 1e-12 * max(map(abs, polynomial.terms.values()), default=0.0)
    return all(abs(value) <= rounding for value in skew.terms.values())


def _checked_order(reduced: Problem, order: int | None) -> int:
    lowest = max(1, *map(half_degree, reduced.polynomials()))
    if order is not None and order < lowest:
        raise InvalidPart(
            "order", f"Order {order} is too low for the degree of these polynomials. Use {lowest} or more."
        )
    return order or lowest


def _chosen_clique(words: list[Word], rewriter: Rewriter) -> Clique:
    basis = {normal for word in words for normal in rewriter.normal_form(word)} or {()}
    if len(basis) > MAX_BLOCK:
        raise RelaxationTooLarge(f"a basis has {len(basis):,} words and the limit is {MAX_BLOCK}")
    return Clique(frozenset(variables_in([*words, *basis])), tuple(sorted(basis, key=graded)))


def _links(reduced: Problem, rewriter: Rewriter) -> Iterator[set[int]]:
    """Sets of variables that must share a clique."""
    for averaged in (reduced.objective, *reduced.moment_equalities, *reduced.moment_inequalities):
        yield from (variables_in([word]) for word in averaged.terms)
    yield from (constraint.variables for constraint in (*reduced.equalities, *reduced.inequalities))
    for pattern, replacement in rewriter.rules.items():
        # A rule that only reorders letters says nothing about those that never meet.
        if [sorted(word) for word in replacement] != [sorted(pattern)]:
            yield variables_in([pattern, *replacement])


def _full_cliques(
    reduced: Problem,
    variables: set[int],
    order: int,
    hierarchy: Hierarchy,
    rewriter: Rewriter,
    budget: Budget,
) -> list[Clique]:
    groups = [frozenset(variables)]
    if variables and hierarchy.sparsity in ("correlative", "both"):
        groups = chordal_cliques(variables, _links(reduced, rewriter), budget)
    limit = _MAX_TERM_SPARSE_BASIS if hierarchy.sparsity in ("term", "both") else MAX_BLOCK
    cliques = []
    for group in groups:
        basis = tuple(islice(normal_words(group, min(order, limit), rewriter), limit + 1))
        if len(basis) > limit:
            exact = not rewriter.rules and order <= limit
            rows = spell_count(count_words(group, order)) if exact else f"more than {limit:,}"
            raise RelaxationTooLarge(
                f"at order {spell_count(order)}, {len(group):,} variables give a moment matrix "
                f"of {rows} rows, and the limit is {limit:,}"
            )
        budget.spend(len(basis) * (1 + len(basis[-1]) // 4))
        cliques.append(Clique(group, basis))
    return cliques
