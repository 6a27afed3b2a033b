"""Applying a rule to people whose groups only the test knows."""

import io
import json

import polars as pl

from tests.harness import upload

CHOSEN = pl.col("_decision") == 1


def decide(client, rule, frame):
    """The frame with its decisions, and the report and warnings. The rule is not shown the groups."""
    body = {"data": upload(client, frame.drop("group").write_csv())}
    answer = client.post(
        f"/v1/decision-rules/{rule['id']}/decisions", json=body, headers={"Accept": "text/csv"}
    )
    decided = pl.read_csv(io.BytesIO(answer.raise_for_status().content))
    assert decided.columns == [*frame.drop("group").columns, "_decision"]
    summary = {name: json.loads(answer.headers[f"evenhand-{name}"]) for name in ("report", "warnings")}
    return frame.with_columns(decided["_decision"]), summary
