"""How each feature's values move a person's threshold."""

import numpy as np
import polars as pl

from evenhand.app.features.decisions.applicants import Applicants
from evenhand.app.features.decisions.result import ValueEffect
from evenhand.models.census import FEWEST_PEOPLE
from evenhand.models.rules.rule import StoredRule
from evenhand.solvers.base import Bools, Floats, totals_by
from evenhand.solvers.membership.rows import Cells

_MOST_VALUES, _SAMPLE_ROWS = 60, 2000


def feature_effects(
    stored: StoredRule, people: Applicants, thresholds: Floats, before: Bools, after: Bools
) -> dict[str, list[ValueEffect]]:
    """`thresholds` and the decisions are each row's. A feature banded twice is shown by its finer bands."""
    grid, weights, heads = stored.grid, people.rows.weights, people.heads
    sampled = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(_SAMPLE_ROWS) + 0.5) / _SAMPLE_ROWS)
    sample, effects = grid.to_levels(people.cells[sampled]), {}

    def mean_threshold(levels: list[Cells]) -> float:
        probabilities = stored.probabilities(grid.from_levels(levels), people.scores[sampled])
        return stored.sign * float(stored.rule.thresholds(probabilities).mean())

    average = mean_threshold(sample)
    for name in grid.names:
        own = [at for at, axis in enumerate(grid.axes) if axis.name == name]
        finest = max(own, key=lambda at: len(grid.axes[at].values))
        if name == stored.score and len(grid.axes[finest].values) == 1:
            continue
        axis, names = grid.axes[finest], [*grid.level_names(finest), "blank or unknown"]
        levels = people.cells[:, finest].astype(np.int64) - grid.starts[finest]
        mass, *sums = (
            totals_by(levels, weights * values, len(names)) for values in (1, thresholds, before, after)
        )
        common = np.flatnonzero(totals_by(levels, heads, len(names)) >= FEWEST_PEOPLE)
        # The same values on the feature's other axes.
        values = pl.Series(name, [*(axis.labels or axis.values.tolist()), None])
        alike = {at: grid.levels(at, values, "data") for at in own if grid.axes[at].kind == axis.kind}
        alike[finest] = np.arange(len(names), dtype=np.uint16)
        effects[name] = [
            ValueEffect(
                value=names[level],
                share=mass[level],
                shift=mean_threshold(
                    [
                        np.full_like(one, alike[at][level]) if at in alike else one
                        for at, one in enumerate(sample)
                    ]
                )
                - average,
                threshold=sums[0][level] / mass[level],
                selection_rate_before=sums[1][level] / mass[level],
                selection_rate=sums[2][level] / mass[level],
            )
            for level in np.sort(common[np.argsort(-mass[common])[:_MOST_VALUES]])
        ]
    return effects
