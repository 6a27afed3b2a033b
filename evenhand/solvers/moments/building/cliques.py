"""Correlative sparsity: groups of variables that meet, with the running intersection property."""

import heapq
from collections.abc import Iterable

from evenhand.solvers.moments.limits import Budget


def chordal_cliques(variables: set[int], links: Iterable[set[int]], budget: Budget) -> list[frozenset[int]]:
    """The maximal cliques of a chordal graph in which each of `links` is a clique.

    The graph is filled in by minimum-degree elimination. What a clique shares with all those before it
    lies within one of them.
    """
    neighbours: dict[int, set[int]] = {variable: set() for variable in variables}
    for link in links:
        budget.spend(len(link) ** 2 // 8)
        for variable in link:
            neighbours[variable] |= link
    queue = [(len(around - {variable}), variable) for variable, around in neighbours.items()]
    heapq.heapify(queue)
    for variable, around in neighbours.items():
        around.discard(variable)

    later_neighbours: dict[int, set[int]] = {}
    while queue:
        degree, variable = heapq.heappop(queue)
        if variable in later_neighbours or degree != len(neighbours[variable]):
            continue
        around = later_neighbours[variable] = neighbours[variable]
        budget.spend(len(around) + len(around) ** 2 // 64)
        for other in around:
            neighbours[other] |= around
            neighbours[other] -= {other, variable}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return _clique_tree_order(later_neighbours)


def _clique_tree_order(later_neighbours: dict[int, set[int]]) -> list[frozenset[int]]:
    """Undo the elimination: a variable joins its neighbours' clique if it meets all of it, or starts one."""
    position = {variable: step for step, variable in enumerate(later_neighbours)}
    cliques: list[set[int]] = []
    home: dict[int, set[int]] = {}
    for variable, around in reversed(later_neighbours.items()):
        if around and (parent := home[min(around, key=position.__getitem__)]) == around:
            parent.add(variable)
            home[variable] = parent
        else:
            home[variable] = around | {variable}
            cliques.append(home[variable])
    return [frozenset(clique) for clique in cliques]
