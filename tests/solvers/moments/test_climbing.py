from evenhand.solvers.moments import (
    Hierarchy,
)
from evenhand.solvers.moments.climbing import climb
from tests.solvers.moments.problems import camel, chsh


def test_the_order_rises_only_when_it_is_left_open():
    assert [len(climb(chsh()[0], Hierarchy(order))[1].minimisers) for order in (1, None)] == [0, 1]
    assert climb(chsh()[0], Hierarchy())[0].relaxation.layout.order == 2
    assert climb(camel()[0], Hierarchy())[0].relaxation.layout.order == 3
