import numpy as np
import pytest

from evenhand.solvers.dynamics.ensemble.trials import Trials, choose_objective

ORIGIN, TRAJECTORY = np.divmod(np.arange(6 * 40), 40)
GROUP = TRAJECTORY // 20
POOLED = np.where(GROUP, 3.0, 1.0)


def trials(fair, own=POOLED):
    members = np.zeros((1, ORIGIN.size))
    rivals = np.array([fair, POOLED, own])
    return Trials(
        ORIGIN, TRAJECTORY, GROUP, ORIGIN, 0 * ORIGIN, members, members, members, rivals, 1 + 0 * POOLED
    )


@pytest.mark.parametrize(
    ("fair", "chosen"),
    [
        (np.where(GROUP, 2.5, 1.5), "subgroup"),
        (0.995 * POOLED, "pooled"),
        (POOLED * (ORIGIN != 2), "pooled"),
        (POOLED * (TRAJECTORY != 25), "pooled"),
    ],
    ids=["a steady gain", "a slight one", "one from one period", "one from one trajectory"],
)
def test_the_pooled_weights_are_left_only_for_a_clear_gain(fair, chosen):
    assert choose_objective(trials(fair), "subgroup") == chosen


def test_regret_counts_only_what_a_group_loses_against_its_own_ensemble():
    found = trials(np.where(GROUP, 3.02, 0.5), own=np.where(GROUP, 3.0, 0.2))
    assert [choose_objective(found, asked) for asked in ("regret", "subgroup")] == ["regret", "pooled"]
