import numpy as np
import pytest

from evenhand.solvers.scoring.quantiles import distributions
from evenhand.solvers.scoring.thresholds import BIN_SHARES, ScoreDistribution

SHAPES = {
    "smooth": lambda random, count: random.standard_normal(count),
    "sorted": lambda random, count: np.sort(random.standard_normal(count)),
    "mostly zero": lambda random, count: random.lognormal(size=count) * (random.random(count) < 0.4),
    "ties": lambda random, count: random.integers(0, 3000, count).astype(float),
    "few values": lambda random, count: random.integers(0, 128, count).astype(float),
}


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_cuts_found_in_batches_are_those_of_all_the_scores(shape, is_weighted):
    random, count = np.random.default_rng(0), 90_000
    scores, groups = SHAPES[shape](random, count), random.choice([-1, 0, 1], count, p=[0.1, 0.89, 0.01])
    weights = random.integers(0, 5, count) ** 4.0 if is_weighted else np.ones(count)
    asked = [0, 0.0001, 0.333, 0.5, 0.9871, 1]
    parts = np.array_split(np.arange(count), 7)
    found = distributions(
        lambda: ((scores[rows], weights[rows], groups[rows]) for rows in parts), [BIN_SHARES + asked] * 2
    )
    for group, thinned in enumerate(found):
        whole = ScoreDistribution.of(scores[groups == group], weights[groups == group])
        assert (thinned.median(), thinned.total) == (whole.median(), whole.total)
        assert np.array_equal(thinned.bin_edges(), whole.bin_edges())
        for share in asked:
            assert thinned.cut_above(100 * share) == whole.cut_above(100 * share)
            assert thinned.cut_selecting(1 - share) == whole.cut_selecting(1 - share)
            assert thinned.cut_including(1 - share) == whole.cut_including(1 - share)
    if shape == "smooth":
        assert len(found[0].values) < count / 5


def test_the_top_k_are_the_k_highest_and_their_ties():
    scores = np.random.default_rng(0).integers(0, 60, 100).astype(float)
    distribution = ScoreDistribution.of(scores, np.ones(100))
    for count in range(1, 101):
        is_selected = scores >= distribution.cut_including(count / 100)
        assert np.array_equal(is_selected, scores >= np.sort(scores)[-count])
