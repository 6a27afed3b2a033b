from evenhand.solvers.moments import (
    Hierarchy,
)
from evenhand.solvers.moments.hierarchy import solve_hierarchy
from tests.solvers.moments.problems import camel, chsh


def test_the_order_rises_only_when_it_is_left_open():
    assert [len(solve_hierarchy(chsh()[0], Hierarchy(order))[1].minimisers) for order in (1, None)] == [0, 1]
    assert solve_hierarchy(chsh()[0], Hierarchy())[0].relaxation.layout.order == 2
    assert solve_hierarchy(camel()[0], Hierarchy())[0].relaxation.layout.order == 3
