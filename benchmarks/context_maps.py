"""Maps of a model's score with and without context, judged on new people by their true groups."""

from collections.abc import Iterator

import httpx
import numpy as np
import polars as pl
from scipy.stats import spearmanr
from sklearn.ensemble import HistGradientBoostingClassifier

from benchmarks.measure import empty_deployment, heading, row
from benchmarks.real_tables import adult, compas, of_races
from tests.harness import make, upload
from tests.repairs import post_projection, sample_tv

BINS = {"age": 8, "education_num": 8, "hours_per_week": 8, "priors_count": 8, "capital_gain": [1, 3500, 7500]}
SETTINGS = {
    "No context": (False, "range", 0.02),
    "Context": (True, "range", 0.02),
    "Context, in ranks": (True, "rank", 0.02),
    "Context, in ranks, `max_tv` 0.01": (True, "rank", 0.01),
}


def cases() -> Iterator[tuple[str, pl.DataFrame, str, list[str], int]]:
    census = adult().with_columns(label=pl.col("income").str.starts_with(">"))
    columns = [
        "age",
        "workclass",
        "education_num",
        "marital_status",
        "occupation",
        "capital_gain",
        "hours_per_week",
    ]
    yield "Adult, sex", census, "sex", columns, 5
    yield "Adult, race", of_races(census, "Black", "White"), "race", columns, 5
    courts = of_races(compas(), "African-American", "Caucasian").with_columns(
        label=pl.col("two_year_recid") == 0
    )
    yield "COMPAS", courts, "race", ["age", "sex", "priors_count", "c_charge_degree"], 20


def scored_thirds(table: pl.DataFrame, group: str, columns: list[str], seed: int) -> list[pl.DataFrame]:
    """The first third trains the model and fits the map, the second is the census, and the third judges."""
    table = table.select(group, "label", *columns).sample(fraction=1, shuffle=True, seed=seed)
    inputs = table.select(columns).with_columns(pl.col(pl.String).rank("dense")).to_numpy()
    model = HistGradientBoostingClassifier(max_iter=60, max_depth=4, early_stopping=False)
    scores = model.fit(inputs[::3], table["label"][::3]).predict_proba(inputs)[:, 1]
    return [table.drop("label").with_columns(score=scores)[start::3] for start in range(3)]


def trial(
    client: httpx.Client, thirds: list[pl.DataFrame], group: str, columns: list[str]
) -> Iterator[list[float]]:
    own, counted, new = thirds
    population = {"data": upload(client, counted.write_csv()), "group_by": [group]}
    tables = [
        {"features": [{"name": name, "bins": BINS.get(name)}], "population": population} for name in columns
    ]
    source, judged = (upload(client, rows.drop(group).write_csv()) for rows in (own, new))
    steering = {"census_id": make(client, "censuses", {"tables": tables})["id"], "source": {"data": source}}
    for has_context, scale, bound in SETTINGS.values():
        request = {
            "features": [{"name": "score", "bins": 20}],
            "cost": {"power": 2, "scale": scale},
            "epsilon": 0.003,
            "parity": {"max_tv": bound},
        }
        repair_map = make(
            client, "repair-maps", request | (steering if has_context else {"population": population})
        )
        repaired = pl.read_csv(post_projection(client, repair_map, judged, "text/csv", seed=0).content)[
            "score"
        ]
        edges, expected = repair_map["result"]["features"][0]["edges"], repair_map["result"]["tv_new_people"]
        before, after = (
            sample_tv(np.searchsorted(edges, scores, side="right"), new[group] == new[group][0])
            for scores in (new["score"], repaired)
        )
        is_held = expected["lower"] <= after <= expected["upper"]
        yield [spearmanr(new["score"], repaired).statistic, before, after, expected["chance_floor"], is_held]


if __name__ == "__main__":
    heading(
        "Table", "Map", "Rank correlation", "TV before", "TV after", "Chance alone", "Inside its interval"
    )
    with empty_deployment() as deployment:
        deployment.serve()
        for title, table, group, columns, splits in cases():
            trials = [
                list(trial(deployment.client, scored_thirds(table, group, columns, seed), group, columns))
                for seed in range(splits)
            ]
            for name, (*figures, held) in zip(SETTINGS, np.mean(trials, axis=0), strict=True):
                row(title, name, *(f"{figure:.3f}" for figure in figures), f"{held * splits:.0f} of {splits}")
