"""From a rule's request to each row's cells, score and tie-breaking draw."""

import numpy as np

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.censuses import read_people
from evenhand.app.features.decisions.model import require_keys, tie_draws
from evenhand.app.features.decisions.request import DecisionRuleRequest
from evenhand.app.jobs.kind import Prepared
from evenhand.app.settings import to_fit_memory
from evenhand.app.tables.table import Tables
from evenhand.app.tables.thresholds import threshold_warnings

MAX_ROWS = to_fit_memory(2_000_000)


def prepare(request: DecisionRuleRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    if table.row_count > MAX_ROWS:
        message = (
            f"A rule is made from at most {MAX_ROWS:,} rows, and there are {table.row_count:,}. Make it "
            "from a random sample: it can then decide any number."
        )
        raise TooLarge(message, field="data", code="too_many_rows")
    people, is_kept, warnings = read_people(request, tables, table, request.score)
    score = table.resolve(request.score, "score")
    if people.values.min() == people.values.max():
        message = f"Every score in {score!r} is {people.values[0]:g}, so there is nothing to select by."
        raise InvalidInput(message, field="score", code="constant_score")
    cut, share = None, request.selection_rate
    if request.threshold is not None:
        cut = people.cut(request.threshold)
        if not people.values.min() < cut <= people.values.max():
            raise InvalidInput(
                f"That threshold selects {'nobody' if cut > people.values.max() else 'everybody'}: the "
                f"scores run from {people.values.min():g} to {people.values.max():g}.",
                field="threshold",
                code="nothing_to_decide",
            )
        share = float(np.average(people.values >= cut, weights=people.weights))

    inputs, key = people.to_bundle(), None
    if request.key is not None:
        key = table.resolve(request.key, "key")
        if key in (score, *people.census.grid.columns(table)):
            message = (
                "The key must identify a person. People with the same score and features would still tie."
            )
            raise InvalidInput(message, field="key")
        table.keep_verbatim(key)
        require_keys(keys := table.column(key, "key"), 0)
        inputs.arrays["draws"] = tie_draws(people.cells, keys.filter(is_kept))
    settings = request.model_dump(include={"min_impact_ratio", "kappa", "confidence", "favourable"})
    inputs.meta.update(settings, score=score, key=key, threshold=cut, share=share)
    return Prepared(inputs, warnings + threshold_warnings(request.threshold))
