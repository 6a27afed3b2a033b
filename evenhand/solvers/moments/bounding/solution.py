"""A solved relaxation: its bound, how far that is shown to hold, and its moments."""

from dataclasses import dataclass
from math import ulp

from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.moments.bounding.ranges import Ranges
from evenhand.solvers.moments.bounding.scaling import AffineScaling
from evenhand.solvers.moments.bounding.search import Found
from evenhand.solvers.moments.building.relaxation import Relaxation
from evenhand.solvers.moments.conic.program import ConicSolution, Status
from evenhand.solvers.moments.statement.polynomials import Polynomial, Word, adjoint_letter


@dataclass(frozen=True)
class Solution:
    """A relaxation's primal and dual solution, with the affine scaling in which it was solved."""

    given: Relaxation
    scaling: AffineScaling
    relaxation: Relaxation
    """As it was solved: in the variables less their centres."""
    conic: ConicSolution
    """In the units of `relaxation`, but for `error`, which is that of the scaled program."""
    variation: float
    """How much the objective can change within a unit of the centre."""
    bound: float | None = None
    """A lower bound on the problem's minimum, if the status is `optimal`."""
    certified: bool = False
    """Whether the bound is shown over the whole feasible set. With no bound, whether the status is."""
    region: Ranges | None = None
    """Of a bound that is not certified: the intervals within which it is shown."""
    best: Found | None = None
    """The lowest feasible point that a search came on, if one was needed."""

    @property
    def status(self) -> Status:
        return self.conic.status

    @property
    def gap(self) -> float | None:
        """How far the relaxation's exact value may lie from `bound`."""
        return None if self.conic.value is None or self.bound is None else abs(self.conic.value - self.bound)

    def scale(self, value: float) -> float:
        """What an error in a value of the objective is measured against.

        Neither a large constant, nor large terms that cancel, nor a far origin may widen it.
        """
        constant = self.given.layout.reduced.objective.terms.get((), 0.0)
        return min(self.variation, max(1.0, min(abs(value), abs(value - constant))))

    def tolerance(self, relative: float) -> float:
        """A relative error in the bound, as an absolute one."""
        bound = self.bound or 0.0
        return relative * self.scale(bound) + 16 * ulp(bound)

    def moment(self, polynomial: Polynomial | float) -> float:
        """L(polynomial) at the solution."""
        if self.conic.point is None:
            raise InvalidProblem(f"The relaxation is {self.status}, so it has no moments.")
        terms = Polynomial.of(polynomial).shifted(self.scaling.centres).terms
        moments = [(value, self.word_moment(word)) for word, value in terms.items()]
        held = [value * moment for value, moment in moments if moment is not None]
        if len(held) < len(moments):
            raise InvalidProblem(
                "The relaxation does not hold this moment. Raise the order or widen the basis."
            )
        return float(sum(held))

    def word_moment(self, word: Word) -> float | None:
        """L(word) in the variables less their centres, or None if the solution does not hold it."""
        point, form = self.conic.point, self.relaxation.index.form(word)
        if point is None or any(moment > len(point) for moment, _ in form):
            return None
        return float(sum(value * (point[moment - 1] if moment else 1.0) for moment, value in form))

    def spread(self, variable: int) -> tuple[float, float]:
        """A variable's mean and its root mean square, both from its centre."""
        mean = self.word_moment((variable,)) or 0.0
        square = self.word_moment((adjoint_letter(variable), variable)) or 0.0
        return mean, max(abs(square) ** 0.5, abs(mean))
