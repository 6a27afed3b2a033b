"""Moment relaxations of polynomial problems: `solve(build(plan(problem, hierarchy)))`."""

from evenhand.solvers.moments.backends import SolverUnavailable, choose_backend
from evenhand.solvers.moments.checking import solve_conic
from evenhand.solvers.moments.conic import ConicProgram, ConicSolution, SolverChoice, Status, triangle
from evenhand.solvers.moments.extraction import Extraction, extract
from evenhand.solvers.moments.layout import Layout, plan
from evenhand.solvers.moments.polynomials import Alphabet, Polynomial
from evenhand.solvers.moments.problem import Hierarchy, InvalidPart, Problem, Sparsity
from evenhand.solvers.moments.relaxation import Relaxation, build
from evenhand.solvers.moments.size import RelaxationTooLarge, Size
from evenhand.solvers.moments.solution import Solution, solve

__all__ = [
    "Alphabet",
    "ConicProgram",
    "ConicSolution",
    "Extraction",
    "Hierarchy",
    "InvalidPart",
    "Layout",
    "Polynomial",
    "Problem",
    "Relaxation",
    "RelaxationTooLarge",
    "Size",
    "Solution",
    "SolverChoice",
    "SolverUnavailable",
    "Sparsity",
    "Status",
    "build",
    "choose_backend",
    "extract",
    "plan",
    "solve",
    "solve_conic",
    "triangle",
]
