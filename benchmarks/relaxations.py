"""Times the relaxation builder beside ncpol2sdpa, and its growth with the length of a series.

The problem is the order-1 system identification of Zhou's thesis (chapter 3), in Hermitian operators:
minimise Σ (Y_t - f_t)² + λ₁ ν_t² + λ₂ ω_t², subject to θ_t = G θ_t-1 + ω_t and f_t = F θ_t + ν_t.
Each side is timed from nothing to its semidefinite program, polynomials included.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from ncpol2sdpa import SdpRelaxation, generate_operators
from sympy.core.cache import clear_cache

from benchmarks.measure import heading, least_seconds, row
from evenhand.solvers.moments import (
    Alphabet,
    Hierarchy,
    Polynomial,
    Problem,
    Relaxation,
    Sparsity,
    build,
    plan,
    solve,
)


def series(periods: int) -> list[float]:
    noise = np.random.default_rng(0).normal(scale=0.2, size=periods)
    return (np.sin(np.arange(periods) / 3) + noise).tolist()


def formulate(observed: Sequence[float], letters: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The objective's terms and the equalities, in either package's 4T + 3 letters."""
    transition, readout, previous, *rest = letters
    terms, equalities = [], []
    for period, value in enumerate(observed):
        state, process_noise, observation_noise, fitted = rest[4 * period : 4 * period + 4]
        terms += [(fitted - value) ** 2, 0.001 * observation_noise**2, 0.0005 * process_noise**2]
        equalities += [
            state - transition * previous - process_noise,
            fitted - readout * state - observation_noise,
        ]
        previous = state
    return terms, equalities


def build_ours(periods: int, sparsity: Sparsity = "dense") -> Relaxation:
    terms, equalities = formulate(series(periods), Alphabet().operators(4 * periods + 3))
    return build(plan(Problem(Polynomial.sum(terms), equalities), Hierarchy(order=1, sparsity=sparsity)))


def build_peer(periods: int) -> SdpRelaxation:
    clear_cache()
    letters = generate_operators("X", 4 * periods + 3, hermitian=True)
    terms, equalities = formulate(series(periods), letters)
    relaxation = SdpRelaxation(letters)
    relaxation.get_relaxation(1, objective=sum(terms), equalities=equalities)
    return relaxation


def build_and_solve(periods: int) -> None:
    status = solve(build_ours(periods, "correlative")).status
    if status != "optimal":
        raise SystemExit(f"The sparse relaxation at T = {periods} ended {status}.")


def main() -> None:
    heading("Dense build", "Moment matrix", "Evenhand (s)", "ncpol2sdpa (s)", "Times faster")
    for periods in (20, 30):
        rows = build_ours(periods).program.blocks[0]
        if rows != build_peer(periods).block_struct[0]:
            raise SystemExit("The two moment matrices differ in size.")
        ours = least_seconds(partial(build_ours, periods), 3)
        peer = least_seconds(partial(build_peer, periods), 3)
        row(f"T = {periods}", f"{rows} rows", ours, peer, peer / ours)

    heading("Sparse build and solve", "Seconds", "Against T = 20", "If linear")
    seconds = {periods: least_seconds(partial(build_and_solve, periods), 5) for periods in (20, 50, 100, 200)}
    for periods, taken in seconds.items():
        row(f"T = {periods}", taken, taken / seconds[20], periods / 20)


if __name__ == "__main__":
    main()
