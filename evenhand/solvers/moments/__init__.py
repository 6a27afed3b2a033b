"""Moment relaxations of polynomial problems: `solve(build(plan(problem, hierarchy)))`, then `extract`.

The stages, each using only those before it: `statement`, `conic`, `building`, `bounding`, `extraction`.
`hierarchy` runs them all at rising orders.
"""

from evenhand.solvers.moments.bounding.solution import Solution
from evenhand.solvers.moments.bounding.solving import solve
from evenhand.solvers.moments.building.layout import RelaxationLayout, is_self_adjoint, plan
from evenhand.solvers.moments.building.relaxation import Relaxation, build
from evenhand.solvers.moments.conic.backends import SolverUnavailable, choose_backend
from evenhand.solvers.moments.conic.checking import ACCURACY
from evenhand.solvers.moments.conic.program import ConicProgram
from evenhand.solvers.moments.conic.sdpa import sdpa_lines
from evenhand.solvers.moments.extraction.minimisers import Extraction, extract
from evenhand.solvers.moments.extraction.points import Point
from evenhand.solvers.moments.extraction.verification import OPTIMALITY, Minimiser
from evenhand.solvers.moments.hierarchy import solve_hierarchy
from evenhand.solvers.moments.limits import MAX_DEGREE, RelaxationTooLarge
from evenhand.solvers.moments.statement.polynomials import (
    Alphabet,
    Polynomial,
    Word,
    adjoint_letter,
    adjoint_word,
    commutes,
    is_hermitian,
    not_hermitian,
    tidy,
)
from evenhand.solvers.moments.statement.problem import Hierarchy, InvalidPart, Problem, Sparsity

__all__ = [
    "ACCURACY",
    "MAX_DEGREE",
    "OPTIMALITY",
    "Alphabet",
    "ConicProgram",
    "Extraction",
    "Hierarchy",
    "InvalidPart",
    "Minimiser",
    "Point",
    "Polynomial",
    "Problem",
    "Relaxation",
    "RelaxationLayout",
    "RelaxationTooLarge",
    "Solution",
    "SolverUnavailable",
    "Sparsity",
    "Word",
    "adjoint_letter",
    "adjoint_word",
    "build",
    "choose_backend",
    "commutes",
    "extract",
    "is_hermitian",
    "is_self_adjoint",
    "not_hermitian",
    "plan",
    "sdpa_lines",
    "solve",
    "solve_hierarchy",
    "tidy",
]
