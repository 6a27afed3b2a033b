"""Term sparsity: split each block into the parts that the problem's own terms connect.

This is the block-closure form of TSSOS (Wang, Magron and Lasserre). Each part is a principal submatrix
of the full block, so the bound stays valid, and it can only rise with further steps.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from evenhand.solvers.moments.building.blocks import Block, Ideal
from evenhand.solvers.moments.building.indexing import MomentIndex
from evenhand.solvers.moments.limits import Budget
from evenhand.solvers.moments.statement.polynomials import Polynomial, Word


def split_by_terms(
    polynomials: Iterable[Polynomial],
    blocks: Sequence[Block],
    ideals: Sequence[Ideal],
    steps: int,
    index: MomentIndex,
    budget: Budget,
) -> tuple[list[Block], list[Ideal]]:
    """The blocks and equations that remain after `steps` rounds of extending the support."""
    entries = [_entries(block, index, budget) for block in blocks]
    equations = [
        [set(index.sandwich(left, ideal.equality.terms, right)) for left, right in ideal.multipliers]
        for ideal in ideals
    ]
    support = {0}.union(*(index.combine(each.terms.items()) for each in polynomials))
    for block in blocks:
        if block.is_moment_matrix:
            support.update(
                moment for word in block.basis for moment, _ in index.form(index.adjoint(word) + word)
            )

    extended = support
    for _ in range(steps):
        support = extended
        budget.spend(sum(map(len, entries)) // 8 + sum(map(len, equations)) // 8)
        labels = [
            _components(len(block.basis), each, support) for block, each in zip(blocks, entries, strict=True)
        ]
        extended = support.union(*(row for rows in equations for row in rows if not support.isdisjoint(row)))
        for label, each in zip(labels, entries, strict=True):
            extended.update(moment for row, column, moment in each if label[row] == label[column])
        if len(extended) == len(support):
            break

    parts = [part for block, label in zip(blocks, labels, strict=True) for part in _parts(block, label)]
    kept = [
        Ideal(
            ideal.equality, [pair for pair, row in zip(ideal.multipliers, rows, strict=True) if row & support]
        )
        for ideal, rows in zip(ideals, equations, strict=True)
    ]
    return parts, kept


def _entries(block: Block, index: MomentIndex, budget: Budget) -> list[tuple[int, int, int]]:
    """(row, column, moment) for each moment in the upper triangle."""
    entries = []
    for row, word in enumerate(block.basis):
        for term in block.weight.terms:
            left = index.adjoint(word) + term
            budget.spend((len(block.basis) - row) * (len(left) // 8))
            entries += [
                (row, column, moment)
                for column, right in enumerate(block.basis[row:], row)
                for moment, _ in index.form(left + right)
            ]
    return entries


def _components(size: int, entries: list[tuple[int, int, int]], support: set[int]) -> list[int]:
    """Label the rows so that two joined by an entry in the support have one label."""
    parent = list(range(size))

    def root(row: int) -> int:
        while parent[row] != row:
            parent[row] = parent[parent[row]]
            row = parent[row]
        return row

    for row, column, moment in entries:
        if moment in support:
            parent[root(column)] = root(row)
    return [root(row) for row in range(size)]


def _parts(block: Block, labels: list[int]) -> list[Block]:
    bases: dict[int, list[Word]] = defaultdict(list)
    for word, label in zip(block.basis, labels, strict=True):
        bases[label].append(word)
    return [replace(block, basis=tuple(basis)) for basis in bases.values()]
