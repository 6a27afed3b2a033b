"""From a rule's request to each row's cells, score and tie-breaking draw, and its group if that is known."""

import numpy as np

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.censuses import read_people, score_cut
from evenhand.app.features.decisions.request import DecisionRuleRequest
from evenhand.app.features.decisions.sample.rows import read_known_rows
from evenhand.app.jobs.kind import Prepared
from evenhand.app.settings import to_fit_memory
from evenhand.app.tables.table import Tables
from evenhand.app.tables.thresholds import threshold_warnings
from evenhand.models.model import require_keys
from evenhand.models.rules.rule import tie_draws
from evenhand.solvers.base import Floats

MAX_ROWS = to_fit_memory(2_000_000)

_SETTINGS = {"min_impact_ratio", "kappa", "confidence", "favourable", "frontier_step", "lottery", "monotone"}


def prepare(request: DecisionRuleRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    if table.row_count > MAX_ROWS:
        message = (
            f"A rule is made from at most {MAX_ROWS:,} rows, and there are {table.row_count:,}. Make it "
            "from a random sample: it can then decide any number."
        )
        raise TooLarge(message, field="data", code="too_many_rows")
    if request.group_by is None:
        people, is_kept, warnings = read_people(request, tables, table, request.score, request.threshold)
        inputs, grid, cells = people.to_bundle(), people.census.grid, people.cells
        scores, weights = people.values, people.weights
    else:
        known, is_kept, warnings = read_known_rows(request, tables, table)
        inputs, grid, cells = known.to_bundle(), known.applicants.grid, known.applicants.cells
        scores, weights = known.applicants.scores, known.applicants.weights
    score, key = table.resolve(request.score, "score"), None
    cut, share = _cut_and_share(request, score, scores, weights)
    if request.key is not None:
        key = table.resolve(request.key, "key")
        if key in (score, *grid.columns(table)):
            message = (
                "The key must identify a person. People with the same score and features would still tie."
            )
            raise InvalidInput(message, field="key")
        table.keep_verbatim(key)
        require_keys(keys := table.column(key, "key"), 0)
        inputs.arrays["draws"] = tie_draws(cells, keys.filter(is_kept))
    inputs.meta.update(
        request.model_dump(include=_SETTINGS), score=score, key=key, threshold=cut, share=share
    )
    return Prepared(inputs, warnings + threshold_warnings(request.threshold))


def _cut_and_share(
    request: DecisionRuleRequest, column: str, scores: Floats, weights: Floats
) -> tuple[float | None, float | None]:
    if scores.min() == scores.max():
        message = f"Every score in {column!r} is {scores[0]:g}, so there is nothing to select by."
        raise InvalidInput(message, field="score", code="constant_score")
    if request.threshold is None:
        return None, request.selection_rate
    cut = score_cut(request.threshold, scores, weights)
    if not scores.min() < cut <= scores.max():
        raise InvalidInput(
            f"That threshold selects {'nobody' if cut > scores.max() else 'everybody'}: the scores run from "
            f"{scores.min():g} to {scores.max():g}.",
            field="threshold",
            code="nothing_to_decide",
        )
    return cut, float(np.average(scores >= cut, weights=weights))
