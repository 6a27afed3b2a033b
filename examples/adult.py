"""The Adult experiment of Zhou's thesis (section 5.4): repair the inputs of a fixed random forest.

Needs adult.data and adult.test (Becker and Kohavi, UCI Machine Learning Repository).
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from common import options, print_means, scratch_client
from sklearn.ensemble import RandomForestClassifier

from evenhand.client import Client

COLUMNS = (
    "age,workclass,fnlwgt,education,education_num,marital_status,occupation,relationship,race,sex,"
    "capital_gain,capital_loss,hours_per_week,native_country,income"
)
BANDS = {
    "age": [26, 36, 46, 56],
    "capital_gain": [100, 3500, 7500, 10000],
    "capital_loss": [100, 1600, 1900, 2200],
    "hours_per_week": [21, 36, 46, 61],
}
INPUTS = ["education_num", *BANDS]
# The disadvantaged group, the advantaged one, and the features whose TV between them is above 0.08.
ATTRIBUTES = {
    "sex": ("Female", "Male", ["age", "hours_per_week"]),
    "race": ("Black", "White", ["education_num", "hours_per_week"]),
}
REPAIRS: dict[str, dict[str, Any]] = {
    "baseline": {"parity": "none"},
    "barycentre": {"group_aware": True},
    "Λ = 0.01": {"parity": {"per_bin": 0.01}},
    "Λ = 0.001": {"parity": {"per_bin": 0.001}},
}
VOTE = 0.1


def read_people(client: Client, folder: Path) -> pl.DataFrame:
    uploads = [client.upload(folder / name, columns=COLUMNS) for name in ("adult.data", "adult.test")]
    people = pl.concat(map(client.rows, uploads))
    for dataset in uploads:
        client.delete(dataset)
    bands = {name: np.digitize(people[name], edges) for name, edges in BANDS.items()}
    return people.select("sex", "race", "education_num", rich=pl.col("income").str.starts_with(">"), **bands)


def trial(client: Client, people: pl.DataFrame, attribute: str, seed: int) -> Iterator[dict[str, Any]]:
    low, high, repaired = ATTRIBUTES[attribute]
    people = people.filter(pl.col(attribute).is_in([low, high])).sample(fraction=1, shuffle=True, seed=seed)
    training, test = people[: people.height * 3 // 5], people[people.height * 3 // 5 :]
    forest = RandomForestClassifier(max_depth=5, random_state=seed).fit(training[INPUTS], training["rich"])

    def decide(rows: pl.DataFrame) -> pl.DataFrame:
        distinct = rows.select(INPUTS).unique()
        return rows.join(distinct.with_columns(decision=forest.predict(distinct)), on=INPUTS)

    def judge(method: str, rule: str, decided: pl.DataFrame, tv: float) -> dict[str, Any]:
        data = decided.select(attribute, "rich", "decision")
        audit = client.make(
            "audits", data=data, group_by=[attribute], prediction="decision", label="rich", reference=high
        )
        indices = audit.result["indices"]
        return {
            "Attribute": attribute,
            "Method": method,
            "Decision": rule,
            "Disparate impact": indices["disparate_impact"],
            "Accuracy": 1 - indices["inaccuracy"],
            "F1 micro": indices["f1_group_micro"],
            "F1 macro": indices["f1_group_macro"],
            "F1 weighted": indices["f1_group_weighted"],
            "TV": tv,
        }

    request = {
        "features": [{"name": name} for name in repaired],
        "population": {"data": test, "group_by": [attribute]},
    }
    maps = {method: client.make("repair-maps", **request, **settings) for method, settings in REPAIRS.items()}
    yield judge("origin", "as it is", decide(test), maps["baseline"].result["tv_before"])
    for method, repair_map in maps.items():
        tv = repair_map.result["tv_after"]
        yield judge(method, "sample", decide(client.apply(repair_map, test, seed=seed).rows), tv)
        votes = decide(client.apply(repair_map, test, mode="split").rows).group_by("_row", attribute, "rich")
        yield judge(
            method, "vote", votes.agg(decision=(pl.col("decision") * pl.col("_weight")).sum() >= VOTE), tv
        )


if __name__ == "__main__":
    arguments = options(__doc__, repeats=5)
    with scratch_client(arguments.url) as client:
        people = read_people(client, arguments.data)
        trials = (
            trial(client, people, name, seed) for name in ATTRIBUTES for seed in range(arguments.repeats)
        )
        print_means([record for records in trials for record in records], "Attribute", "Method", "Decision")
