"""How often a map's interval for new people holds: made from half of a real table, applied to the other."""

import json
from collections.abc import Iterator

import httpx
import numpy as np
import polars as pl

from benchmarks.measure import empty_deployment, heading, row
from benchmarks.real_tables import adult, compas, of_races
from evenhand.solvers.transport.proof import pairwise_tv
from tests.harness import SHARED, make, upload
from tests.repairs import post_projection

BOUNDS = [0, 0.01, 0.01, 0.05, 0.1, 0.2]
SPLITS = 18


def cases() -> Iterator[tuple[str, pl.DataFrame, str, list[str]]]:
    census, courts = adult(), compas()
    males, salaries = (pl.read_csv(SHARED / "data" / name) for name in ("Males.csv", "salaries.csv"))
    two_races = of_races(courts, "African-American", "Caucasian")
    yield "Adult", census, "sex", ["education_num"]
    yield "Adult", census, "race", ["occupation"]
    yield "Adult", census.head(8000), "sex", ["hours_per_week"]
    yield "Adult", census.head(16_000), "sex", ["relationship", "education_num"]
    yield "Adult", of_races(census, "Black", "White").head(20_000), "race", ["education_num", "occupation"]
    yield "Adult", census.head(20_000), "sex", ["age", "marital_status"]
    yield "COMPAS", two_races, "race", ["decile_score"]
    yield "COMPAS", of_races(courts, "African-American", "Caucasian", "Hispanic"), "race", ["priors_count"]
    yield "COMPAS", courts, "sex", ["priors_count", "c_charge_degree"]
    yield "COMPAS", two_races, "race", ["age", "decile_score"]
    yield "Males", males, "ethn", ["wage"]
    yield "Males", males, "married", ["exper", "industry"]
    yield "Salaries", salaries, "discipline", ["yrs.service"]
    yield "Salaries", salaries, "rank", ["yrs.service", "discipline"]


def worst_tv(rows: pl.DataFrame, group: str, features: list[dict], weight: pl.Expr) -> float:
    cells = [
        pl.lit(pl.Series(feature["edges"])).search_sorted(pl.col(name), "right").alias(name)
        if feature["edges"]
        else pl.col(name)
        for feature in features
        for name in [feature["name"]]
    ]
    totals = rows.with_columns(*cells, mass=weight).pivot(
        group, index=[feature["name"] for feature in features], values="mass", aggregate_function="sum"
    )
    mass = totals[:, len(features) :].fill_null(0).to_numpy().T
    return float(pairwise_tv(mass / mass.sum(axis=1, keepdims=True)).max())


def trial(client: httpx.Client, table: pl.DataFrame, group: str, names: list[str], seed: int) -> list[float]:
    """The cells, and whether each interval held: the map's in both modes, and then the projection's."""
    table = table.select(group, *names).sample(fraction=1, shuffle=True, seed=1000 + seed)
    counted, new = table[::2], table[1::2]
    population = {"data": upload(client, counted.write_csv()), "group_by": [group]}
    request = {"features": [{"name": name} for name in names], "population": population}
    repair_map = make(client, "repair-maps", request | {"parity": {"max_tv": BOUNDS[seed % len(BOUNDS)]}})
    result = repair_map["result"]

    def project(rows: pl.DataFrame, mode: str, weight: pl.Expr) -> tuple[float, dict]:
        data = upload(client, rows.write_csv())
        answer = post_projection(
            client, repair_map, data, "application/vnd.apache.parquet", mode=mode, seed=seed
        )
        expected = json.loads(answer.raise_for_status().headers["evenhand-report"])["expected_tv"]
        return worst_tv(pl.read_parquet(answer.content), group, result["features"], weight), expected

    # Equal rows split alike, so each is sent once.
    distinct, few = new.group_by(new.columns).len(), new.head(max(new.height // 5, 100))
    split = {end: result["tv_new_people"][f"split_{end}"] for end in ("lower", "upper")}
    checks = [
        (project(new, "sample", pl.lit(1.0))[0], result["tv_new_people"]),
        (project(distinct, "split", pl.col("_weight") * pl.col("len"))[0], split),
        project(few, "sample", pl.lit(1.0)),
    ]
    return [result["source_points"], *(limits["lower"] <= tv <= limits["upper"] for tv, limits in checks)]


if __name__ == "__main__":
    heading(
        "Table", "Groups", "Features", "Cells", "`sample`", "`split`", "A fifth of the rows, by their report"
    )
    trials = []
    with empty_deployment() as deployment:
        deployment.serve()
        for title, table, group, names in cases():
            trials += [trial(deployment.client, table, group, names, seed) for seed in range(SPLITS)]
            cells, *held = np.mean(trials[-SPLITS:], axis=0)
            row(title, group, ", ".join(names), round(cells), *(f"{share:.0%}" for share in held))
    held = np.mean(trials, axis=0)[1:]
    row(f"**All {len(trials)} splits**", "", "", "", *(f"**{share:.1%}**" for share in held))
