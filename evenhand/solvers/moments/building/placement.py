"""Places each constraint in the cliques that hold its variables, as blocks and equations."""

from collections import defaultdict
from collections.abc import Sequence

from evenhand.solvers.moments.building.bases import HeldMoments, Multiplier, multipliers
from evenhand.solvers.moments.building.blocks import ONE, Block, Clique, Ideal
from evenhand.solvers.moments.limits import Budget
from evenhand.solvers.moments.statement.polynomials import Polynomial, Word, ball_constraint, half_degree
from evenhand.solvers.moments.statement.problem import Problem
from evenhand.solvers.moments.statement.rewriting import Rewriter


class Placer:
    """A constraint is multiplied by the words that the order has room for, or by those `held` allows.

    One that fits in no clique is still imposed on average.
    """

    def __init__(
        self,
        cliques: Sequence[Clique],
        order: int,
        held: HeldMoments | None,
        rewriter: Rewriter,
        budget: Budget,
    ) -> None:
        self._cliques = cliques
        self._order = order
        self._held = held
        self._rewriter = rewriter
        self._budget = budget
        self._holding: dict[int, list[int]] = defaultdict(list)
        for number, clique in enumerate(cliques):
            for variable in clique.variables:
                self._holding[variable].append(number)

    def blocks(self, problem: Problem) -> list[Block]:
        """The moment matrices, then the localising matrices."""
        placed = [(inequality, self._homes(inequality)) for inequality in problem.inequalities]
        if problem.ball is not None:
            for number, clique in enumerate(self._cliques):
                share = self._rewriter.reduce(ball_constraint(problem.ball, clique.variables))
                placed += [(share, [number])] if share.terms else []
        blocks = [Block(ONE, clique.basis, number) for number, clique in enumerate(self._cliques)]
        for inequality, homes in placed:
            bases = {self._localising_basis(inequality, self._cliques[number]): number for number in homes}
            blocks += [Block(inequality, basis, number) for basis, number in (bases or {((),): 0}).items()]
        return blocks

    def ideals(self, problem: Problem) -> list[Ideal]:
        ideals = []
        for equality in problem.equalities:
            pairs: list[Multiplier] = [((), ())]
            for number in self._homes(equality):
                pairs += self._multipliers(equality, self._cliques[number], problem.trace)
            ideals.append(Ideal(equality, list(dict.fromkeys(pairs))))
        return ideals

    def _homes(self, constraint: Polynomial) -> list[int]:
        variables = constraint.variables
        candidates = min((self._holding[variable] for variable in variables), key=len, default=[])
        self._budget.spend(len(candidates) * (4 + len(constraint.terms) // 8))
        return [number for number in candidates if variables <= self._cliques[number].variables]

    def _localising_basis(self, inequality: Polynomial, clique: Clique) -> tuple[Word, ...]:
        self._budget.spend(len(clique.basis) // 8)
        if self._held is not None:
            return tuple(self._held.localising_basis(inequality, clique.basis))
        room = self._order - half_degree(inequality)
        return tuple(word for word in clique.basis if len(word) <= room)

    def _multipliers(self, equality: Polynomial, clique: Clique, trace: bool) -> list[Multiplier]:
        if self._held is not None:
            return self._held.multipliers(equality, clique.basis)
        room = 2 * self._order - equality.degree
        return multipliers(clique.variables, room, self._rewriter, trace, self._budget) if room else []
