"""Audit and decide on Adult with no sex column, then look at the true sexes to see how that went.

A third of the people train a model, a third stand for an office's tables, and a third are new applicants.
Needs adult.data and adult.test (Becker and Kohavi, UCI Machine Learning Repository).
"""

import polars as pl
from adult import COLUMNS
from common import options, print_means, scratch_client
from sklearn.ensemble import HistGradientBoostingClassifier

FEATURES = [
    "age",
    "workclass",
    "education_num",
    "marital_status",
    "occupation",
    "capital_gain",
    "hours_per_week",
]


def scored_thirds(people: pl.DataFrame) -> list[pl.DataFrame]:
    people = people.select(*FEATURES, "sex", rich=pl.col("income").str.starts_with(">")).fill_null(
        "not stated"
    )
    people, third = people.sample(fraction=1, shuffle=True, seed=0), people.height // 3
    inputs = people.select(FEATURES).with_columns(pl.col(pl.String).cast(pl.Categorical))
    model = HistGradientBoostingClassifier(max_iter=60, max_depth=4, random_state=0).fit(
        inputs[:third], people["rich"][:third]
    )
    people = people.with_columns(score=model.predict_proba(inputs)[:, 1])
    return [people[:third], people[third : 2 * third], people[2 * third :]]


if __name__ == "__main__":
    given = options(__doc__)
    with scratch_client(given.url) as client:
        files = (client.upload(given.data / name, columns=COLUMNS) for name in ("adult.data", "adult.test"))
        past, survey, new = scored_thirds(pl.concat(map(client.rows, files)))

        population = {"data": client.upload(survey), "group_by": ["sex"]}
        tables = [{"features": [{"name": name}], "population": population} for name in FEATURES]
        asked = {"census_id": client.make("censuses", tables=tables), "label": "rich"}
        rule = client.make("decision-rules", **asked, data=past.drop("sex"), score="score", threshold=0.5)
        by_rule = client.apply(rule, new.drop("sex")).rows["_decision"] == 1

        records = []
        for name, decisions in {"plain threshold": new["score"] >= 0.5, "rule": by_rule}.items():
            rows = new.with_columns(selected=decisions)
            audit = client.make(
                "blind-audits", **asked, data=rows.drop("sex", "score"), prediction="selected"
            )
            ratio = audit.result["lowest_ratio"]
            rates = rows.group_by("sex").agg(pl.mean("selected"))["selected"]
            records.append(
                {
                    "decisions": name,
                    "estimated ratio": ratio["value"],
                    "from": ratio["interval"][0],
                    "to": ratio["interval"][1],
                    "true ratio": rates.min() / rates.max(),
                    "selected": decisions.mean(),
                    "accuracy": (decisions == new["rich"]).mean(),
                }
            )
        print_means(records, "decisions")
        for warning in rule["warnings"]:
            print(f"\n{warning['message']}")
