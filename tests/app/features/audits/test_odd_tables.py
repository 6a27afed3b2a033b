"""Tiny, sparse and lopsided tables get a clear refusal, or a result that has a page."""

from contextlib import suppress

import numpy as np
import pytest

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.feature import FEATURE
from evenhand.app.pages import charts
from evenhand.app.tables.table import Tables
from evenhand.models.bundle import Bundle

CASES = 40
LAW = {"data_source": "Ours.", "distribution_date": "2025-01-01", "exclusion_reason": "Few."}
COLUMNS = {
    "g": [[1, 2], [1, 1, 1, 2, 3, None]],
    "h": [[1, 2], [1, None], range(9)],
    "job": [[1], [1, 2, None], range(30)],
    "hired": [[0], [1], [0, 1], [1, None], [0, 0, 1, None]],
    "pay": [[5], [1, 2], [1e-9, 3, 1e12, None], range(1, 300)],
    "w": [[1], [0, 1, 7], [0.25, 0.5], [1e-30, 1, 1e9]],
}
WEIGHTS = [{}, {"weight": "w"}, {"weight": "w", "weight_kind": "count"}]
SETTINGS = {
    "audits": [
        [
            {"group_by": ["g"]},
            {"group_by": ["g", "h"]},
            {"group_by": ["g"], "reference": 2, "min_share": 0.2},
        ],
        [{"prediction": "hired"}, {"score": "pay", "threshold": "top 3", "resamples": 100}],
        [{}, {"within": ["job"]}, {"within": ["job"], "favourable": "negative", "label": "hired"}],
        [
            *WEIGHTS,
            {
                "group_by": ["g", "h"],
                "local_law_144": LAW,
                "reference": None,
                "min_share": 0,
                "favourable": "positive",
            },
        ],
    ],
    "outcome-audits": [
        [{"group_by": ["g"], "outcome": "pay"}, {"group_by": ["g", "h"], "outcome": "pay", "log": True}],
        [{}, {"controls": ["job", "hired"]}, {"categorical": ["job"]}],
        WEIGHTS,
    ],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", FEATURE.kinds, ids=lambda kind: kind.name)
def test_no_table_breaks_an_audit(kind, monkeypatch):
    for chart in ("dots", "lines"):
        monkeypatch.setattr(charts, chart, lambda *_, **__: "")
    random, view, answered = np.random.default_rng(0), FEATURE.views[kind.name], 0

    def pick(options):
        return options[random.integers(len(options))]

    for _ in range(CASES):
        values = {name: pick(options) for name, options in COLUMNS.items()}
        rows = [{name: pick(own) for name, own in values.items()} for _ in range(pick([3, 8, 60]))]
        settings = {name: value for options in SETTINGS[kind.name] for name, value in pick(options).items()}
        with suppress(InvalidInput):
            prepared = kind.prepare(kind.request(data={"rows": rows}, **settings), Tables(None, None))
            result = kind.run(Bundle.from_bytes(prepared.inputs.to_bytes()), lambda _: None).result
            resource = {
                "request": prepared.request.model_dump(exclude_none=True),
                "result": result.model_dump(),
            }
            assert "nan" not in view.finding(resource) and view.sections(resource, None)
            answered += 1
    assert answered > CASES / 2
