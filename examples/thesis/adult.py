"""Chapter 5: repairing two inputs of a fixed random forest, on Adult."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import ot
import polars as pl
from sklearn.ensemble import RandomForestClassifier

from evenhand.client import Client
from examples.thesis.drawing import bars
from examples.thesis.experiment import Figure, Outputs, Record, Setup, means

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
    "sex": ("Female", "Male", ["hours_per_week", "age"]),
    "race": ("Black", "White", ["hours_per_week", "education_num"]),
}
REPAIRS: dict[str, dict[str, Any]] = {
    "Baseline": {"parity": "none"},
    "Barycentre": {"group_aware": True},
    "Λ = 0.01": {"parity": {"per_bin": 0.01}},
    "Λ = 0.001": {"parity": {"per_bin": 0.001}},
}
VOTE = 0.1
FIGURES = ["Disparate impact", "Accuracy", "F1 micro", "F1 macro", "F1 weighted", "TV"]


def read_people(setup: Setup) -> pl.DataFrame:
    files = [setup.file(name) for name in ("adult.data", "adult.test")]
    people = pl.concat(setup.client.rows(setup.client.upload(file, columns=COLUMNS)) for file in files)
    bands = {name: np.digitize(people[name], edges) for name, edges in BANDS.items()}
    return people.select("sex", "race", "education_num", rich=pl.col("income").str.starts_with(">"), **bands)


def moves_by_map(client: Client, repair: Any, rows: pl.DataFrame, features: list[str]) -> pl.DataFrame:
    """For each group and point that occurs, the points that it goes `to`, with their `_weight`."""
    points = rows.select("group", *features).unique()
    split = client.apply(repair, points, mode="split").rows
    to = split.select("_weight", **{f"to {name}": pl.col(name).cast(int) for name in features})
    return points[split["_row"]].hstack(to)


def moves_by_index(rows: pl.DataFrame, points: pl.DataFrame, groups: tuple[str, str]) -> pl.DataFrame:
    """The same for the barycentre as the thesis defines it, which interpolates between the points' indices.

    With two features, a point's index is its place in the list of `points`, so their order matters.
    """
    indexed = rows.join(points.with_row_index(), on=points.columns)
    counts = [np.bincount(indexed.filter(group=name)["index"], minlength=points.height) for name in groups]
    scaled = points.to_numpy() / np.ptp(points.to_numpy(), axis=0)
    masses = [count / count.sum() for count in counts]
    first, second = map(np.flatnonzero, masses)
    cost = ot.dist(scaled[first], scaled[second], metric="cityblock")
    coupling = ot.sinkhorn(masses[0][first], masses[1][second], cost, 0.01, numItermax=10**5).ravel()
    first, second = np.repeat(first, len(second)), np.tile(second, len(first))
    between = np.average([first, second], axis=0, weights=np.sum(counts, axis=1)).astype(int)
    to = points[between].rename(lambda name: f"to {name}")
    return pl.concat(
        points[own].hstack(to).with_columns(group=pl.lit(name), _weight=coupling / mass[own])
        for name, own, mass in zip(groups, (first, second), masses, strict=True)
    ).filter(pl.col("_weight") > 1e-9)


def trial(client: Client, people: pl.DataFrame, attribute: str, seed: int) -> Iterator[Record]:
    low, high, features = ATTRIBUTES[attribute]
    people = people.select(*INPUTS, "rich", group=attribute).filter(pl.col("group").is_in([low, high]))
    people = people.sample(fraction=1, shuffle=True, seed=seed)
    training, test = people[: people.height * 3 // 5], people[people.height * 3 // 5 :]
    forest = RandomForestClassifier(max_depth=5, random_state=seed).fit(training[INPUTS], training["rich"])
    cells = test.group_by(pl.all()).len("people").with_row_index("cell")

    def judge(method: str, moves: pl.DataFrame) -> Iterator[Record]:
        moved = cells.join(moves, on=["group", *features]).with_columns(
            **{name: f"to {name}" for name in features}
        )
        shares = moved.group_by("group", *features).agg(share=(pl.col("people") * pl.col("_weight")).sum())
        shares = shares.pivot("group", values="share").fill_null(0)
        tv = (shares[low] / shares[low].sum() - shares[high] / shares[high].sum()).abs().sum() / 2
        distinct = moved.select(INPUTS).unique()
        moved = moved.join(distinct.with_columns(positive=forest.predict(distinct)), on=INPUTS)
        chances = (
            moved.group_by("cell", "group", "rich", "people")
            .agg(chance=(pl.col("positive") * pl.col("_weight")).sum().clip(0, 1))
            .sort("cell")
        )
        drawn = np.random.default_rng(seed).binomial(chances["people"], chances["chance"])
        for rule, selected in {
            "vote": chances["people"] * (chances["chance"] >= VOTE),
            "draw": drawn,
        }.items():
            counts = (
                chances.with_columns(yes=selected)
                .group_by("group", "rich")
                .agg(pl.sum("yes"), no=pl.sum("people") - pl.sum("yes"))
            )
            audit = client.make(
                "audits",
                data=counts.unpivot(index=["group", "rich"]),
                group_by=["group"],
                prediction="variable",
                label="rich",
                weight="value",
                weight_kind="count",
                reference=high,
            ).result["indices"]
            scores = [audit[f"f1_group_{kind}"] for kind in ("micro", "macro", "weighted")]
            figures = [audit["disparate_impact"], 1 - audit["inaccuracy"], *scores, tv]
            yield {"attribute": attribute, "method": method, "rule": rule} | dict(
                zip(FIGURES, figures, strict=True)
            )

    def moves(known: pl.DataFrame, settings: dict[str, Any]) -> pl.DataFrame:
        counts = known.group_by("group", *features).len().sort(pl.all())
        population = {"data": counts, "group_by": ["group"], "weight": "len"}
        named = [{"name": name} for name in features]
        repair = client.make("repair-maps", features=named, population=population, **settings)
        return moves_by_map(client, repair, test, features)

    staying = test.select("group", *features, **{f"to {name}": name for name in features}, _weight=1.0)
    yield from judge("Origin", staying.unique())
    for method, settings in REPAIRS.items():
        yield from judge(method, moves(test, settings))
    yield from judge("Λ = 0.001, from the training rows", moves(training, REPAIRS["Λ = 0.001"]))
    # The script published with the thesis leaves the points in the order of a Python set.
    unsorted = pl.DataFrame(list(set(test.select(features).rows())), features, orient="row")
    for order, points in {"sorted": unsorted.sort(features), "unsorted": unsorted}.items():
        yield from judge(f"Barycentre by index, {order}", moves_by_index(test, points, (low, high)))


def adult(setup: Setup) -> Outputs:
    people, client = read_people(setup), setup.client
    distances = {"Feature": INPUTS}
    for attribute, (low, high, _) in ATTRIBUTES.items():
        columns = client.screen(people, group_by=[attribute], groups=[low, high])["features"]
        found = {column["name"]: column["tv"] for column in columns}
        distances[f"TV by {attribute}"] = [f"{found[name]:.4f}" for name in INPUTS]
    yield pl.DataFrame(distances)

    cases = product(setup.sweep(list(ATTRIBUTES)), setup.seeds(10))
    records = pl.DataFrame([record for case in cases for record in trial(client, people, *case)])
    rows = [
        bars(own.filter(rule="vote"), "method", FIGURES, width=90) | {"title": f"By {attribute}"}
        for (attribute,), own in records.group_by("attribute", maintain_order=True)
    ]
    yield Figure("adult", {"vconcat": rows})
    yield means(records, ["attribute", "method", "rule"], *FIGURES)
